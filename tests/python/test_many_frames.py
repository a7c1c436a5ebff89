"""Workers, clusters, runs that are taken up again, and tables made in parts."""

import copy
import csv
import dataclasses
import errno
import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
from astropy.table import Table

from epsf_net import frames, write
from epsf_net.frames._curves import lightcurves
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._run.measurement import POINT, Measurement
from epsf_net.frames._run.store import Store
from simulated import image_model, night, table

EPSF = image_model(table((97, 97), (8, 8)), 8)
TABLES = ("lightcurves", "scales", "summary", "catalogues/5")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """Frames, their ePSF's file, and the folder of a plain run."""
    folder = tmp_path_factory.mktemp("night")
    files = night(folder, 24, side=4)[0]
    write(EPSF, folder / "model")
    measure(files, folder / "out")
    return files, folder / "model", folder / "out"


def measure(files, output, epsf=EPSF, **options):
    return frames.measure(files, epsf, output=output, progress_bar=False, **options)


def finished(output):
    return len([*output.glob(".measured/??/[!.]*.npz")])


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_same(first, second):
    for name in TABLES:
        a, b = (Table.read(folder / f"{name}.fits") for folder in (first, second))
        assert a.colnames == b.colnames
        for column in a.colnames:
            if a[column].dtype.kind == "f":
                # A WCS crosses to a worker as a header, with 14 digits. Fits stop at 1e-4 σ.
                assert np.ma.allclose(a[column], b[column], rtol=1e-5, atol=1e-6), column
            else:
                assert a[column].tolist() == b[column].tolist()


def test_local_processes_give_the_same_tables_and_epsf(local, tmp_path):
    measure(local[0], tmp_path, workers=2)
    assert_same(tmp_path, local[2])
    one, two = (frames.build(local[0][:3], workers=n, progress_bar=False).epsf for n in (1, 2))
    assert np.allclose(one.data, two.data, rtol=0, atol=1e-6)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore:Port 8787")
def test_a_cluster_that_loses_a_worker_gives_the_same_tables(local, tmp_path):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
    workers = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
    done_at_kill = []

    def kill_one():
        wait_for(lambda: finished(tmp_path / "out") >= 4)
        workers[0].kill()
        done_at_kill.append(finished(tmp_path / "out"))

    try:
        with cluster, Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            killer = threading.Thread(target=kill_one)
            killer.start()
            measure(local[0], tmp_path / "out", scheduler=cluster.scheduler_address)
            killer.join()
            assert len(client.nthreads()) == 1
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    assert done_at_kill[0] < len(local[0])
    assert_same(tmp_path / "out", local[2])


@pytest.mark.lengthy
def test_a_killed_run_goes_on_from_where_it_was(local, tmp_path):
    listing, output = tmp_path / "frames.txt", tmp_path / "out"
    listing.write_text("\r\n".join(["# tonight", *map(str, local[0]), ""]), "utf-16")
    command = [
        sys.executable,
        "-m",
        "epsf_net",
        "measure",
        f"@{listing}",
        "--epsf",
        local[1],
        "-o",
        output,
    ]
    with subprocess.Popen(command) as first:
        wait_for(lambda: finished(output) >= 3)
        first.send_signal(signal.SIGKILL)
    done = finished(output)
    assert not (output / "lightcurves.fits").exists()
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"An earlier run chose the stars, and did {done} frame" in again.stdout
    assert_same(output, local[2])


def test_a_full_disk_loses_no_finished_frame(local, tmp_path, monkeypatch):
    def fill_after_five(_):
        if finished(tmp_path) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_after_five)
        with pytest.raises(OSError, match="No space"):
            measure(local[0][:8], tmp_path)
    assert len([path for path in tmp_path.rglob("*.*") if path.is_file()]) == 5 + 1
    assert "did 5 frames" in repr(measure(local[0][:8], tmp_path, overwrite=True))


def test_frames_in_memory_are_told_apart_by_more_than_their_pixels(local, tmp_path):
    given = [frames.read_frame(path) for path in local[0][:2]]
    first = measure(given, tmp_path)
    later = [dataclasses.replace(frame, time=frame.time + 9) for frame in given]
    with pytest.raises(FileExistsError):
        measure(later, tmp_path)
    assert measure(later, tmp_path, overwrite=True).lightcurves["time"].min() > 60009
    with pytest.raises(ValueError, match="no longer"):
        first.catalogues[0]


@pytest.mark.lengthy
def test_an_address_of_no_known_kind_is_refused(local):
    with pytest.raises(ValueError, match="scheme"):
        measure(local[0], None, scheduler="foo://127.0.0.1:1")


def test_names_stay_text_in_csv(local, tmp_path):
    names = ['=cmd("x")', "a,b\n+1", "@α"]
    wanted = measure(local[0], local[2]).stars[:3]["x", "y"]
    wanted["name"] = names
    measure(local[0][:2], tmp_path, catalogue=wanted, format="csv")
    with open(tmp_path / "lightcurves.csv", newline="", encoding="utf-8") as file:
        cells = [row["star"] for row in csv.DictReader(file)]
    assert cells[::2] == ['\'=cmd("x")', "a,b\\n+1", "'@α"]


def test_only_the_same_run_or_a_longer_one_is_taken_up(tmp_path):
    files, output = night(tmp_path, 4, side=3)[0], tmp_path / "out"
    measure(files[:3], output)
    assert "did 3 frames" in repr(measure(files, output))
    wider = image_model(table((97, 97), (8, 8), sigma=0.61), 8)
    for changed in ({"epsf": wider}, {"fit_shape": 7}, {"threshold": 6}, {"files": files[:2]}):
        with pytest.raises(FileExistsError, match="another ePSF, other settings or other frames"):
            measure(**{"files": files, "output": output} | changed)
    (output / "catalogues" / "mine.txt").touch()
    assert "earlier" not in repr(measure(files, output, overwrite=True))
    assert "did 4 frames" in repr(measure(files, output, format="csv"))
    assert (output / "lightcurves.fits").exists()
    for path in output.glob("catalogues/*.csv"):
        path.unlink()
    with pytest.warns(match="The .csv tables in .* are of an earlier run"):
        measure(files[:2], output, overwrite=True)
    assert sorted(os.listdir(output / "catalogues")) == ["0.fits", "1.fits", "mine.txt"]


@pytest.mark.parametrize("format", ["fits", "ecsv", "csv"])
def test_light_curves_in_parts_are_those_in_one(local, tmp_path, monkeypatch, format):
    whole = Table.read(local[2] / "lightcurves.fits")
    monkeypatch.setattr(lightcurves, "POINTS_PER_PART", 50)
    measure(local[0], local[2]).write(tmp_path, format=format)
    parts = Table.read(tmp_path / f"lightcurves.{format}")
    assert len(parts) == 24 * 16
    for name in whole.colnames:
        np.testing.assert_equal(*(np.ma.getdata(each[name]).tolist() for each in (parts, whole)))


@pytest.mark.lengthy
def test_memory_does_not_grow_with_the_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(lightcurves, "POINTS_PER_PART", 1500)
    monkeypatch.setattr("epsf_net.frames._run.batch.MOST_SAMPLED", 10)
    points, store = np.ones(2000, POINT), Store(tmp_path / "store")
    points["star"], points["flux_err"], points["flags"] = np.arange(2000), 0.01, 0
    rows = Table(
        dict.fromkeys(["id", "ra", "dec", "x", "y"], np.arange(2000))
        | {"listed": np.arange(2000) < 500}
    )
    stars = StarList(rows.as_array(), None, [], 2, Defects())
    keys = [f"{k:05}" for k in range(34)]
    for key in keys:
        about = {"exposure": 1, "fwhm": 1, "link": "", "aperture_radius": 2}
        store.put(key, Measurement(points=points, name=key, time=int(key), **about))
    peaks = []
    for count in (10, 10, 34):
        tracemalloc.start()
        frames.Photometry(store, keys[:count], stars, {}, 0).write(tmp_path, overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The 24 further frames hold 5 MB of points, and 1 MB of light curves.
    assert peaks[2] - peaks[1] < 5e5


def results(photometry):
    return [photometry.lightcurves, photometry.stars, photometry.frames, *photometry.catalogues]


@pytest.mark.parametrize("fate", ["temporary", "moved", "overwritten"])
def test_a_pickle_and_a_copy_hold_their_results_whole(local, tmp_path, fate):
    files = local[0][:3]
    output = None if fate == "temporary" else tmp_path / "out"
    original = measure(files, output)
    saved = pickle.dumps(original)
    copied = copy.deepcopy(original)
    expected = results(original)
    del original
    gc.collect()
    if fate == "moved":
        output.rename(tmp_path / "elsewhere")
    if fate == "overwritten":
        measure(local[0][3:5], output, overwrite=True)
    for number, kept in enumerate([pickle.loads(saved), copied]):
        for found, wanted in zip(results(kept), expected, strict=True):
            assert found.as_array().tobytes() == wanted.as_array().tobytes()
            assert found.meta == wanted.meta
        kept.write(tmp_path / str(number))
        assert len(Table.read(tmp_path / str(number) / "lightcurves.fits")) == 3 * 16


def test_results_whose_folder_is_gone_say_so(local, tmp_path):
    """A pickle that holds only the folder's name, as the first release wrote, is in this state."""
    result = measure(local[0][:2], tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    for read in (lambda: result.lightcurves, lambda: result.stars, lambda: result.catalogues[0]):
        with pytest.raises(ValueError, match=r"no longer in .*moved, deleted or overwritten"):
            read()


def test_results_are_not_read_from_a_later_run_with_other_stars(local, tmp_path):
    first = measure(local[0][:2], tmp_path)
    measure(local[0][:4], tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="no longer"):
        first.catalogues[0]


def test_the_table_of_stars_is_the_same_however_it_is_reached(local):
    result = measure(local[0], local[2])
    stars = result.stars
    curves = np.reshape(result.lightcurves["flux"], (16, 24))
    assert result.stars is stars
    assert stars["flux"].tolist() == np.median(curves, axis=1).tolist()
    assert stars["flux"].tolist() == Table.read(local[2] / "summary.fits")["flux"].tolist()
