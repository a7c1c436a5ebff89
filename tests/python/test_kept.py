"""What users stored with a release opens, whole. `keeping.py` wrote these files with each one."""

import gzip
import io
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from epsf_net import frames
from keeping import LIBRARIES, facts
from simulated import image_model, night, table

KEPT = Path(__file__).with_name("kept")
PICKLES = sorted(KEPT.glob("*/*/*.pickle.gz"))
OWN_PICKLES = [path for path in PICKLES if path.parent.name == LIBRARIES]
RUNS = sorted(KEPT.glob("*/*/measured"))


def label(path):
    return path.relative_to(KEPT).as_posix()


def stored(path):
    """The pickle as the release made it, and the facts that the release gave of its object."""
    content = gzip.decompress(path.read_bytes())
    return pickle.loads(content)


def test_there_are_kept_files():
    assert PICKLES
    assert RUNS


@pytest.mark.skipif(not OWN_PICKLES, reason=f"no release was run with {LIBRARIES}")
@pytest.mark.parametrize("path", OWN_PICKLES, ids=[*map(label, OWN_PICKLES)])
def test_a_pickle_opens_whole(path, tmp_path, monkeypatch):
    shutil.copytree(path.with_name("measured"), tmp_path / "measured")
    monkeypatch.chdir(tmp_path)
    content, expected = stored(path)
    thing = pickle.loads(content)
    for copy in (thing, pickle.loads(pickle.dumps(thing))):
        found = facts(copy)
        for name, values in expected.items():
            if values.dtype.kind == "f":
                # The allowance is for round-off on another processor.
                np.testing.assert_allclose(found[name], values, rtol=1e-7, err_msg=name)
            else:
                np.testing.assert_array_equal(found[name], values, err_msg=name)
        assert repr(copy)


class Anything:
    """Stands for a class of another library, whose installed version may not open the pickle."""

    def __init__(self, *_, **__):
        pass

    def __call__(self, *_, **__):
        return Anything()

    __setstate__ = __setitem__ = append = extend = __init__


class NameFinder(pickle.Unpickler):
    def find_class(self, module, name):
        if module.partition(".")[0] == "epsf_net":
            self.found.append(super().find_class(module, name))
        return Anything


@pytest.mark.parametrize("path", PICKLES, ids=label)
def test_each_class_that_a_pickle_names_is_found_under_any_photutils(path):
    # The outer pickle holds the inner one as bytes.
    outer = NameFinder(io.BytesIO(gzip.decompress(path.read_bytes())))
    inner = NameFinder(io.BytesIO(outer.load()[0]))
    inner.found = []
    inner.load()
    assert inner.found


@pytest.mark.parametrize("run", RUNS, ids=label)
def test_a_new_run_does_not_touch_the_folder_of_a_release(run, tmp_path):
    output = shutil.copytree(run, tmp_path / "measured")
    before = {path: path.read_bytes() for path in output.rglob("*") if path.is_file()}
    files = night(tmp_path, 2, side=3)[0]
    with pytest.raises(FileExistsError):
        frames.measure(files, image_model(table()), output=output, progress_bar=False)
    assert {path: path.read_bytes() for path in before} == before
    assert len(Table.read(output / "lightcurves.fits")) == 27
