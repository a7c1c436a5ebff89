"""How the build backend finds the .NET SDK."""

import os
import runpy
import shutil
from pathlib import Path

import pytest

BACKEND = Path(__file__).parents[2] / "scripts" / "build_backend.py"

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the mock of dotnet is a shell script")


def mock_dotnet(folder, sdks):
    """It lists some SDKs, and fails at any other job."""
    folder.mkdir(parents=True)
    program = folder / "dotnet"
    program.write_text(f'#!/bin/sh\n[ "$1" = --list-sdks ] && printf "{sdks}"\n')
    program.chmod(0o755)
    return program


@pytest.fixture
def backend(tmp_path, monkeypatch):
    """The backend's names, as if the clone were in `tmp_path`, with only its bin on the PATH."""
    names = runpy.run_path(str(BACKEND))["build_wheel"].__globals__
    names["ROOT"] = tmp_path
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return names


@pytest.mark.parametrize("sdks", [None, "", "8.0.100 [/sdk]\n9.0.100 [/sdk]\n"])
def test_without_a_new_sdk_the_error_says_how_to_get_one(backend, tmp_path, sdks):
    if sdks is not None:
        mock_dotnet(tmp_path / "bin", sdks)
    with pytest.raises(SystemExit, match=r"needs the \.NET 10 SDK.*dotnet\.microsoft\.com"):
        backend["build_wheel"](str(tmp_path), {"core": "portable"})


def test_the_sdk_that_make_installed_is_used(backend, tmp_path):
    mock_dotnet(tmp_path / "bin", "")
    installed = mock_dotnet(tmp_path / "build" / "dotnet", "8.0.100 [/sdk]\n10.0.100 [/sdk]\n")
    backend["_put_sdk_on_path"]()
    assert shutil.which("dotnet") == str(installed)
