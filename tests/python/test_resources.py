"""The limits of a shared machine, and the workers that fit within them."""

import os

import numpy as np
import pytest
from astropy.io import fits

from epsf_net.frames._crowd import choosing
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._run import batch, resources

VERSION_2 = {
    "self": "0::/job/step",
    "job/memory.max": "1000000",
    "job/cpu.max": "250000 100000",
    "job/step/memory.max": "max",
    "job/step/cpu.max": "max 100000",
}
# In a container, the process's own group is mounted as the root.
VERSION_1 = {
    "self": "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
    "memory/memory.limit_in_bytes": "1000000",
    "cpu,cpuacct/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
}
NO_QUOTA = VERSION_1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}


@pytest.mark.parametrize(("files", "processors"), [(VERSION_2, 3), (VERSION_1, 3), (NO_QUOTA, 64)])
def test_control_groups_limit_memory_and_processors(files, processors, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.memory() == 1_000_000
    assert resources.processors() == processors


@pytest.mark.parametrize(("memory", "processes"), [(1e11, 8), (1.6e9, 3), (5e8, 1)])
def test_workers_are_sized_by_the_pixels_of_a_cube(memory, processes, tmp_path, monkeypatch):
    # The file is a few kB. The main process takes 0.3 GB, and each worker 0.42 GB.
    fits.writeto(tmp_path / "a.fits.gz", np.zeros((9, 1000, 1000), "u1"))
    monkeypatch.setattr(resources, "processors", lambda: 8)
    monkeypatch.setattr(resources, "memory", lambda: memory)
    sources = list_frames(tmp_path / "a.fits.gz")
    assert batch._useful_processes(sources) == processes
    assert batch._useful_processes(sources[:2]) == 1


def test_the_deep_search_fits_a_small_memory(monkeypatch):
    monkeypatch.setattr(resources, "memory", lambda: 1.5e9)
    assert choosing._most_pixels() == pytest.approx(1e7)
