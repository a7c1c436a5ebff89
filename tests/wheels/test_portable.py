"""The portable wheel, on this machine's .NET runtime."""

import shutil
import sys

import pytest

from installing import Python, wheel

KERNEL = "import epsf_net; print(round(epsf_net.smoothing_kernel(5, 4)[2, 2], 4))"

POOLS = """
import gc, multiprocessing, time
import numpy as np
import epsf_net

def center(_):
    return round(float(epsf_net.smoothing_kernel(5, 4)[2, 2]), 4)

def forget_model():
    globals().pop("model", None)
    gc.collect()

def in_pool(method, job=center, item=0):
    with multiprocessing.get_context(method).Pool(1, forget_model) as pool:
        return pool.map_async(job, [item]).get(timeout=120)

if __name__ == "__main__":
    print("before", in_pool("fork"))
    model = epsf_net.RectBivariateSplineImagePSF(np.ones((9, 9)))
    model(0, 0)
    try:
        in_pool("fork", item=model)
    except RuntimeError as error:
        print("after", error)
    print("spawned", in_pool("spawn"))
    sleeper = multiprocessing.get_context("fork").Process(target=time.sleep, args=(120,))
    sleeper.start()
    time.sleep(0.5)
    sleeper.terminate()
    sleeper.join()
    print("parent", sleeper.exitcode, round(float(model(0, 0)), 4))
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("portable") / "étoile à"
    folder.mkdir()
    return Python(folder).install(wheel("any"))


def test_it_gives_the_native_results_without_avx(python, expected):
    python.check_results(expected, DOTNET_EnableAVX="0")


def test_the_demo_runs_and_leaves_no_temporary_files(python, tmp_path):
    output = python.run("site/bin/epsf", "demo", TMPDIR=str(tmp_path), PYTHONIOENCODING="cp1252")
    assert "4 of the 4 variable stars were kept out" in output
    assert [*tmp_path.iterdir()] == []


@pytest.mark.skipif(sys.platform == "win32", reason="it has no fork")
def test_a_fork_works_or_is_refused_and_leaves_its_parent_whole(python):
    (python.folder / "pools.py").write_text(POOLS)
    before, after, spawned, parent = python.run("-W", "ignore", "pools.py").splitlines()
    assert (before, spawned) == ("before [0.4416]", "spawned [0.4416]")
    assert after.startswith("after")
    assert 'get_context("spawn")' in after
    assert parent == "parent -15 1.0"


def test_without_a_runtime_the_error_says_how_to_get_one(python, tmp_path):
    copy = Python(tmp_path)
    shutil.copytree(python.site, copy.site)
    config = copy.site / "epsf_net" / "_native" / "runtimeconfig.json"
    config.write_text(config.read_text().replace('"10.0.0"', '"99.0.0"'))
    (line,) = copy.run("site/bin/epsf", "plan", "--fwhm=2", "--stars=50", status=1).splitlines()
    assert "needs the .NET runtime, version 99 or later" in line
    assert "dotnet.microsoft.com/download" in line


def test_a_runtime_that_cannot_start_is_passed_over(python, tmp_path):
    (tmp_path / "shared/Microsoft.NETCore.App/10.0.0").mkdir(parents=True)
    (tmp_path / "host/fxr/10.0.0").mkdir(parents=True)
    for name in ("libhostfxr.so", "libhostfxr.dylib", "hostfxr.dll"):
        (tmp_path / "host/fxr/10.0.0" / name).write_text("This is for another processor.")
    assert python.run("-c", KERNEL, DOTNET_ROOT=str(tmp_path)) == "0.4416\n"


def test_a_folder_that_cannot_be_read_is_passed_over(python, tmp_path):
    """A name that is too long is refused even to root, unlike a folder without permissions."""
    assert python.run("-c", KERNEL, DOTNET_ROOT=str(tmp_path / ("x" * 300))) == "0.4416\n"


def test_a_damaged_installation_does_not_ask_for_make(python, tmp_path):
    copy = Python(tmp_path)
    shutil.copytree(python.site, copy.site, ignore=shutil.ignore_patterns("Epsf.Abi.dll"))
    assert copy.run("-c", KERNEL, status=1).endswith("Install epsf-net again.\n")
