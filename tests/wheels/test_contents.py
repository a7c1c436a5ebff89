"""What the wheels and the sdist hold, by the packaging world's own checkers."""

import email
import os
import re
import subprocess
import zipfile

import pytest

from installing import PLATFORMS, ROOT, SDIST, WHEELS, Python

CHECKERS = PLATFORMS / "checkers" / "bin"


def check(program, *arguments):
    environment = os.environ | {"PATH": f"{CHECKERS}{os.pathsep}{os.environ['PATH']}"}
    command = [CHECKERS / program, *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return " ".join(done.stdout.split())


def test_the_metadata_is_valid():
    check("twine", "check", "--strict", SDIST, *WHEELS)


@pytest.mark.parametrize("wheel", WHEELS[1:], ids=lambda wheel: wheel.stem)
def test_auditwheel_agrees_with_the_tag(wheel):
    tag = wheel.stem.rpartition("-")[2]
    assert f'consistent with the following platform tag: "{tag}"' in check(
        "auditwheel", "show", wheel
    )


@pytest.mark.parametrize("wheel", WHEELS, ids=lambda wheel: wheel.stem)
def test_a_wheel_has_its_notices_and_no_link_into_the_repository(wheel):
    (info,) = (path for path in zipfile.Path(wheel).iterdir() if path.name.endswith(".dist-info"))
    metadata = email.message_from_string((info / "METADATA").read_text("utf-8"))
    names = metadata.get_all("License-File")
    notices = "".join((info / "licenses" / name).read_text("utf-8") for name in names)
    assert "Copyright Math.NET" in notices
    assert (".NET Foundation" in notices) == ("manylinux" in wheel.name)
    assert not re.search(r"\]\((?!https://)|`make |^make ", metadata.get_payload(), re.MULTILINE)


def test_the_sdist_builds_the_portable_wheel(tmp_path, expected):
    python = Python(tmp_path).install("--config-settings", "core=portable", SDIST)
    assert (python.site / "epsf_net" / "Epsf.Abi.dll").exists()
    python.check_results(expected)


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_the_package_makes_no_call_that_another_system_lacks(system):
    command = [ROOT / "build" / "linter", "mypy", "--platform", system, "python"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_workflow_and_the_scripts_pass_their_linters():
    check("actionlint", *ROOT.glob(".github/workflows/*.yml"))
    check("shellcheck", "--severity=warning", *ROOT.glob("scripts/*.sh"))
