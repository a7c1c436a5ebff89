"""Artificial stars, against what is found of a simulated field's own stars."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.stats import mad_std
from astropy.table import Table
from click.testing import CliRunner
from scipy.spatial import KDTree

import epsf_net
from epsf_net import frames
from epsf_net._cli import main
from epsf_net.frames._artificial.recovery import Stars, recovered_magnitudes
from simulated import image_model, night, picture, table

EPSF = image_model(table())


@pytest.mark.filterwarnings("ignore:.*have no time")
def test_it_agrees_with_the_truth_of_a_field():
    """The two frames differ in scale, and have no WCS."""
    rng = np.random.default_rng(11)
    places = rng.uniform(-0.5, 179.5, (320, 2))
    mags = np.append(rng.uniform(-7, -5, 280), rng.uniform(-11, -8, 40))
    fluxes = 10 ** (-0.4 * mags)
    views = [(0.8, (0, 0)), (1.2, (0.4, -0.6))]
    images = [rng.poisson(300 + s * picture(places + d, fluxes, (180, 180))) for s, d in views]
    options = {"gain": 1, "progress_bar": False}
    found = frames.measure(images, EPSF, **options).stars
    distances, rows = KDTree(np.column_stack([found["x"], found["y"]])).query(places)
    misses = np.asarray(found["mag"][rows]) - mags
    is_found = (distances < 1) & (np.abs(misses) < 0.75)

    result = frames.completeness(images, EPSF, stars=320, mag_range=(-7, -5), **options)
    assert result["added"].sum() == 320
    # The range spans the limit of detection.
    assert result["completeness"][0] > 0.8 > 0.5 > result["completeness"][-1]
    for row in result:
        is_in_bin = (mags >= row["mag_min"]) & (mags < row["mag_max"])
        # Both shares are counts, so both have errors.
        error = row["completeness_err"] * np.sqrt(1 + row["added"] / is_in_bin.sum())
        assert abs(row["completeness"] - is_found[is_in_bin].mean()) < 3 * error
    # Of some 70 stars each, two scatters agree to about 20%, and two medians to 0.02 mag.
    brightest = misses[is_found & (mags > -7) & (mags < -6.5)]
    assert result["scatter"][0] == pytest.approx(mad_std(brightest), rel=0.4)
    assert result["bias"][0] == pytest.approx(np.median(brightest), abs=0.05)


def test_a_star_that_was_there_before_is_not_a_recovery():
    added = Stars(np.array([[0.0, 0, 0], [5, 0, 0], [9, 0, 0]]), np.array([20.0, 20, 20]))
    real = Stars(np.array([[0.3, 0, 0], [5.3, 0, 0]]), np.array([19.8, 23]))
    found = Stars(np.array([[0.3, 0, 0], [5.1, 0, 0], [9, 0, 0]]), np.array([19.7, 19.9, 21]))
    measured = recovered_magnitudes(added, real, found, radius=1)
    np.testing.assert_array_equal(measured, [np.nan, 19.9, np.nan])


def test_the_command_writes_a_table_and_a_plot_and_loses_nothing(tmp_path):
    (frame,), _ = night(tmp_path, 1, side=3)
    fits.setval(frame, "MAGZP", value=25.0)
    before = frame.read_bytes()
    epsf_net.write(EPSF, tmp_path / "epsf.fits", format="grid")
    output = tmp_path / "out"
    words = ["completeness", frame, "--epsf", tmp_path / "epsf.fits", "-o", output, "--stars", 40]
    done = CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    written = Table.read(output / "completeness.ecsv")
    # The limit is 4σ to 5σ, or some 250 counts.
    assert written.meta["mag50"] == pytest.approx(25 - 2.5 * np.log10(250), abs=0.75)
    assert (output / "completeness.png").read_bytes().startswith(b"\x89PNG")
    assert frame.read_bytes() == before
    assert "--overwrite" in CliRunner().invoke(main, [*map(str, words)]).output


@pytest.mark.parametrize("bad", [{"mag_range": (3, 3)}, {"mag_range": (3,)}, {"stars": 0}])
def test_a_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        frames.completeness(np.zeros((9, 9)), EPSF, **bad)
