"""The summary's mean positions, magnitudes and aperture correction, against simulated truth."""

import pickle

import numpy as np
import pytest
from astropy.nddata import NDData
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net import frames
from epsf_net.frames._curves.positions import offsets_from_list
from epsf_net.frames._io.zero_points import header_zero_point
from epsf_net.frames._link import coordinates
from simulated import image_model, picture, table, wcs_of

SIGMA = 0.8
EPSF = image_model(table((45, 45), sigma=SIGMA))
# This share of each star's light is in a halo that the ePSF lacks, in the frames that have one.
HALO = 0.1


def field(count, turn=0.0, halo=0.0, headers=None, scales=(1, 1, 1)):
    """Frames about RA 0 that turn about their middle, and the stars in the first."""
    rng = np.random.default_rng(5)
    places = 18 + 18 * np.indices((6, 6)).reshape(2, -1).T + rng.uniform(-2, 2, (36, 2))
    stars = Table([*places.T, 10 ** rng.uniform(3.3, 5.3, 36)], names=("x", "y", "flux"))
    wcss = [wcs_of(rng.uniform(-438, -434, 2), 0.5 + turn * k) for k in range(count)]
    stars["ra"], stars["dec"] = wcss[0].pixel_to_world_values(*places.T)
    images = []
    for k, wcs in enumerate(wcss):
        at = np.transpose(wcs.world_to_pixel_values(stars["ra"], stars["dec"]))
        light = (1 - halo) * picture(at, stars["flux"], (126, 126), sigma=SIGMA)
        light += halo * picture(at, stars["flux"], (126, 126), sigma=2.5)
        pixels = rng.poisson(300 + scales[k] * light).astype(float)
        images.append(
            NDData(pixels, wcs=wcs, meta={"MJD-OBS": 6e4} | (headers[k] if headers else {}))
        )
    return images, stars


def measured(images, stars, **options):
    """The run, and the summary's row for each true star."""
    result = frames.measure(images, EPSF, gain=1, progress_bar=False, **options)
    summary = result.stars
    places = np.column_stack([summary["x"], summary["y"]])
    return result, summary[KDTree(places).query(np.column_stack([stars["x"], stars["y"]]))[1]]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_mean_positions_and_magnitudes_are_as_good_as_their_errors():
    images, stars = field(3, turn=np.pi / 2)
    assert np.ptp(stars["ra"]) > 359
    result, found = measured(images, stars)
    east = ((found["ra_fit"] - stars["ra"] + 180) % 360 - 180) * np.cos(np.radians(stars["dec"]))
    pulls = [
        (found["x_fit"] - stars["x"]) / found["x_err"],
        (found["y_fit"] - stars["y"]) / found["y_err"],
        3600 * east / found["ra_err"],
        3600 * (found["dec_fit"] - stars["dec"]) / found["dec_err"],
        (found["mag"] + 2.5 * np.log10(stars["flux"])) / found["mag_err"],
    ]
    # The RMS of 36 pulls is known to 12%, and the errors lean towards caution.
    for pull in pulls:
        assert 0.5 < rms(pull) < 1.4
    assert (found.meta["system"], found.meta["zp"]) == ("instrumental", 0)
    assert "dx" not in result.lightcurves.colnames + result.catalogues[0].colnames


def test_a_fit_in_a_turned_frame_is_kept_along_the_axes_of_the_first_frame():
    first, turned = wcs_of((0, 0)), wcs_of((3, 1), np.pi / 2)
    listed, moved = np.array([[480.0, 530.0]]), np.array([[480.3, 529.9]])
    seen = coordinates.to_pixels(turned, coordinates.from_pixels(first, moved), (1000, 1000))
    axes = coordinates.pixel_axes(first, listed)
    place = coordinates.from_pixels(first, listed)
    offsets, errors = offsets_from_list(turned, seen, np.array([[0.01, 0.05]]), place, axes)
    np.testing.assert_allclose(offsets, moved - listed, atol=1e-5)
    np.testing.assert_allclose(errors, [[0.05, 0.01]], atol=1e-5)


def test_a_headers_zero_point_gives_total_magnitudes_whatever_the_exposure(tmp_path):
    exposures = (10, 40, 30)
    cards = {"PHOTFLAM": 1e-19, "PHOTPLAM": 5475.4, "BUNIT": "ELECTRONS"}
    headers = [cards | {"EXPTIME": seconds} for seconds in exposures]
    images, stars = field(3, halo=HALO, headers=headers, scales=np.divide(exposures, 10))
    result, found = measured(images, stars, output=tmp_path, match_seeing=False, deep=False)
    # At this wavelength, AB and ST magnitudes are equal.
    true = -2.5 * np.log10(1e-19 * stars["flux"] / 10) - 21.10
    # The fit misses most of the halo. The limit is a few times the correction's noise.
    assert -2.5 * np.log10(1 - HALO / 2) < -found.meta["apcor"] < -2.5 * np.log10(1 - HALO)
    assert abs(np.median(found["mag"] - true)) < 0.015
    written = Table.read(tmp_path / "summary.fits").meta
    assert (written["SYSTEM"], written["APC_USED"]) == ("AB", True)
    del result.stars
    assert pickle.loads(pickle.dumps(result)).stars.meta == found.meta


def test_a_catalogues_zero_point_comes_first_and_outliers_do_not_move_it():
    images, stars = field(1, headers=[{"MAGZP": 20.0}])
    true = 27.3 - 2.5 * np.log10(stars["flux"])
    listed = Table([stars["x"], stars["y"], true], names=("x", "y", "mag"))
    listed["mag"][::5] += 1
    listed["mag"][1] = 99
    meta = measured([NDData(images[0].data, meta=images[0].meta)], stars, catalogue=listed)[1].meta
    assert (meta["zp_from"], meta["apc_used"]) == ("catalogue", False)
    assert abs(meta["zp"] - 27.3) < 3 * meta["zp_err"] < 0.01


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"PHOTFLAM": 1e-19, "PHOTPLAM": 5475.4, "BUNIT": "ELECTRONS/S"}, 26.4),
        ({"PHOTFLAM": 1e-19, "PHOTPLAM": 5475.4}, 31.4),
        ({"BUNIT": "MJy/sr", "PIXAR_SR": 3631e-16, "MAGZP": 20}, 25),
        # A pixel of 1e-4 degrees is 3.046e-12 sr.
        ({"BUNIT": "MJy/sr"}, -2.5 * np.log10(3.046e-6 / 3631)),
        ({"BUNIT": "nJy"}, 31.4),
        ({"BUNIT": "nanomaggy"}, 22.5),
        ({"FLUXMAG0": 1e12}, 30),
        ({"MAGZERO": 29.0, "MAGZPT": 25.0}, 29),
        ({"MAGZPT": 25.0}, 30),
        ({"MAGZPT": 25.0, "BUNIT": "ct s-1"}, 25),
        ({"MAGZP": 99.0, "PHOTZPT": 21.1, "BUNIT": "Jy/beam"}, None),
    ],
)
def test_the_zero_point_of_each_kind_of_header(cards, expected):
    frame = frames.Frame(data=np.zeros((2, 2)), header=cards, exposure=100, wcs=wcs_of((0, 0)))
    found = header_zero_point(frame)
    assert (found and found.value) == pytest.approx(expected, abs=1e-3)
