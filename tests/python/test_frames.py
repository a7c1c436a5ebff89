"""Each step from a FITS file to cutouts."""

import dataclasses
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import Sip
from scipy.spatial import KDTree

from epsf_net import frames
from simulated import night, picture, wcs_of

IMAGE = np.random.default_rng(0).integers(40000, 50000, (20, 30)).astype(np.uint16)
INDEX = Path("/usr/share/astrometry/index-tycho2-10.littleendian.fits")


def written(path, *hdus, **cards):
    hdus = fits.HDUList([*hdus] or [fits.PrimaryHDU(IMAGE)])
    hdus[0].header.update({key.replace("__", "-"): value for key, value in cards.items()})
    hdus.writeto(path)
    return path


def scattered(count=40, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.uniform(12, 188, (count, 2))
    places = places[KDTree(places).query(places, 2)[0][:, 1] > 8]
    return places, rng.uniform(2e4, 1e5, len(places))


def exposed(places, fluxes, sky=100, shape=(200, 200), **known):
    light = picture(places, fluxes, shape) + sky
    return frames.Frame(data=np.random.default_rng(1).poisson(light).astype(float), gain=1, **known)


@pytest.mark.parametrize(
    ("name", "hdus"),
    [
        ("a.FIT", lambda: [fits.PrimaryHDU(IMAGE)]),
        ("a.fits.gz", lambda: [fits.PrimaryHDU(IMAGE[None])]),
        ("a.fits.fz", lambda: [fits.PrimaryHDU(), fits.CompImageHDU(IMAGE)]),
        (
            "a.FITS",
            lambda: [fits.PrimaryHDU(), fits.table_to_hdu(Table({"a": [1]})), fits.ImageHDU(IMAGE)],
        ),
    ],
)
def test_the_image_is_found(tmp_path, name, hdus):
    assert np.array_equal(frames.read_frame(written(tmp_path / name, *hdus())).data, IMAGE)


def test_errors_and_flags_come_with_their_chip(tmp_path):
    planes = {"ERR": 0 * IMAGE + 1, "SCI": IMAGE // 2, "DQ": np.eye(20, 30, dtype="u2")}
    hdus = [
        fits.ImageHDU(v * data, name=name, ver=v) for v in (1, 2) for name, data in planes.items()
    ]
    path = written(tmp_path / "a.fits", fits.PrimaryHDU(), *hdus)
    frame = frames.read_frame(path, hdu="SCI,2")
    assert np.array_equal(frame.data, IMAGE // 2 * 2)
    assert (frame.error.mean(), frame.mask.sum()) == (2, 20)
    with pytest.warns(AstropyUserWarning, match="has 2 images"):
        frames.read_frame(path)


def test_pixels_below_zero_with_no_stated_error_are_kept(tmp_path):
    data = np.random.default_rng(0).normal(0, 1, (100, 100))
    path = written(
        tmp_path / "a.fits", fits.PrimaryHDU(data), fits.ImageHDU(1.0 * (data > 0), name="ERR")
    )
    assert abs(frames.subtract_background(path).background.mean()) < 0.05


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE__OBS": "2023-02-25T12:00:00", "EXPTIME": 864},
        {"DATE__OBS": "2023-02-25", "TIME__OBS": "12:00:00", "EXPOSURE": 864},
        {"DATE__OBS": "2023-02-25T13:00:00+01:00", "MJD__OBS": 60000, "EXPTIME": 864},
        {"JD": 2460001.0, "EXPTIME": "864"},
        {"EXPSTART": 60000.5, "EXPEND": 60000.51, "EXPTIME": 864},
    ],
)
def test_the_time_is_the_middle_of_the_exposure(tmp_path, cards):
    frame = frames.read_frame(written(tmp_path / "a.fits", EGAIN=1.5, GAIN=120, **cards))
    assert (frame.time, frame.exposure, frame.gain) == pytest.approx(
        (60000.505, 864, 1.5), abs=1e-8
    )


def test_a_careless_header_still_gives_its_wcs(tmp_path):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CUNIT1": "degrees", "CUNIT2": "degrees"}
    cards |= {
        "CRVAL1": 10,
        "CRPIX1": 1,
        "CRPIX2": 1,
        "PC1_1": 1,
        "PC2_2": 1,
        "CD1_1": -1e-4,
        "CD2_2": 1e-4,
    }
    path = written(tmp_path / "a.fits", OBSERVER="x", **cards)
    path.write_bytes(path.read_bytes().replace(b"OBSERVER= 'x       '", b"obs ver = Zo\xe9 1 2   "))
    assert frames.read_frame(path).wcs.pixel_to_world_values(10, 0) == pytest.approx((9.999, 0))


@pytest.mark.parametrize("content", [b"", b"not FITS", 3500])
def test_an_unreadable_frame_is_named(tmp_path, content):
    path = written(tmp_path / "bad.fits")
    path.write_bytes(content if isinstance(content, bytes) else path.read_bytes()[:content])
    with pytest.raises(ValueError, match=r"bad\.fits"):
        frames.read_frame(path)


def test_calibration_undoes_bias_dark_and_flat():
    rng = np.random.default_rng(0)
    bias, current, response = rng.uniform([500, 0, 0.8], [510, 2, 1.2], (20, 30, 3)).transpose(
        2, 0, 1
    )

    def raw(light, seconds, hit=0):
        data = bias + current * seconds + response * light
        data[3, 4] += hit
        return frames.Frame(data=data, exposure=seconds)

    masters = frames.make_masters(
        bias=[raw(0, 0, hit) for hit in (0, 0, 9000)],
        dark=[raw(0, seconds) for seconds in (100, 300, 100)],
        flat=[raw(level, 5) for level in (1e4, 2e4, 3e4)],
    )
    assert np.allclose(
        frames.calibrate(raw(IMAGE, 60), **masters).data, IMAGE * np.median(response)
    )
    with pytest.raises(ValueError, match="its shape is"):
        frames.calibrate(np.ones((9, 9)), **masters)
    with pytest.warns(AstropyUserWarning, match="takes a bias"):
        frames.calibrate(raw(IMAGE, 60), **frames.make_masters(dark=raw(0, 100)))


@pytest.mark.parametrize(("method", "tolerance"), [("gaussian", 1.5), ("mesh", 4)])
def test_the_sky_and_its_noise_are_found_under_stars(method, tolerance):
    y, x = np.indices((200, 200))
    sky, (places, fluxes) = 400 + 30 * np.sin(x / 50) * np.cos(y / 60), scattered()
    frame = frames.subtract_background(exposed(places, fluxes, sky), method=method)
    miss = (frame.background - sky)[tuple(np.rint(places).astype(int).T[::-1])]
    assert np.sqrt(np.mean(miss**2)) < tolerance  # the noise of a filter of 6.8 pixels is 0.9
    assert np.median(frame.background_rms) == pytest.approx(20, rel=0.05)


def test_stars_are_detected_and_hot_pixels_and_nans_are_not():
    places, fluxes = scattered()
    frame = exposed(places, fluxes)
    frame.data[[3, 5], [100, 50]] = 1e4, np.nan
    found = frames.detect_stars(frame)
    distances, nearest = KDTree(places).query(np.column_stack([found["x"], found["y"]]))
    assert sorted(nearest) == [*range(len(places))]
    assert distances.max() < 0.05
    assert found.meta["fwhm"] == pytest.approx(1.6, abs=0.1)


@pytest.mark.parametrize("how", ["wcs", "corrected wcs", "star patterns"])
def test_frames_are_linked(how):
    places, fluxes = scattered(60)
    first, second = wcs_of((-400, -400)), wcs_of((-395, -403), angle=0.5)
    if how == "wcs":
        terms = np.diag([0, 4e-4, 0.0])
        second.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
        second.sip = Sip(terms, -terms, None, None, second.wcs.crpix)
    moved = np.column_stack(second.world_to_pixel_values(*first.pixel_to_world_values(*places.T)))
    if how == "corrected wcs":
        second.wcs.crpix += 7
    pair = [exposed(places, fluxes, wcs=first), exposed(moved, fluxes, wcs=second)]
    if how == "star patterns":
        pair[1] = dataclasses.replace(pair[1], data=pair[1].data[:, ::-1], wcs=None)
    links = frames.link_frames(pair)
    assert links.frames["link"][1] == how
    assert len(links.stars) == len(places)
    assert np.sum(links.stars["detections"] == 2) >= np.all(abs(moved - 99.5) < 98, axis=1).sum()


def test_two_stars_are_enough_to_link_by_a_shift():
    places = np.array([(50.0, 60), (140, 90)])
    links = frames.link_frames([exposed(places + shift, [5e4, 3e4]) for shift in (0, 4.3)])
    assert links.stars["detections"].tolist() == [2, 2]


def test_each_cut_gives_its_reason():
    places = 30.0 + 28 * np.indices((6, 6)).reshape(2, -1).T
    places[0], places[1] = (2, 100), places[2] + (3.5, 0)
    fluxes, night = np.full(36, 5e4), []
    fluxes[3:6] = 1e6, 3e3, 450
    for number, sigma in enumerate([0.6, 0.6, 0.6, 0.6, 0.9]):
        fluxes[6] = 5e4 * (number == 0)
        light = picture(places + 0.1 * number, fluxes, (200, 200), sigma=sigma)
        data = np.random.default_rng(number).poisson(light + 20).astype(float)
        night.append(
            frames.Frame(data=data, saturated=data > 6e4, gain=1, wcs=wcs_of([0.1 * number] * 2))
        )
    links = frames.link_frames(night)
    chosen = frames.select_stars(links, region=(0, 160, 0, 200), flux_range=(1e4, 1e7), min_snr=30)
    nearest = KDTree(np.column_stack([links.stars["x"], links.stars["y"]])).query(places)[1]
    assert chosen.stars["reason"][nearest[[*range(8), 35]]].tolist() == [
        *("edge", "blended", "blended", "saturated", "flux range", "low signal", "few frames"),
        *("", "region"),
    ]
    assert chosen.frames["reason"].tolist() == ["", "", "", "", "seeing"]
    assert frames.select_stars(links, varying=["frame"]).frames["reason"][4] == ""


def test_cutouts_are_linked_views_of_the_stars(tmp_path):
    files, truth = night(tmp_path, 3, with_wcs=False)
    stars = frames.cut_out_stars(files, frames.select_stars(frames.link_frames(files)))
    assert {len(star) for star in stars} == {3}
    centers = [star.all_stars[0].center for star in stars]
    assert KDTree(np.column_stack([truth["x"], truth["y"]])).query(centers)[0].max() < 0.05
    assert len(stars) == len(truth)


@pytest.mark.lengthy
@pytest.mark.skipif(
    not (INDEX.exists() and shutil.which("solve-field")), reason="needs astrometry.net"
)
def test_astrometry_net_solves_a_field_of_tycho_stars(tmp_path):
    query = [
        "query-starkd",
        "-r",
        "120",
        "-d",
        "20",
        "-R",
        "3",
        "-T",
        "-o",
        tmp_path / "s.fits",
        INDEX,
    ]
    subprocess.run(query, check=True, capture_output=True)
    sky, wcs = Table.read(tmp_path / "s.fits"), wcs_of((-250, -250), angle=0.3)
    wcs.wcs.crval, wcs.wcs.cd = (120, 20), 80 * wcs.wcs.cd
    places = np.column_stack(wcs.world_to_pixel_values(sky["RA"], sky["DEC"]))
    frame = exposed(places, 1e4 * 10 ** (0.4 * (9 - sky["MAG_VT"])), shape=(500, 500))
    solved = frames.solve_wcs(frame).wcs
    assert solved.pixel_to_world(100, 300).separation(wcs.pixel_to_world(100, 300)).arcsec < 5
