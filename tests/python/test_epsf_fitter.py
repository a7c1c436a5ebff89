import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from numpy.testing import assert_allclose

import epsf_net
from epsf_net import EPSFFitter, PriorLogTRFLSQFitter, RBFInterpolatorImagePSF
from epsf_net._base import photutils_versions
from simulated import ImageModel, image_model, linked, single, table

pytestmark = pytest.mark.filterwarnings("ignore:EPSFFitter is deprecated")


def fluxes(stars):
    return np.array([star.flux for star in stars.all_stars])


def assert_same_fits(found, expected):
    # SciPy stops within 1e-8 of the least cost, which is about 1e-6 in each parameter.
    assert_allclose(fluxes(found), fluxes(expected), rtol=3e-6)
    assert_allclose(found.cutout_center_flat, expected.cutout_center_flat, rtol=0, atol=3e-6)


@pytest.mark.parametrize("box", [5, (3, 7)])
@pytest.mark.parametrize("make_stars", [lambda: single(10), lambda: linked(3)])
def test_the_fits_are_photutils(box, make_stars):
    epsf = image_model(table())
    expected = photutils_versions.Fitter(fitter=TRFLSQFitter(), fit_boxsize=box)(
        epsf.copy(), make_stars()
    )
    assert_same_fits(EPSFFitter(fit_boxsize=box)(epsf, make_stars()), expected)


def test_photutils_own_fitter_class_takes_the_papers_fitter():
    epsf, options = image_model(table()), {"fitter": PriorLogTRFLSQFitter()}
    expected = EPSFFitter(**options)(epsf, single(5))
    assert_same_fits(photutils_versions.Fitter(**options)(epsf, single(5)), expected)


@pytest.mark.parametrize(
    "make", [image_model, lambda d: RBFInterpolatorImagePSF(d, oversampling=4)]
)
def test_a_users_fitter_agrees_with_the_core(make):
    stars = single(8, shape=(7, 9))
    stars.all_stars[0].mask[3, 4] = True
    stars.all_stars[1].data[3, 3] = np.nan
    fitter = TRFLSQFitter()
    found = EPSFFitter(fitter=fitter, fit_boxsize=None, acc=1e-10)(make(table()), stars)
    assert fitter.fit_info.nfev > 0
    assert_same_fits(found, EPSFFitter(fit_boxsize=None)(make(table()), stars))


def test_a_subclass_is_evaluated_by_its_own_code():
    class Doubled(ImageModel):
        fit_deriv = None

        def evaluate(self, x, y, flux, x_0, y_0):
            return 2 * super().evaluate(x, y, flux, x_0, y_0)

    stars, plain = single(4), image_model(table())
    doubled = photutils_versions.make_model(Doubled, plain.data, 4)
    expected = fluxes(EPSFFitter()(plain, stars)) / 2
    assert_allclose(fluxes(EPSFFitter()(doubled, stars)), expected, rtol=1e-5)


def test_a_star_that_cannot_be_fitted_keeps_its_values():
    stars = single(3)
    stars.all_stars[0].cutout_center = np.array([0.5, 4.0])
    stars.all_stars[1].weights[2:7, 2:7] = 0
    fitted = EPSFFitter()(image_model(table()), stars)
    assert [star._fit_error_status for star in fitted] == [1, 4, 0]
    assert list(fluxes(fitted) == fluxes(stars)) == [True, True, False]


def test_a_linked_star_is_constrained_only_when_asked():
    views = linked(1).all_stars
    before = [view.flux for view in views]
    views[0]._excluded_from_fit = True
    star = epsf_net.LinkedEPSFStar(views)
    assert [view.flux for view in star] == before
    star.constrain_fluxes()
    assert_allclose([view.flux for view in star], [before[0]] + [np.mean(before[1:])] * 3)
    (fitted,) = EPSFFitter()(image_model(table()), star)
    assert type(fitted) is epsf_net.LinkedEPSFStar


def test_bad_input_names_its_cause():
    with pytest.raises(TypeError, match="flux, x_0 and y_0"):
        EPSFFitter()(table(), single(1))
    with pytest.raises(TypeError, match="EPSFStar"):
        EPSFFitter()(image_model(table()), [np.ones((5, 5))])
    with pytest.raises(ValueError, match="fit_boxsize must be odd"):
        EPSFFitter(fit_boxsize=4)
    assert EPSFFitter()(image_model(table()), []) == []
