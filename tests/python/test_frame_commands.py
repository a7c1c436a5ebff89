"""`epsf build` and `epsf measure`, from files to files."""

import dataclasses
import re
import shutil
import subprocess
import typing
from pathlib import Path

import click
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner
from scipy.spatial import KDTree

from epsf_net import frames, read, write
from epsf_net._base import photutils_versions
from epsf_net._cli import main
from epsf_net._cli.reporting import with_flags
from epsf_net.frames._crowd import exposure
from epsf_net.frames._epsf import held_out, variables
from epsf_net.frames._io import cells, chips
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
    # The sky has 300 counts. Its estimate from some hundred pixels is good to about 1.
    assert np.allclose(curves["sky"], 300, atol=6)
    ratios = np.reshape(curves["aperture_flux"], (-1, 4)) / np.array(true["flux"])[:, None]
    pulls = (ratios / np.median(ratios) - 1).ravel() * curves["flux"] / curves["aperture_flux_err"]
    assert 0.75 < np.std(pulls) < 1.25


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


def quick_build(files, **options):
    fixed = dict.fromkeys(["field_degree", "flux_degree", "frame_modes", "distortion_degree"], 0)
    return frames.build(files, oversampling=2, progress_bar=False, **fixed, **options)


def fail_with(kind):
    def fail(*_, **__):
        raise kind("a bug")

    return fail


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("plane", ["frame", "flat"])
def test_one_pixel_that_is_not_finite_spoils_no_flux(tmp_path, model, plane, value):
    files, truth = night(tmp_path, 1, side=3)
    # An array has no header, and so no gain.
    planes = {"frame": fits.getdata(files[0]), "flat": np.ones((96, 96))}
    planes[plane][2, 2] = value
    options = {"flat": planes["flat"], "saturation": 1e9, "progress_bar": False}
    stars = frames.measure(planes["frame"], model, **options).stars
    # The photon noise of the faintest star is 0.7%.
    assert np.allclose(np.sort(stars["flux"]), np.sort(truth["flux"]), rtol=0.03)
    assert np.all(stars["flux_err"] > 0)


def test_one_view_without_a_signal_to_noise_ratio_hides_no_variable():
    stars = np.repeat(np.arange(20), 6)
    residuals = np.random.default_rng(0).normal(0, np.where(stars == 7, 0.3, 0.01))
    snr = np.full(len(stars), 100.0)
    snr[0] = np.nan
    assert variables.find_variables(stars, residuals, snr, None).tolist() == [7]


def test_one_source_without_a_flux_spoils_no_other(tmp_path):
    files = night(tmp_path, 2, side=3)[0]
    sources = [frames.detect_stars(path) for path in files]
    sources[1]["flux"][4] = np.nan
    assert np.isfinite(frames.link_frames(files, sources=sources).stars["flux"]).sum() == 8


def test_a_run_that_measures_nothing_fails(tmp_path, model, monkeypatch):
    monkeypatch.setattr(exposure, "pixels_to_fit", lambda frame: np.nan * frame.data)
    files = night(tmp_path, 1, side=3)[0]
    output = epsf("measure", *files, "--epsf", model, "-o", tmp_path / "out", status=1)
    assert "No flux could be measured" in output
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:No star of the catalogue is at")
def test_a_run_whose_listed_stars_are_all_masked_fails(tmp_path, model):
    files, truth = night(tmp_path, 1, side=3)
    image = fits.getdata(files[0])
    x, y = round(truth["x"][4]), round(truth["y"][4])
    image[y - 7 : y + 8, x - 7 : x + 8] = np.nan
    with pytest.raises(ValueError, match="No flux could be measured"):
        frames.measure(image, model, catalogue=truth[4:5], progress_bar=False)


@pytest.mark.parametrize("command", ["build", "measure", "compare"])
def test_a_failed_command_leaves_no_new_folder(tmp_path, model, command):
    (tmp_path / "broken.fits").write_text("SIMPLE")
    (tmp_path / "mine").mkdir()
    output = tmp_path / "mine" / "new" / "out"
    options = {
        "build": ["-o", output],
        "measure": ["-o", output, "--epsf", model],
        "compare": ["--figure", output / "figure.png"],
    }
    assert "No frame" in epsf(command, tmp_path / "broken.fits", *options[command], status=1)
    assert [*(tmp_path / "mine").iterdir()] == []


def test_messages_name_the_flag(tmp_path, model):
    files = night(tmp_path, 1, side=3)[0]
    build = ["build", *files, "-o", tmp_path / "out"]
    measure = ["measure", *files, "--epsf", model, "-o", tmp_path / "out"]
    assert "Error: --size must be odd" in epsf(*build, "--size", 8, status=1)
    assert "Error: --flux-range must" in epsf(*build, "--flux-range", 2, 1, status=1)
    assert "Error: --background-sigma must" in epsf(*build, "--background-sigma", 2e3, status=1)
    assert "Error: --fit-shape must be odd" in epsf(*measure, "--fit-shape", 4, status=1)
    fits.append(files[0], fits.getdata(files[0]))
    assert "Choose one with --hdu." in epsf(*measure)


def test_only_the_names_of_arguments_become_flags():
    plain = "Cannot use a/min_snr, min_snr.fits or a_file: its size is 3, or star_info must be."
    with click.Context(main.commands["build"]):
        assert with_flags(plain) == plain
        advice = 'Try frame_modes="auto", method="paper" or field_degree.'
        assert with_flags(advice) == "Try --frame-modes auto, --method paper or --field-degree."


@pytest.mark.filterwarnings("ignore:The data are too few")
@pytest.mark.parametrize("kind", [IndexError, TypeError, ValueError])
def test_a_bug_of_ours_is_not_put_down_to_the_input(tmp_path, monkeypatch, kind):
    files, truth = night(tmp_path, 1, side=3)
    for module, name, call in [
        (held_out, "in_seeing_of", lambda: quick_build(files)),
        (chips, "with_flags", lambda: frames.read_frame(files[0])),
        (cells, "numbers", lambda: frames.read_catalogue(truth)),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(module, name, fail_with(kind))
            with pytest.raises(kind, match=r"^a bug$"):
                call()


@pytest.mark.filterwarnings("ignore:The data are too few")
def test_too_few_stars_or_a_failure_of_photutils_is_a_note(tmp_path, monkeypatch):
    files, truth = night(tmp_path, 1, side=3)
    with pytest.warns(match="This ePSF could not be judged: It takes 6 stars"):
        assert quick_build(files, catalogue=truth[:5]).validation is None
    monkeypatch.setattr(photutils_versions.Builder, "__call__", fail_with(AttributeError))
    with pytest.warns(match="The ePSF of photutils .* could not be judged: a bug"):
        assert quick_build(files, compare=True).validation is not None


def test_held_out_frames_share_one_image_and_not_their_pixels(tmp_path, monkeypatch):
    images = []
    lit_pixels = []
    in_seeing_of = held_out.in_seeing_of

    def watched(field, image, error, places):
        images.append(image)
        lit_pixels.append(np.count_nonzero(error))
        return in_seeing_of(field, image, error, places)

    monkeypatch.setattr(held_out, "in_seeing_of", watched)
    files, truth = night(tmp_path, 3, side=3)
    quick_build(files, catalogue=truth, size=7)
    assert all(image is images[0] for image in images)
    assert lit_pixels == [9 * 7**2] * 9


def test_a_star_that_is_listed_twice_is_warned_of(tmp_path):
    files, truth = night(tmp_path, 1, side=3)
    truth.add_row([truth["x"][2] + 0.3, truth["y"][2], 1])
    with pytest.warns(match="2 stars of the catalogue are within .* first 3 and 10"):
        frames.link_frames(files, catalogue=truth)


def test_a_build_from_two_fields_explains_the_missing_offsets(tmp_path):
    files = night(tmp_path, 2, side=3)[0]
    fits.setval(files[1], "CRVAL2", value=fits.getval(files[1], "CRVAL2") - 5)
    result = quick_build(files)
    assert np.isnan(result.links.frames["dx"]).tolist() == [False, True]
    assert re.search(r"another field.*1\.fits.*dx and dy are NaN", " ".join(repr(result).split()))


@pytest.mark.filterwarnings("ignore:The data are too few")
def test_the_report_writes_hundreds_without_an_exponent(tmp_path):
    result = quick_build(night(tmp_path, 1, side=3)[0])
    slow = dataclasses.replace(result._judged["epsf-net"], seconds=123.0)
    rough = dataclasses.replace(result.result, position_error=0.34)
    page = dataclasses.replace(result, result=rough, _judged={"epsf-net": slow})._repr_html_()
    assert "&gt;120&lt;" in page
    assert "340 millipixels" in page


def test_every_public_signature_has_types_that_resolve():
    for name in frames.__all__:
        thing = getattr(frames, name)
        hints = typing.get_type_hints(thing.__init__ if name == "Photometry" else thing)
        assert hints
        assert typing.Any not in hints.values()


def test_an_unknown_option_is_refused(model):
    with pytest.raises(TypeError, match="no option 'treshold'"):
        frames.build([], treshold=3)
    with pytest.raises(TypeError, match="no option 'min_snr'"):
        frames.measure([], model, min_snr=3)
