"""The demo, the example and installation, run as a user runs them."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from astropy.io import fits
from photutils.psf import extract_stars

from epsf_net import validate
from simulated import build, error, image_model, truth, wcs_of

ROOT = Path(__file__).parents[2]
LORRI = sorted(ROOT.parent.glob("shared/data/lorri/*.fits"))


def run(*command, status=0, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_demo_compares_with_photutils_and_saves_a_figure(tmp_path):
    output = run(sys.executable, "-m", "epsf_net", "demo", "-o", tmp_path / "new")
    rows = re.findall(r"^(photutils|epsf-net) \S+ +(\d+) +([\d.]+)", output, re.MULTILINE)
    assert [row[0] for row in rows] == ["photutils", "epsf-net", "epsf-net", "epsf-net"]
    assert all(float(flux) < 4000 and float(position) < 3 for _, flux, position in rows[1:])
    assert matplotlib.image.imread(tmp_path / "new" / "demo.png").std() > 0.1


@pytest.mark.parametrize("frames", [1, 3])
def test_the_example_builds_from_fits_files(tmp_path, frames):
    rng = np.random.default_rng(0)
    places = 20 + 20 * np.indices((13, 13)).reshape(2, -1).T + rng.uniform(-2, 2, (169, 2))
    fluxes, (y, x) = rng.uniform(3e4, 1e5, 169), np.indices((280, 280))
    for frame, shift in enumerate(rng.uniform(-1, 1, (frames, 2))):
        image = rng.normal(300, 5, x.shape)
        for (x_0, y_0), flux in zip(places + shift, fluxes):
            image += flux * truth(x[:1] - x_0, y[:, :1] - y_0)
        fits.writeto(tmp_path / f"{frame}.fits", image, wcs_of(shift).to_header())
    command = [sys.executable, ROOT / "examples" / "epsf_from_fits.py", *tmp_path.iterdir()]
    run(*command, "-o", tmp_path / "out.fits")
    assert error(image_model(fits.getdata(tmp_path / "out.fits"))) < 0.02
    assert "already exists" in run(*command, "-o", tmp_path / "out.fits", status=2)


@pytest.mark.skipif(not LORRI, reason="the LORRI frames are not at hand")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["joint", "paper", "photutils"])
def test_each_method_builds_from_real_frames(method):
    example = runpy.run_path(str(ROOT / "examples" / "epsf_from_fits.py"))
    frames = [example["read"](path) for path in LORRI]
    stars = extract_stars(frames, example["catalogue"](frames, 9), size=9)
    report = validate(build(stars, method=method).epsf, stars)
    assert 0.8 < report.fwhm < 1.2
    assert np.nanmedian(report.qfit) < 0.3


@pytest.mark.skipif(not (shutil.which("dotnet") and shutil.which("git")), reason="needs .NET, git")
def test_pip_makes_a_wheel_from_a_git_url_that_needs_no_dotnet(tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    made = shutil.ignore_patterns(".git", ".venv", "bin", "obj", "build", "dist", "libepsf.*")
    shutil.copytree(ROOT, source, ignore=made)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "test"]):
        run(*git, *arguments, cwd=source)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    run(sys.executable, "-m", "venv", venv)
    pip, alone = [venv / "bin" / "python", "-m", "pip"], ["--no-index", "--no-deps"]
    run(*pip, "wheel", *alone, "-w", tmp_path, f"git+{source.as_uri()}", env=environment)

    (wheel,) = tmp_path.glob("*.whl")
    assert re.search(r"-py3-none-(manylinux|macosx)", wheel.name)
    assert "epsf_net/py.typed" in zipfile.ZipFile(wheel).namelist()
    run(*pip, "install", *alone, wheel, env=environment)
    dependencies = [path for path in sys.path if path.endswith("-packages")]
    bare = {"PATH": "", "HOME": str(tmp_path), "PYTHONPATH": os.pathsep.join(dependencies)}
    assert "epsf-net" in run(venv / "bin" / "epsf", "--version", env=bare)
    script = "import epsf_net as e; print(e.__file__, round(e.smoothing_kernel(5, 4)[2, 2], 4))"
    output = run(venv / "bin" / "python", "-c", script, env=bare, cwd=tmp_path)
    assert output.startswith(str(venv))
    assert "0.4416" in output
