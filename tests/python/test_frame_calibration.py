"""Masters and frames that other programs have calibrated already."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net import frames

RESPONSE = np.linspace(0.8, 1.2, 25).reshape(5, 5)
BIAS = 2000 + np.arange(25.0).reshape(5, 5)
# In each second.
CURRENT = np.arange(25.0)[::-1].reshape(5, 5) / 10
RAW = BIAS + 30 * CURRENT + 1000 * RESPONSE

# For each program, the marks of a bias and those of a flat.
MARKS = {
    "ccdproc": ({"SUBBIAS": "ccd=<CCDData>"}, {"FLATCOR": "ccd=<CCDData>"}),
    "IRAF": ({"ZEROCOR": "Zero level correction image is Zero"}, {"FLATCOR": "Flat field image"}),
    "MaxIm": ({"CALSTAT": "BM"}, {"CALSTAT": "BDF"}),
    "Siril": (
        {"HISTORY": "Calibrated with a master bias"},
        {"HISTORY": "Calibrated with a master flat, normalization of 0.400"},
    ),
    "PixInsight": (
        {"HISTORY": "ImageCalibration.masterBias.enabled: true"},
        {"HISTORY": "ImageCalibration.masterFlat.enabled: true"},
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(data, **cards):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.fits"
        fits.writeto(path, data, fits.Header([*cards.items()]))
        return path

    return save


def assert_right(raw, **masters):
    assert np.allclose(frames.calibrate(raw, **frames.make_masters(**masters)).data, 1000)


@pytest.mark.parametrize("program", MARKS)
def test_finished_masters_are_used_as_they_are(saved, program):
    marks = MARKS[program][0]
    dark = saved(300 * CURRENT + 1500, EXPTIME=300, **marks)
    flat = saved(9000 * RESPONSE, EXPTIME=1, **marks)
    # This dark is too high for its level to show that it has no bias.
    assert_right(saved(RAW + 150, EXPTIME=30), bias=saved(BIAS), dark=dark, flat=flat)


@pytest.mark.parametrize("program", MARKS)
def test_a_finished_frame_is_not_calibrated_again(saved, program):
    frame = saved(np.full((5, 5), 1000.0), **MARKS[program][1])
    with pytest.warns(AstropyUserWarning, match="do not get the bias or the flat"):
        assert_right(frame, bias=saved(BIAS), flat=saved(BIAS + 9000 * RESPONSE))


def test_marks_that_say_no_are_not_taken_for_yes(saved):
    cards = {"BIASCORR": "OMIT", "HISTORY": "ImageCalibration.masterBias.enabled: false"}
    assert_right(saved(BIAS + 1000, **cards), bias=saved(BIAS))


def test_masters_without_marks_are_known_by_their_levels(saved):
    dark = saved(100 * CURRENT, EXPTIME=100)
    assert_right(saved(RAW, EXPTIME=30), bias=saved(BIAS), dark=dark, flat=saved(RESPONSE))


def test_pedestals_are_removed(saved):
    flat = saved(900 * RESPONSE + 100, CALSTAT="BM", PEDESTAL=-100)
    frame = saved(1000 * RESPONSE + 100, CALSTAT="B", PEDESTAL=-100)
    with pytest.warns(AstropyUserWarning, match="do not get the bias"):
        assert_right(frame, bias=saved(BIAS), flat=flat)


def test_masters_from_0_to_1_are_scaled_to_counts(saved):
    dark = saved((BIAS + 30 * CURRENT) / 65535, EXPTIME=30, PROGRAM="Siril 1.2.0")
    flat = saved(0.4 * RESPONSE, PROGRAM="Siril 1.2.0", **MARKS["Siril"][0])
    assert_right(saved(RAW, EXPTIME=30), dark=dark, flat=flat)


def test_our_own_results_are_not_calibrated_twice(saved):
    dark = saved(BIAS + 10 * CURRENT, EXPTIME=10)
    masters = frames.make_masters(bias=saved(BIAS), dark=dark, flat=saved(RESPONSE))
    assert_right(saved(RAW, EXPTIME=30), **masters)
    once = frames.calibrate(saved(RAW, EXPTIME=30), **masters)
    with pytest.warns(AstropyUserWarning, match="calibrated already"):
        assert_right(once, **masters)
