"""`epsf build` and `epsf measure`, from files to files."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner
from scipy.spatial import KDTree

from epsf_net import frames, read, write
from epsf_net._cli import main
from simulated import error, image_model, night, picture, table, wcs_of

DATA = Path(__file__).parents[3] / "shared" / "data"
MARKUP = "<img src=x onerror=alert(1)>&"


def epsf(*arguments, status=0):
    result = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Six frames, one with markup in its name and header, and a seventh that is broken."""
    folder = tmp_path_factory.mktemp("night")
    files, truth = night(folder, 6)
    fits.setval(files[0], "OBJECT", value=MARKUP)
    files[1].rename(folder / f"1{MARKUP}.fits")
    (folder / "broken.fits").write_text("SIMPLE")
    return folder, truth, epsf("build", folder, "-o", folder / "model", status=3)


@pytest.fixture
def model(tmp_path):
    write(image_model(table((97, 97), (8, 8)), 8), tmp_path / "model.epsf")
    return tmp_path / "model.epsf"


def test_build_finds_the_epsf_and_names_the_broken_frame(built):
    folder, truth, output = built
    assert re.search(r"Skipped .*broken\.fits", output)
    assert error(read(folder / "model" / "epsf.fits")) < 0.005
    stars = Table.read(folder / "model" / "stars.ecsv")
    assert np.sum(stars["views_used"] > 0) == len(truth)


def test_earlier_results_are_kept(built):
    before = (built[0] / "model" / "epsf.fits").read_bytes()
    assert "--overwrite" in epsf("build", built[0], "-o", built[0] / "model", status=1)
    assert (built[0] / "model" / "epsf.fits").read_bytes() == before


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_loads_in_a_browser_and_text_stays_text(built, tmp_path):
    report = built[0] / "model" / "report.html"
    options = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"]
    command = ["chromium", *options, "--dump-dom", report.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert re.search(r'<body>\s*<section id="verdict" class="good">', page)
    assert page.count("&lt;img src=x onerror=alert(1)&gt;&amp;") == 2
    assert re.findall(r'<img [^>]*src="(\w+):', page) == ["data"] * page.count("<img")
    assert page.count("<img") == 6


@pytest.mark.parametrize("format", ["fits", "ecsv", "csv"])
def test_measure_gives_light_curves_on_one_scale(tmp_path, model, format):
    files, truth = night(tmp_path, 4, side=5)
    epsf("measure", *files[::-1], "--epsf", model, "-o", tmp_path / "out", "--format", format)
    curves = Table.read(tmp_path / "out" / f"lightcurves.{format}")
    assert len([*(tmp_path / "out" / "catalogues").iterdir()]) == 4
    assert np.allclose(
        curves["time"], np.tile(60000.0005 + np.arange(4), len(truth)), rtol=0, atol=1e-7
    )
    first = curves[::4]
    true = truth[
        KDTree(np.column_stack([truth["x"], truth["y"]])).query([*zip(first["x"], first["y"])])[1]
    ]
    ratios = np.reshape(curves["flux"], (-1, 4)) / np.array(true["flux"])[:, None]
    pulls = (ratios / np.median(ratios) - 1).ravel() * curves["flux"] / curves["flux_err"]
    assert 0.75 < np.std(pulls) < 1.25
    sky = wcs_of((0, 0)).pixel_to_world_values(true["x"], true["y"])
    assert np.allclose([first["ra"], first["dec"]], sky, rtol=0, atol=3e-6)
    assert np.allclose(curves["aperture_flux"], curves["flux"], rtol=0.03)


def test_a_catalogue_chooses_and_names_the_stars(tmp_path, model):
    files, truth = night(tmp_path, 3, side=4)
    wanted = Table(
        {"name": ["nova", "nothing"], "x": [truth["x"][5], 3.0], "y": [truth["y"][5], 60.0]}
    )
    curves = frames.measure(files, model, catalogue=wanted, progress_bar=False).lightcurves
    nova, nothing = (curves[curves["star"] == name] for name in wanted["name"])
    assert np.allclose(nova["flux"], 0.9 * truth["flux"][5], rtol=0.02)
    assert np.all(nothing["flags"] & 131072)
    assert np.all(np.abs(nothing["flux"]) < 4 * nothing["flux_err"])


@pytest.mark.filterwarnings("ignore:Listed stars that are beside")
def test_a_listed_companion_is_not_taken_for_its_bright_neighbour(tmp_path, model):
    files, truth = night(tmp_path, 1, side=4)
    at = (truth["x"][5] + 1.7, truth["y"][5])
    fits.update(
        files[0], fits.getdata(files[0]) + picture(at, [4e3], (120, 120)), fits.getheader(files[0])
    )
    wanted = Table(rows=[at], names=("x", "y"))
    (point,) = frames.measure(files, model, catalogue=wanted, progress_bar=False).lightcurves
    assert point["x"] == pytest.approx(at[0], abs=0.01)
    assert point["flux"] == pytest.approx(4e3, abs=4 * point["flux_err"])


@pytest.mark.parametrize("with_wcs", [True, False])
def test_a_frame_of_other_stars_is_skipped_and_a_cosmic_ray_flagged(tmp_path, model, with_wcs):
    (tmp_path / "other").mkdir()
    files, truth = night(tmp_path, 3, side=5, with_wcs=with_wcs)
    other = night(tmp_path / "other", 1, seed=9, side=5, with_wcs=with_wcs)[0]
    with fits.open(files[0], "update") as hdus:
        hdus[0].data[round(truth["y"][7]) + 2, round(truth["x"][7])] += 3000
    output = epsf("measure", *files, *other, "--epsf", model, "-o", tmp_path / "out", status=3)
    assert re.search("Skipped .*other.*match those of no other frame", output)
    curves = Table.read(tmp_path / "out" / "lightcurves.fits")
    assert len(curves) == 75
    assert curves["x"][curves["flags"] == 524288].tolist() == [
        pytest.approx(truth["x"][7], abs=0.1)
    ]


def test_an_epsf_of_another_camera_is_warned_of(tmp_path, model):
    files = night(tmp_path, 1, side=3)[0]
    assert "Warning" not in epsf("measure", *files, "--epsf", model, "-o", tmp_path / "right")
    ring = table((97, 97), (8, 8), sigma=0.2) + 3 * table((97, 97), (8, 8), sigma=2.5)
    write(image_model(ring / 4, 8), tmp_path / "other.epsf")
    output = epsf("measure", *files, "--epsf", tmp_path / "other.epsf", "-o", tmp_path / "wrong")
    assert "fits the bright stars of one or more frames poorly" in output


def test_results_beside_the_frames_are_not_taken_for_frames(tmp_path, model):
    night(tmp_path, 2, side=3)
    options = ["--epsf", model.rename(tmp_path / "epsf.fits"), "-o", tmp_path, "--overwrite"]
    for _ in range(2):
        assert "9 stars in 2 frames" in epsf("measure", tmp_path, *options)
    assert "it is an ePSF" in epsf("measure", tmp_path / "*.fits", *options, status=3)


def test_a_catalogue_of_another_field_is_refused(tmp_path, model):
    Table({"ra": [10.0], "dec": [20.0]}).write(tmp_path / "stars.csv")
    options = ["--epsf", model, "--catalogue", tmp_path / "stars.csv", "-o", tmp_path / "out"]
    output = epsf("measure", *night(tmp_path, 1, side=3)[0], *options, status=1)
    assert "No star of the catalogue is in any frame" in output


def test_pixel_positions_need_the_first_frame(tmp_path, model):
    files, truth = night(tmp_path, 2, side=3)
    files[0].write_text("")
    truth.write(tmp_path / "stars.csv")
    options = ["--epsf", model, "--catalogue", tmp_path / "stars.csv", "-o", tmp_path / "out"]
    assert "are in the first frame" in epsf("measure", *files, *options, status=1)


def test_the_cross_check_runs_on_frames(tmp_path):
    options = ["--method", "joint", "--oversampling", 2, "--figure", tmp_path / "c.png"]
    output = epsf("compare", *night(tmp_path, 1, side=3)[0], *options)
    assert re.search(r'"joint" is [\d.]+ times', output)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_a_build_from_a_catalogue_and_calibration_frames(tmp_path):
    files, truth = night(tmp_path, 2)
    response = np.random.default_rng(0).uniform(0.7, 1.3, (192, 192))
    for path in files:
        fits.update(path, 1000 + response * fits.getdata(path), fits.getheader(path))
    fits.writeto(tmp_path / "bias.fit", 0 * response + 1000)
    fits.writeto(tmp_path / "flat.fit", 1000 + 2e4 * response)
    truth[:30].write(tmp_path / "stars.csv")
    masters = ["--bias", tmp_path / "bias.fit", "--flat", tmp_path / "fl*.fit"]
    output = epsf(
        "build", *files, *masters, "--catalogue", tmp_path / "stars.csv", "-o", tmp_path / "m"
    )
    assert "60 views of 30 stars" in output
    assert error(read(tmp_path / "m" / "epsf.fits")) < 0.01


@pytest.mark.filterwarnings("ignore")
def test_compare_adds_photutils_to_the_report(tmp_path):
    epsf("build", *night(tmp_path, 1, side=3)[0], "--compare", "-o", tmp_path / "m")
    assert re.search(r"<td>photutils \d", (tmp_path / "m" / "report.html").read_text())


@pytest.mark.lengthy
@pytest.mark.skipif(not DATA.exists(), reason="the real frames are not at hand")
@pytest.mark.parametrize("name", ["lorri", "kepler", "lorri without its WCS"])
def test_both_commands_run_on_real_frames_with_no_options(tmp_path, name):
    folder = DATA / name.split()[0]
    if "without" in name:
        for path in folder.iterdir():
            with fits.open(path) as hdus:
                del hdus[0].header["CTYPE*"]
                hdus.writeto(tmp_path / path.name, output_verify="ignore")
        folder = tmp_path
    epsf("build", folder, "-o", tmp_path / "m")
    epsf("measure", folder, "--epsf", tmp_path / "m" / "epsf.fits", "-o", tmp_path / "p")
    stars = Table.read(tmp_path / "p" / "summary.fits")
    assert len(stars) > 100
    if name != "kepler":
        assert np.ma.median((stars["scatter"] / stars["flux"])[:30]) < 0.015
