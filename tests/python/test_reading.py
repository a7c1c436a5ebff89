"""Frames as instruments and pipelines write them: planes, flags, times, maps and series."""

import pickle
from pathlib import Path

import astropy
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from astropy.wcs.wcsapi import HighLevelWCSWrapper

from epsf_net import frames
from epsf_net.frames._io import chips
from epsf_net.frames._io.frame import bad_pixels
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._io.reading import ReadingOptions, as_frame

SKY = np.random.default_rng(0).normal(100, 2, (40, 50)).astype("f4")
ONES = np.ones_like(SKY)
TAN = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 0.0, "CRVAL2": 0.0}
TAN |= {"CRPIX1": 1.0, "CRPIX2": 1.0, "CD1_1": 1e-3, "CD2_2": 1e-3}
# A double holds an MJD to a microsecond. This is ten times that, in days.
ROUND_OFF = 1e-10


def image(data, name=None, cards=()):
    hdu = fits.ImageHDU(data, name=name)
    hdu.header.update(cards)
    return hdu


def table(name, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


@pytest.fixture
def write(tmp_path):
    def written(*hdus, cards=(), data=None, name="a.fits"):
        primary = fits.PrimaryHDU(data)
        primary.header.update(cards)
        fits.HDUList([primary, *hdus]).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("name", "value", "cards"),
    [
        *[(name, 2, {}) for name in ("ERR", "Error map", "STDDEV", "UNCERTAINTY", "SCI_RMS")],
        *[(name, 4, {}) for name in ("VAR", "VARIANCE", "STAT")],
        *[(name, 0.25, {}) for name in ("IVAR", "INVVAR", "INV_VAR", "WHT", "WEIGHT", "WGT")],
        ("UNCERT", 0.25, {"UTYPE": "InverseVariance"}),
        (None, 4, {"EXTTYPE": "VARIANCE"}),
    ],
)
def test_every_kind_of_uncertainty_gives_sigma(write, name, value, cards):
    (frame,) = frames.read_frames(write(image(value * ONES, name, cards), image(SKY, "IMAGE")))
    assert np.array_equal(frame.data, SKY)
    assert np.all(frame.error == 2)


def test_weights_in_seconds_are_scaled_and_gain_the_stars_noise(write):
    seconds = np.where(np.arange(200) < 100, 100.0, 400) * np.ones((200, 1))
    data = np.random.default_rng(1).normal(0, 20 / np.sqrt(seconds))
    data[50, 50] = 1e4
    seconds[3, 4] = 0
    frame = frames.read_frame(write(image(data, "SCI"), image(seconds, "WHT"), cards={"GAIN": 4}))
    # The scatter of 20,000 pixels is known to 1%.
    assert np.median(frame.error[:, :100]) == pytest.approx(2, rel=0.04)
    assert np.median(frame.error[:, 100:]) == pytest.approx(1, rel=0.04)
    assert frame.error[50, 50] == pytest.approx(np.sqrt(1e4 / 4 + 4), rel=1e-3)
    assert np.argwhere(bad_pixels(frame)).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    "names",
    [
        "CCD1 ERR1 CCD2 ERR2",
        "CCD1 CCD2 ERR_CCD2 ERR_CCD1",
        "A1.SCI A1.RMS B2.RMS B2.SCI",
        "SCI1 SCI2 ERR1 ERR2 BKG",
    ],
)
def test_each_chip_gets_the_errors_of_its_name(write, names):
    hdus = [image(ONES * (2 if "2" in name else 1), name) for name in names.split()]
    found = frames.read_frames(write(*hdus))
    assert [(frame.data[0, 0], frame.error[0, 0]) for frame in found] == [(1, 1), (2, 2)]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_chips_of_one_name_get_their_errors_by_order(write, order):
    hdus = [image(k * ONES, name) for k in (1, 2) for name in ("SCI", "ERR")]
    found = frames.read_frames(write(*[hdus[k] for k in order]))
    assert [(frame.data[0, 0], frame.error[0, 0]) for frame in found] == [(1, 1), (2, 2)]
    assert len({frame.name for frame in found}) == 2


def test_hst_chips_know_their_places(write):
    hdus = [
        image(SKY + k, "SCI", {"EXTVER": k, "CCDCHIP": 3 - k, "LTV1": -300.0, "LTV2": -20.0})
        for k in (1, 2)
    ]
    path = write(*hdus, cards={"INSTRUME": "WFC3", "DETECTOR": "UVIS", "FLATCORR": "COMPLETE"})
    references = pickle.loads(pickle.dumps(list_frames(path)))
    second = as_frame(references[1])
    assert (second.name, second.chip, second.detector_id) == (f"{path}[SCI,2]", "SCI,2", 2)
    assert (second.offset, second.flat_fielded) == ((300, 20), True)
    assert np.array_equal(second.data, SKY + 2)
    assert list_frames(path, ReadingOptions(hdu=second.chip)) == [path]


def test_real_hst_files_hold_chips_or_exposures():
    folder = Path(astropy.__file__).parent / "io/fits/tests/data"
    if not (folder / "test0.fits").exists():
        pytest.skip("astropy's test data are not installed")
    wfpc2 = frames.read_frames(folder / "test0.fits")
    assert [frame.detector_id for frame in wfpc2] == [1, 2, 3, 4]
    stis = frames.read_frames(folder / "o4sp040b0_raw.fits")
    assert [(frame.chip, frame.flat_fielded) for frame in stis] == [(None, False)] * 2
    assert stis[1].time > stis[0].time


RUBIN = {"MP_BAD": 2, "MP_SAT": 0, "MP_INTRP": 1, "HIERARCH MP_DETECTED": 5}
NEW_RUBIN = {"MSKN0000": "SATURATED", "MSKM0000": 8, "MSKN0001": "COSMIC_RAY", "MSKM0001": 2}


@pytest.mark.parametrize(
    ("cards", "bad", "saturated", "harmless"),
    [
        ({"INSTRUME": "ACS", "DETECTOR": "WFC"}, [4, 16, 4096, 272], [256, 2048, 320], [64]),
        ({"INSTRUME": "WFC3", "DETECTOR": "IR"}, [4, 512], [256], [2048, 8192]),
        ({"INSTRUME": "WFPC2"}, [2, 256], [8], [1024]),
        ({"TELESCOP": "JWST"}, [1, 513, 2051], [3], [2, 4, 6, 2**31]),
        ({"INSTRUME": "DECam"}, [1, 16], [2, 34], [32]),
        ({"TELESCOP": "Gemini-North"}, [1, 2, 8], [4], []),
        ({"ORIGIN": "LCOGT"}, [1, 8], [2], []),
        (RUBIN, [4, 2, 36], [1, 35], [32]),
        (NEW_RUBIN, [2], [8], [1, 32]),
        ({}, [1, 2, 256, 2**31], [], []),
    ],
)
def test_flags_mean_what_their_makers_say(write, cards, bad, saturated, harmless):
    flags = np.zeros(SKY.shape, "u4")
    flags[0, : len(bad + saturated + harmless)] = bad + saturated + harmless
    planes = [image(SKY, "SCI", cards), image(flags, "DQ", cards)]
    frame = frames.read_frame(write(*planes))
    assert flags[frame.mask].tolist() == bad
    assert ([] if frame.saturated is None else flags[frame.saturated].tolist()) == saturated


@pytest.mark.parametrize(
    ("bits", "bad"), [(0, []), (20, [4, 16]), ("4,64", [4, 64]), ("~4", [16, 64, -(2**15)])]
)
def test_an_option_chooses_the_bad_bits(write, bits, bad):
    flags = np.zeros(SKY.shape, "i2")
    flags[0, :5] = 4, 16, 64, 256, -(2**15)
    path = write(image(SKY, "SCI"), image(flags, "DQ"), cards={"TELESCOP": "HST"})
    frame = frames.read_frame(path, bad_bits=bits)
    assert (flags[frame.mask].tolist(), flags[frame.saturated].tolist()) == (bad, [256])
    with pytest.raises(ValueError, match="bad_bits"):
        frames.read_frame(path, bad_bits="hot")


@pytest.mark.parametrize(("zero", "scale", "blank"), [(32768, 1, -32768), (0, 1, 0), (5, 0.5, 7)])
def test_blank_is_the_stored_value(tmp_path, zero, scale, blank):
    stored = np.full((20, 20), 100, ">i2")
    stored[3, 4] = blank
    header = fits.PrimaryHDU(stored).header
    header.update(BZERO=zero, BSCALE=scale, BLANK=blank)
    path = tmp_path / "a.fits"
    path.write_bytes(header.tostring().encode() + stored.tobytes().ljust(2880, b"\0"))
    frame = frames.read_frame(path)
    assert np.argwhere(bad_pixels(frame)).tolist() == [[3, 4]]
    assert frame.data[0, 0] == zero + 100 * scale


def test_shifted_bits_are_counted_and_their_limit_is_saturation(write):
    counts = 16 * SKY.astype("u2")
    counts[5, 5] = 16 * 4095
    frame = frames.read_frame(write(data=counts))
    assert (frame.unused_bits, np.argwhere(frame.saturated).tolist()) == (4, [[5, 5]])
    assert frames.read_frame(write(data=counts + 1)).unused_bits == 0
    assert frames.read_frame(write(data=0 * counts + 1024)).unused_bits == 0


NOON = "2023-02-25T12:00:00"


@pytest.mark.parametrize(
    ("cards", "seconds", "source", "scale"),
    [
        ({"MJD-OBS": 60000.501, "DATE-OBS": "2023-02-25T05:01:10.5-0700"}, 80.5, "DATE-OBS", "UTC"),
        ({"MJD-OBS": 60000.5000125, "DATE-OBS": NOON}, 11.08, "MJD-OBS", "UTC"),
        ({"MJD-OBS": 60000.501, "DATE-OBS": "2023-02-25T05:01:10.5"}, 96.4, "MJD-OBS", "UTC"),
        ({"MJD-AVG": 60000.5, "DATE-OBS": "2023-02-25T12:00:03"}, 13, "DATE-OBS", "UTC"),
        ({"DATE-OBS": NOON, "TIME-OBS": "12:00:00.25"}, 10.25, "DATE-OBS with TIME-OBS", "UTC"),
        ({"DATE-OBS": NOON, "DATE-END": "2023-02-25T12:01:00"}, 30, "DATE-OBS and DATE-END", "UTC"),
        ({"DATE-OBS": NOON, "UTEND": "00:00:00"}, 21600, "DATE-OBS and UTEND", "UTC"),
        ({"DATE-END": NOON}, -10, "DATE-END", "UTC"),
        ({"DATE-AVG": NOON, "TIMESYS": "TAI"}, 0, "DATE-AVG", "TAI"),
        ({"DATE-OBS": NOON, "TIMESYS": "TDB", "TELESCOP": "TESS"}, 10, "DATE-OBS", "UTC"),
        ({"TSTART": 5, "TSTOP": 25, "MJDREF": 60000.5, "TIMESYS": "TT"}, 15, "TSTART", "TT"),
    ],
)
def test_the_most_precise_time_is_used_and_named(write, cards, seconds, source, scale):
    frame = frames.read_frame(write(data=SKY, cards=cards | {"EXPTIME": 20}))
    assert frame.time == pytest.approx(60000.5 + seconds / 86400, abs=ROUND_OFF)
    assert frame.time_cards.startswith(source)
    assert frame.time_scale == scale


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV"},
        {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_2_0": 1e-3},
        {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "A_2_0": 1e-3},
    ],
)
def test_a_distortion_in_pv_cards_is_applied_once(write, more):
    cards = TAN | {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 1.0} | more
    if "A_2_0" in more:
        cards |= {"A_ORDER": 2, "B_ORDER": 2}
    wcs = pickle.loads(pickle.dumps(frames.read_frame(write(data=SKY, cards=cards)).wcs))
    # Both forms take ξ to ξ + ξ², in degrees. The projection itself adds 1e-8.
    assert wcs.all_pix2world(40, 0, 0)[0] == pytest.approx(0.04 + 0.04**2, abs=1e-7)


def test_a_wcs_that_is_not_of_fits_is_kept():
    sip = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
    truth = WCS(fits.Header(TAN | sip | {"CRVAL2": 70.0, "A_2_0": 1e-3, "B_1_2": 1e-5}))
    # The wrapper has only the interface that a gWCS shares with astropy's WCS.
    wcs = as_frame(NDData(SKY, wcs=HighLevelWCSWrapper(truth))).wcs
    x, y = np.random.default_rng(0).uniform(0, 39, (2, 20))
    miss = wcs.pixel_to_world(x, y).separation(truth.pixel_to_world(x, y))
    assert miss.deg.max() < 1e-3 * 1e-3  # a thousandth of a pixel


def test_jwst_integrations_are_a_series(write):
    cube = SKY + np.arange(3, dtype="f4")[:, None, None]
    flags = np.zeros(cube.shape, "u4")
    flags[1, 2, 3] = 1
    cards = {"TELESCOP": "JWST", "DETECTOR": "NRCB2", "NINTS": 9, "INTSTART": 4, "SUBSTRT1": 65}
    path = write(
        image(1.02 * ONES, "AREA"),
        image(cube, "SCI", {"BUNIT": "MJy/sr"}),
        image(cube / 50, "ERR"),
        image(flags, "DQ"),
        image(cube, "VAR_POISSON"),
        table(
            "INT_TIMES", integration_number=np.arange(1, 10), int_mid_MJD_UTC=6e4 + np.arange(1, 10)
        ),
        cards=cards | {"EFFINTTM": 5.0, "EFFEXPTM": 45.0},
    )
    found = frames.read_frames(path)
    assert [frame.time for frame in found] == [60004, 60005, 60006]
    assert [frame.mask.sum() for frame in found] == [0, 1, 0]
    last = found[2]
    assert np.array_equal([last.data, last.error, last.area], [cube[2], cube[2] / 50, 1.02 * ONES])
    assert (last.exposure, last.detector_id, last.offset) == (5, 6, (64, 0))
    assert (last.chip, last.flat_fielded) == (None, True)


@pytest.mark.parametrize(
    ("cards", "first", "step"),
    [
        ({}, 5, 10),
        ({"KCT": 12.0}, 5, 12),
        ({"DATE-END": "2023-02-25T12:01:10"}, 5, 15),
        ({"CTYPE3": "TIME", "CRPIX3": 1, "CRVAL3": 1.0, "CDELT3": 2.0, "CUNIT3": "min"}, 60, 120),
    ],
)
def test_the_planes_of_a_cube_have_their_own_times(write, cards, first, step):
    cube = np.array([SKY + 40000 + k for k in range(5)], "u2")
    path = write(data=cube, cards=TAN | cards | {"DATE-OBS": NOON, "EXPTIME": 10})
    found = frames.read_frames(path)
    expected = 60000.5 + (first + step * np.arange(5)) / 86400
    assert [frame.time for frame in found] == pytest.approx(expected, abs=ROUND_OFF)
    assert np.array_equal([frame.data for frame in found], cube)
    assert found[4].wcs.pixel_to_world_values(1, 0)[0] == pytest.approx(1e-3)
    with pytest.warns(AstropyUserWarning, match="has 5 images"):
        frames.read_frame(path)


def test_a_series_is_parsed_once_and_again_if_it_changes(write, monkeypatch):
    loads = []
    load_chip = chips.load_chip
    monkeypatch.setattr(chips, "load_chip", lambda *given: loads.append(1) or load_chip(*given))
    for count in (5, 6):
        path = write(data=np.array([SKY + count] * count), name="a.fits.gz")
        assert [frame.data[0, 0] for frame in frames.read_frames(path)] == [
            SKY[0, 0] + count
        ] * count
    assert len(loads) == 2


def test_a_cube_that_is_cut_short_is_one_fault(write):
    path = write(data=np.array([SKY] * 5))
    path.write_bytes(path.read_bytes()[:20000])
    assert list_frames(path) == [path]
    with pytest.raises(ValueError, match="cut short"):
        frames.read_frame(path)


def test_a_target_pixel_file_is_a_series_without_its_gaps(write):
    flux = SKY + np.arange(4, dtype="f4")[:, None, None]
    flux[1] = np.nan
    pixels = table(
        "PIXELS",
        TIME=[1.0, 2, np.nan, 4],
        FLUX=flux,
        FLUX_ERR=flux / 50,
        QUALITY=[0, 0, 0, 32],
        POS_CORR1=[0, 0, 0, 0.5],
        POS_CORR2=[0, 0, 0, -0.25],
    )
    pixels.header.update(BJDREFI=2457000, BJDREFF=0.0, TIMEDEL=0.01, DEADC=0.5, EXPOSURE=20.0)
    for axis, kind in ((1, "RA---TAN"), (2, "DEC--TAN")):
        pixels.header.update({f"{axis}CTYP2": kind, f"{axis}CRPX2": 3, f"{axis}CRVL2": 10})
        pixels.header[f"{axis}CDLT2"] = 0.005
    aperture = image(ONES.astype("i4"), "APERTURE")
    first, last = frames.read_frames(write(pixels, aperture, cards={"TELESCOP": "TESS"}))
    assert (first.time, last.time, last.time_scale) == (57000.5, 57003.5, "barycentric TDB")
    assert (first.quality, last.quality, last.exposure, last.gain) == (0, 32, 432, 432)
    assert np.array_equal([last.data, last.error], [flux[3], flux[3] / 50])
    assert last.wcs.world_to_pixel_values(10, 10) == pytest.approx((2.5, 1.75))
    with pytest.raises(ValueError, match="no two-dimensional image"):
        frames.read_frame(write(table("LIGHTCURVE", TIME=[1.0], FLUX=[1.0]), aperture))


@pytest.mark.parametrize("axis", [0, 2])
def test_a_colour_cube_needs_a_plane(write, axis):
    path = write(data=np.stack([SKY, 2 * SKY, 3 * SKY], axis))
    assert list_frames(path) == [path]
    with pytest.raises(ValueError, match=r"colour cube of 3 planes\. Choose one with `plane`"):
        frames.read_frame(path)
    assert np.array_equal(frames.read_frame(path, plane=1).data, 2 * SKY)
    with pytest.raises(ValueError, match="planes are 0 to 2"):
        frames.read_frame(path, plane=3)


@pytest.mark.parametrize("bad_bits", ["4,16", 0])
def test_chosen_bits_leave_the_saturation_of_a_ramp(write, bad_bits):
    flags = np.zeros(SKY.shape, "u4")
    flags[0, :2] = [3, 2]
    path = write(image(SKY, "SCI"), image(flags, "DQ"), cards={"TELESCOP": "JWST"})
    assert np.argwhere(frames.read_frame(path, bad_bits=bad_bits).saturated).tolist() == [[0, 0]]


def test_a_level_adds_to_the_saturated_pixels_of_a_frame():
    frame = frames.Frame(data=SKY, saturated=SKY < 96)
    found = as_frame(frame, options=ReadingOptions(saturation=104)).saturated
    assert np.array_equal(found, (SKY < 96) | (SKY >= 104))


@pytest.mark.parametrize(("width", "is_saturated"), [(1024, True), (4096, False)])
def test_the_level_of_skycam_goes_with_its_camera(write, width, is_saturated):
    cards = {"INSTRUME": "SkyCamT", "DATE-OBS": "2013-01-01", "L1NAMEFL": "flat.fits"}
    cards |= {"CCDWXSIZ": width, "CCDWYSIZ": width}
    notes = frames.read_frame(write(data=SKY, cards=cards)).notes
    assert any("its instrument" in note for note in notes) == is_saturated


@pytest.mark.parametrize(
    ("start", "end", "exposure", "seconds"),
    [
        ("03:00:00.6", "03:00:00", 0.1, 10800.65),
        ("03:00:20", "03:00", 10, 10825),
        ("23:59:50", "00:00:20", 10, 86405),
    ],
)
def test_only_an_end_after_midnight_is_on_the_next_day(write, start, end, exposure, seconds):
    cards = {"DATE-OBS": f"2020-01-01T{start}", "TIME-END": end, "EXPTIME": exposure}
    frame = frames.read_frame(write(data=SKY, cards=cards))
    assert frame.time == pytest.approx(58849 + seconds / 86400, abs=ROUND_OFF)
    assert f"Times are from {frame.time_cards}, in UTC." in frame.notes


@pytest.mark.parametrize(
    ("unit", "gain"),
    [("ADU/pixel", 2), ("Data Value", 2), ("DN/pix/s", 20), ("e- per pixel", 1), ("Jy", None)],
)
def test_a_stated_gain_is_used_or_said_not_to_be(write, unit, gain):
    frame = frames.read_frame(write(data=SKY, cards={"BUNIT": unit, "GAIN": 2, "EXPTIME": 10}))
    assert frame.gain == gain
    assert any("gain is not used" in note for note in frame.notes) == (gain is None)


def test_errors_of_another_shape_are_left_out_with_a_warning(write):
    with pytest.warns(AstropyUserWarning, match=r"ERR is not used.*\(20, 50\)"):
        assert frames.read_frame(write(image(SKY, "SCI"), image(ONES[:20], "ERR"))).error is None
