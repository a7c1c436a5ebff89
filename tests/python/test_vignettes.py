"""Source Extractor's fill of -1e30 gives what a mask on those pixels gives."""

import numpy as np
import pytest
from photutils.psf import EPSFStar, EPSFStars

from epsf_net import EPSFFitter
from simulated import build, image_model, single, table

pytestmark = pytest.mark.filterwarnings("ignore:Input data array contains invalid")


def vignettes(dtype, fill=-1e30):
    stars = []
    for number, star in enumerate(single(80)):
        data = star.data.astype(dtype)
        data[number % 8 : number % 8 + 2, :2] = fill
        stars.append(EPSFStar(data, cutout_center=star.cutout_center))
    return EPSFStars(stars)


@pytest.mark.parametrize("method", ["joint", "paper", "photutils"])
def test_a_build_is_that_of_masked_cutouts(method):
    expected = build(vignettes("f4", np.nan), method=method).epsf.data
    found = build(vignettes("f4"), method=method).epsf.data
    # The first fluxes differ a little, since photutils interpolates over a mask.
    assert np.abs(found - expected).max() < 1e-3 * expected.max()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_fitted_stars_have_the_mask_and_the_given_ones_are_unchanged(dtype):
    given = vignettes(dtype)
    fitter = EPSFFitter(fit_boxsize=None)
    fitted = fitter(image_model(table()), given)
    expected = fitter(image_model(table()), single(80))
    for before, after, whole in zip(given, fitted, expected):
        assert np.array_equal(after.mask, before.data < -1e29)
        assert after.mask.sum() == 4
        # The two fits weight the pixels differently, and so differ by the noise.
        assert after.flux == pytest.approx(whole.flux, rel=0.02)
