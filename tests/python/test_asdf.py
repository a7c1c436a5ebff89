"""ePSFs in ASDF files."""

import configparser
import pkgutil
import runpy
from pathlib import Path

import numpy as np
import pytest

from epsf_net._files.asdf_extension import extensions
from test_files import MODELS, values


@pytest.fixture
def asdf():
    package = pytest.importorskip("asdf")
    with package.config_context() as config:
        config.add_extension(*extensions())
        yield package


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_is_restored_exactly(asdf, tmp_path, kind):
    model = MODELS[kind]()
    is_ours = type(model).__module__.startswith("epsf_net")
    if not is_ours:
        pytest.importorskip("asdf_astropy")
    model.meta["note"] = "Hα"
    model.x_0.fixed = True
    model.bounding_box = ((-3, 3), (-2, 2))
    if kind == "varying":
        model.amplitudes = np.array([0.7])
    asdf.AsdfFile({"epsf": model}).write_to(tmp_path / "e.asdf")
    with asdf.open(tmp_path / "e.asdf") as file:
        again = file["epsf"]
    assert type(again) is type(model)
    assert np.array_equal(values(again), values(model))
    assert again.x_0.fixed
    assert again.bounding_box.bounding_box() == ((-3, 3), (-2, 2))
    assert not is_ours or again.meta["note"] == "Hα"


def test_a_later_version_is_refused(asdf, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("epsf_net._files.own.VERSION", 99)
        asdf.AsdfFile({"epsf": MODELS["rect"]()}).write_to(tmp_path / "e.asdf")
    with pytest.raises(ValueError, match="version 99"):
        asdf.open(tmp_path / "e.asdf")


def test_the_first_version_still_opens(asdf):
    """The file has a varying model, and its values at the time."""
    with asdf.open(Path(__file__).parent / "kept" / "1-varying.asdf") as file:
        assert np.allclose(values(file["epsf"]), file["values"], rtol=1e-12)


def test_a_wheel_announces_the_extension():
    backend = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "build_backend.py"))
    groups = configparser.ConfigParser()
    groups.read_string(backend["_entry_points"]().decode())
    assert pkgutil.resolve_name(groups["asdf.extensions"]["epsf_net"]) is extensions
    assert "epsf" in groups["console_scripts"]
