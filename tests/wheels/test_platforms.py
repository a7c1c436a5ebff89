"""Each wheel on a platform that it is for, as `scripts/setup.sh platforms` lays them out."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from epsf_net._building import joint
from exercise import build, compare, single
from installing import HERE, PLATFORMS, Python, wheel

SYSROOT = PLATFORMS / "sysroots/x86_64-conda-linux-gnu/sysroot"
# This processor, of 2008, has no AVX.
OLD_PROCESSOR = ["qemu-x86_64", "-cpu", "Nehalem", sys.executable]


def test_x86_64_under_glibc_2_17(tmp_path, expected):
    # This glibc's loader cannot start Python as its argument, so a copy of Python names it.
    programs = PLATFORMS / "old-glibc/bin"
    loader = ["--set-interpreter", SYSROOT / "lib64/ld-linux-x86-64.so.2"]
    libraries = ["--force-rpath", "--set-rpath", f"{SYSROOT}/lib64:$ORIGIN/../lib"]
    copy = ["--output", programs / "old-python", programs / "python"]
    subprocess.run([programs / "patchelf", *loader, *libraries, *copy], check=True)
    python = Python(tmp_path, [programs / "old-python"])
    assert python.run("-c", "import os; print(os.confstr('CS_GNU_LIBC_VERSION'))") == "glibc 2.17\n"
    assert python.install_choosing() == "manylinux_2_17_x86_64"
    python.check_results(expected)


def test_aarch64_under_qemu(tmp_path, expected):
    root = PLATFORMS / "aarch64"
    # The packages are only unpacked, so nothing has linked BLAS and LAPACK into the usual folder.
    libraries = ":".join(f"{root}/usr/lib/aarch64-linux-gnu/{name}" for name in ("blas", "lapack"))
    qemu = ["qemu-aarch64", "-L", root, "-E", f"LD_LIBRARY_PATH={libraries}"]
    python = Python(tmp_path, [*qemu, root / "usr/bin/python3"])
    assert python.install_choosing() == "manylinux_2_17_aarch64"
    python.check_results(expected)


def test_the_native_wheel_on_an_old_processor_names_the_portable_one(tmp_path):
    Python(tmp_path).install(wheel("manylinux_2_17_x86_64"))
    script = "import epsf_net; epsf_net.smoothing_kernel(5, 4)"
    output = Python(tmp_path, OLD_PROCESSOR).run("-c", script, status=1)
    assert "Install the portable wheel" in output.splitlines()[-1]


def test_the_portable_wheel_on_an_old_processor(tmp_path, expected):
    Python(tmp_path).install(wheel("any"))
    # qemu sometimes crashes when .NET runs on several threads.
    Python(tmp_path, OLD_PROCESSOR).check_results(expected, DOTNET_PROCESSOR_COUNT="1")


@pytest.fixture
def wine(tmp_path):
    variables = {
        "WINEPREFIX": str(PLATFORMS / "wine"),
        "WINEDEBUG": "-all",
        # Wine would offer to download its own browser, and its C library lacks calls of NumPy's.
        "WINEDLLOVERRIDES": "mshtml=;ucrtbase=n,b;winemenubuilder.exe=",
        "WINEPATH": str(PLATFORMS / "windows/Library/bin"),
    }
    yield Python(tmp_path, ["wine", PLATFORMS / "windows/python.exe"], variables)
    subprocess.run(["wineserver", "--wait"], env=variables | {"PATH": "/usr/bin:/bin"}, timeout=60)


def test_windows_python_calls_the_core_under_wine(wine, monkeypatch):
    """Wine's Python has only NumPy, so it repeats a call of the core that is recorded here."""
    solve, solutions = joint.solve, []

    def recording(*arguments, on_pass, **options):
        (wine.folder / "solve.pickle").write_bytes(pickle.dumps((arguments, options)))
        solutions.append(solve(*arguments, on_pass=on_pass, **options))
        return solutions[-1]

    monkeypatch.setattr(joint, "solve", recording)
    build(single(60), oversampling=3)

    assert wine.install_choosing() == "any"
    output = wine.run(HERE / "without_astropy.py")
    print(output)
    system, _, processors, memory = output.split()[-4:]
    assert system == "win32"
    assert int(processors) >= 1
    assert int(memory) > 2**28
    tables = np.load(wine.folder / "tables.npy")
    assert len(tables) == 3
    compare({"joint": tables}, {"joint": solutions[-1].epsf})
