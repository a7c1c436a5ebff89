"""`epsf measure` with no ePSF: its folder, its targets, its result and its report."""

import pickle
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner
from matplotlib.figure import Figure

from epsf_net import frames, read
from epsf_net._cli import main
from epsf_net.frames import _measure
from epsf_net.frames._curves.contest import ensemble_scales
from epsf_net.frames._run.store import Store
from simulated import error, image_model, night, picture, table, wcs_of

EPSF = image_model(table((97, 97), (8, 8)), 8)
RELEASED = sorted(Path(__file__).with_name("kept").glob("*/*/measured"))[0]
MARKUP = "<img src=x onerror=alert(1)>&"


def epsf(*arguments, status=0):
    result = CliRunner().invoke(main, ["measure", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def measure(files, model=None, **options):
    return frames.measure(files, model, progress_bar=False, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def place(star):
    return star["x"], star["y"]


def assert_same_fluxes(curves, folder):
    # A WCS crosses to a worker as a header, with 14 digits. Fits stop at 1e-4 σ.
    assert np.allclose(curves["flux"], Table.read(folder / "lightcurves.fits")["flux"], rtol=1e-5)


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """Eight frames, one with markup in its name, and their stars."""
    files, truth = night(tmp_path_factory.mktemp("night"), 8, side=4)
    files[1] = files[1].rename(files[1].with_name(f"1{MARKUP}.fits"))
    return files, truth


@pytest.fixture(scope="module")
def run(observed, tmp_path_factory):
    """The folder of a run with a target of each kind, and what the command said."""
    files, truth = observed
    output = tmp_path_factory.mktemp("run")
    on_sky = wcs_of((0, 0)).pixel_to_world_values(*place(truth[9]))
    return output, epsf(*files, "-o", output, "--target", *place(truth[5]), "--target-sky", *on_sky)


@pytest.fixture
def never_builds(monkeypatch):
    def forbid():
        monkeypatch.setattr(_measure, "build_and_save", lambda *_: pytest.fail("It built again."))

    return forbid


def test_it_builds_the_epsf_and_ends_by_naming_the_report(run):
    output, said = run
    # Sixteen stars in eight frames give the ePSF to a few parts in a thousand.
    assert error(read(output / "model" / "epsf.fits")) < 0.01
    assert said.splitlines()[-1] == f"The report is {output / 'photometry.html'}"


def test_targets_are_numbered_by_pixel_and_then_on_the_sky(observed, run):
    stars = Table.read(run[0] / "summary.fits")
    assert np.count_nonzero(stars["target"]) == 2
    for number, row in ((1, 5), (2, 9)):
        (star,) = stars[stars["target"] == number]
        assert place(star) == pytest.approx(place(observed[1][row]), abs=0.05)
        assert f"Target {number} is star {star['star']}," in run[1]


def test_the_columns_of_seeing_and_magnitude(run):
    curves = Table.read(run[0] / "lightcurves.fits")
    profile = table((1, 4001), (1, 1000))[0]
    fwhm = np.count_nonzero(profile > profile.max() / 2) / 1000
    assert np.allclose(curves["fwhm"], fwhm, rtol=0.02)
    assert np.allclose(curves["mag"], -2.5 * np.log10(curves["flux"]))
    assert np.allclose(curves["mag_err"], 1.0857 * curves["flux_err"] / curves["flux"], rtol=1e-4)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_loads_in_a_browser_and_text_stays_text(run, tmp_path):
    options = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"]
    command = ["chromium", *options, "--dump-dom", (run[0] / "photometry.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert re.search(r'<body>\s*<section id="verdict" class="good">', page)
    assert page.count("&lt;img src=x onerror=alert(1)&gt;&amp;") == 1
    # They are of the targets, the scatter, the variables and the frames.
    assert re.findall(r'<img [^>]*src="(\w+):', page) == ["data"] * 4
    assert page.count("<img") == 4
    assert all((run[0] / link).exists() for link in re.findall(r'<a href="([^"]+)"', page))


def test_the_report_says_plainly_when_an_aperture_does_better(tmp_path):
    # With an ePSF that is too sharp, and no peers to learn from, fluxes follow the pixel phase.
    files = night(tmp_path, 12, side=2)[0]
    sharp = image_model(table((97, 97), (8, 8), sigma=0.42), 8)
    measure(files, sharp, output=tmp_path / "out", deep=False, match_seeing=False)
    page = (tmp_path / "out" / "photometry.html").read_text("utf-8")
    assert re.search(r'id="verdict" class="poor">\s*<h1>An aperture does better', page)


def test_one_variable_among_five_stars_does_not_spoil_the_apertures_zero_points():
    rng = np.random.default_rng(0)
    sums = rng.normal(1, 0.001, (5, 30))
    sums[0] *= 1 + 0.2 * np.sin(np.arange(30))
    scales = ensemble_scales(sums, np.ones(5, bool), np.ones(30))
    # Three steady stars give a zero point to 0.0006. With equal weights it would be to 0.035.
    assert np.std(scales, axis=1).max() < 0.002


def test_a_bright_variable_that_the_epsf_misfits_does_not_set_the_scales():
    rng = np.random.default_rng(0)
    places = [(15.2, 14.9), (35.8, 12.2), (38.4, 37.7), (12.5, 38.1)]
    images = [
        rng.poisson(2e3 + picture(places, [9e6 * (1 + change), 14e5, 27e5, 5e5], (50, 50)))
        for change in 0.02 * np.sin(np.arange(16))
    ]
    stack = [
        frames.Frame(data=image.astype(float), gain=1, time=k, wcs=wcs_of((0, 0)))
        for k, image in enumerate(images)
    ]
    wrong = image_model(table((97, 97), (8, 8), sigma=0.57), 8)
    # The steady stars give a scale to 0.0005, and the variable's RMS is 0.014.
    assert np.std(measure(stack, wrong, deep=False).frames["scale"]) < 0.002


@pytest.fixture(scope="module")
def plain(observed, tmp_path_factory):
    output = tmp_path_factory.mktemp("plain")
    measure(observed[0][:6], output=output)
    return output


@pytest.mark.parametrize("stopped_in", ["start", "put"])
def test_a_stopped_run_goes_on_with_its_epsf(observed, plain, tmp_path, never_builds, stopped_in):
    """It is stopped before it has stored its stars, or after it has stored three frames."""
    original = getattr(Store, stopped_in)

    def stopping(store, *arguments):
        if stopped_in == "start" or len([*store.keys()]) == 3:
            raise KeyboardInterrupt
        original(store, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, stopped_in, stopping)
        with pytest.raises(KeyboardInterrupt):
            measure(observed[0][:6], output=tmp_path)
    never_builds()
    result = measure(observed[0][:6], output=tmp_path)
    assert ("did 3 frames" in repr(result)) == (stopped_in == "put")
    assert_same_fluxes(result.lightcurves, plain)


def test_more_frames_are_measured_with_the_same_epsf(observed, plain, tmp_path, never_builds):
    output = shutil.copytree(plain, tmp_path / "out")
    never_builds()
    said = epsf(*observed[0], "-o", output)
    assert "in 8 frames" in said
    assert "did 6 frames" in said
    assert "in 8 frames" in (output / "photometry.html").read_text("utf-8")


def test_a_run_does_not_go_on_with_another_epsf(observed, plain, run, tmp_path):
    output = shutil.copytree(plain, tmp_path / "out")
    shutil.copy(run[0] / "model" / "epsf.fits", output / "model")
    before = contents(output)
    assert "its ePSF is no longer in" in epsf(*observed[0], "-o", output, status=1)
    assert contents(output) == before


def test_a_users_own_build_in_the_folder_is_not_replaced(observed, plain, tmp_path):
    shutil.copytree(plain / "model", tmp_path / "model")
    before = contents(tmp_path)
    assert "--overwrite" in epsf(*observed[0], "-o", tmp_path, status=1)
    assert contents(tmp_path) == before


@pytest.mark.lengthy
def test_workers_give_the_same_light_curves(observed, plain):
    assert_same_fluxes(measure(observed[0][:6], workers=2).lightcurves, plain)


@pytest.mark.lengthy
def test_each_chip_gets_its_own_epsf_and_keeps_it(tmp_path, never_builds):
    rng = np.random.default_rng(0)
    places = 20 + 20 * np.indices((4, 4)).reshape(2, -1).T + rng.uniform(-5, 5, (2, 16, 2))
    files = [tmp_path / f"{k}.fits" for k in range(6)]
    for k, path in enumerate(files):
        shift = rng.uniform(-2, 2, 2)
        hdus = [fits.PrimaryHDU(header=fits.Header({"MJD-OBS": 60000.0 + k, "GAIN": 1}))]
        for chip, sigma in enumerate((0.6, 0.9)):
            light = picture(places[chip] + shift, np.full(16, 1e5), (100, 100), sigma=sigma)
            hdus.append(fits.ImageHDU(rng.poisson(300 + light) * 1.0, name="SCI", ver=chip + 1))
        fits.HDUList(hdus).writeto(path)
    measure(files[:5], output=tmp_path / "out")
    never_builds()
    result = measure(files, output=tmp_path / "out")
    assert len(result.lightcurves) == 2 * 16 * 6
    # A point's noise is 0.4%. The other chip's ePSF would miss by far more.
    assert np.allclose(result.lightcurves["flux"], 1e5, rtol=0.02)


@pytest.mark.parametrize("options", [[], ["--format", "csv"], ["--overwrite", "--target", 900, 9]])
def test_a_releases_folder_is_kept_unless_a_run_replaces_it(observed, tmp_path, options):
    output = shutil.copytree(RELEASED, tmp_path / "out")
    before = contents(output)
    said = epsf(*observed[0][:3], "-o", output, *options, status=1)
    assert ("is in no frame" if "--overwrite" in options else "by another release") in said
    assert {path: path.read_bytes() for path in before} == before


def test_overwriting_a_releases_folder_leaves_nothing_of_it(observed, plain, tmp_path):
    output = shutil.copytree(RELEASED, tmp_path / "out")
    result = measure(observed[0][:6], output=output, overwrite=True)
    assert_same_fluxes(result.lightcurves, plain)
    # One name is a fingerprint of the ePSF, which two builds give only to round-off.
    names = [
        sorted(re.sub("epsf-[0-9a-f]+", "", str(path.relative_to(top))) for path in contents(top))
        for top in (output, plain)
    ]
    assert names[0] == names[1]


def test_a_rough_pixel_means_a_star_and_a_blank_place_is_measured(observed):
    files, truth = observed
    blank = wcs_of((0, 0)).pixel_to_world(8, 8)
    with pytest.warns(match="No star is within") as caught:
        result = measure(files[:3], EPSF, targets=[np.add(place(truth[5]), 3), blank])
    assert "the brightest star near it" in str(caught[0].message)
    assert "measured where it was given" in str(caught[1].message)
    star, nothing = (result.stars[result.stars["target"] == number][0] for number in (1, 2))
    assert place(star) == pytest.approx(place(truth[5]), abs=0.05)
    assert nothing["points"] == 3
    assert abs(nothing["flux"]) < 3 * nothing["flux_err"]


def test_a_target_that_a_catalogue_lacks_is_added(observed):
    files, truth = observed
    result = measure(files[:3], EPSF, catalogue=truth["x", "y"][:2], targets=place(truth[5]))
    assert result.stars["target"].tolist() == [0, 0, 1]
    assert len(set(result.lightcurves["star"])) == 3


def test_targets_that_cannot_be_meant_are_refused(observed, tmp_path):
    files, truth = observed
    with pytest.raises(ValueError, match="are one star"):
        measure(files[:2], EPSF, targets=[place(truth[5]), np.add(place(truth[5]), 0.5)])
    with pytest.raises(ValueError, match="A target is a pixel"):
        measure(files[:2], EPSF, targets=["Vega"])
    without_wcs = night(tmp_path, 2, with_wcs=False, side=3)[0]
    with pytest.raises(ValueError, match="The frames have no WCS"):
        measure(without_wcs, EPSF, targets=SkyCoord(0, -50, unit="deg"))


def test_a_result_and_its_pickle_plot_the_first_target(observed):
    files, truth = observed
    result = measure(files, EPSF, targets=place(truth[5]))
    (target,) = result.stars["star"][result.stars["target"] == 1]
    curve = result.lightcurves[result.lightcurves["star"] == target]
    del result.lightcurves, result.stars
    for each in (result, pickle.loads(pickle.dumps(result))):
        ax = each.plot(ax=Figure().subplots())
        times, fluxes = ax.lines[0].get_data()
        day = int(ax.get_xlabel().removeprefix("BJD (TDB) − "))
        assert np.allclose(day + times, curve["bjd_tdb"], rtol=0, atol=1e-8)
        assert np.allclose(fluxes, curve["flux"] / np.median(curve["flux"]), rtol=1e-12)
        assert each.lightcurves.as_array().tobytes() == result.lightcurves.as_array().tobytes()
    assert result.plot(3, ax=Figure().subplots()).get_title() == "Star 3"
    with pytest.raises(ValueError, match="No star with a light curve has the id 99"):
        result.plot(99)
