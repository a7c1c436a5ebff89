"""The demo, the example and installation, run as a user runs them."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from click.testing import CliRunner

from epsf_net import frames, validate
from epsf_net._cli import main
from simulated import build, error, image_model, night

ROOT = Path(__file__).parents[2]
LORRI = sorted(ROOT.parent.glob("shared/data/lorri/*.fits"))


def run(*command, status=0, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.lengthy
def test_the_demo_reaches_the_noise_limit_and_names_its_report(tmp_path):
    output = run(sys.executable, "-m", "epsf_net", "demo", "-o", tmp_path / "new")
    rows = re.findall(r"^(?:ePSF fit|aperture) +([\d.]+) +([\d.]+)%", output, re.MULTILINE)
    (scatter, ripple), (_, aperture_ripple) = np.array(rows, float)
    assert 0.95 < scatter < 1.05
    assert 5 * ripple < aperture_ripple
    assert "4 of the 4 variable stars were kept out" in output
    report = tmp_path / "new" / "photometry" / "photometry.html"
    assert output.splitlines()[-1] == f"The report is {report}"
    assert "less than the best aperture" in report.read_text()
    assert "frame mode" in (tmp_path / "new" / "model" / "report.html").read_text()


def test_the_example_builds_from_fits_files(tmp_path):
    files = night(tmp_path, 3)[0]
    command = [
        sys.executable,
        ROOT / "examples" / "epsf_from_fits.py",
        tmp_path / "out.fits",
        *files,
    ]
    run(*command)
    assert error(image_model(fits.getdata(tmp_path / "out.fits"))) < 0.02


@pytest.mark.skipif(not LORRI, reason="the LORRI frames are not at hand")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["joint", "paper", "photutils"])
def test_each_method_builds_from_real_frames(method):
    prepared = [frames.subtract_background(path) for path in LORRI]
    stars = frames.cut_out_stars(prepared, frames.select_stars(frames.link_frames(prepared)))
    report = validate(build(stars, method=method).epsf, stars)
    assert 0.8 < report.fwhm < 1.2
    assert np.nanmedian(report.qfit) < 0.3


@pytest.mark.lengthy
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


def test_a_bug_of_ours_is_not_shown_as_the_users_fault(monkeypatch, tmp_path):
    monkeypatch.setattr("epsf_net._experiments.demo.run", lambda _: int("a bug"))
    run = CliRunner().invoke(main, ["demo", "-o", str(tmp_path)])
    assert type(run.exception) is ValueError
