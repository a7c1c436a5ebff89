"""method="photutils" against photutils 3.1 itself."""

import numpy as np
import pytest
from astropy.stats import SigmaClip
from numpy.testing import assert_allclose
from photutils.centroids import centroid_com

from epsf_net._base import photutils_versions
from simulated import PHOTUTILS, build, linked, single

pytestmark = pytest.mark.skipif(PHOTUTILS != (3, 1), reason="needs photutils 3.1")


@pytest.mark.parametrize(
    ("stars", "options"),
    [
        (single(40), {}),
        (linked(10), {}),
        (linked(10), {"constrain_fluxes": False, "refinement_iters": 1}),
        (single(30, shape=(25, 25), sigma=1.1), {"oversampling": 3}),
        (single(30, shape=(9, 13)), {"oversampling": (2, 4), "fit_shape": (5, 7), "maxiters": 3}),
        (single(20, sigma=1.2), {"oversampling": 1, "smoothing_kernel": "quadratic"}),
        (
            single(40),
            {
                "smoothing_kernel": np.array([[0, 0.05, 0, 0.02], [0.1, 0.7, 0.13, 0]]),
                "recentering_func": centroid_com,
                "sigma_clip": SigmaClip(sigma_lower=2, sigma_upper=2.5, cenfunc="mean"),
                "alias_passband": None,
                "maxiters": 3,
            },
        ),
        (single(40), {"sigma_clip": SigmaClip(stdfunc="mad_std"), "refinement_iters": 0}),
    ],
)
def test_the_answer_is_photutils(stars, options):
    ours = build(stars, method="photutils", **options)
    peer = photutils_versions.Builder(progress_bar=False, **options)(stars)
    assert_allclose(ours.epsf.data, peer.epsf.data, rtol=0, atol=1e-4 * peer.epsf.data.max())
    centers = [result.fitted_stars.cutout_center_flat for result in (ours, peer)]
    assert_allclose(*centers, rtol=0, atol=2e-4)
    for field in ("iterations", "converged", "fit_shape", "excluded_star_indices"):
        assert getattr(ours, field) == getattr(peer, field)
    assert_allclose(ours.center_asymmetry, peer.center_asymmetry, rtol=0, atol=1e-4)
    assert np.shape(ours.smoothing_kernel) == np.shape(peer.smoothing_kernel)
    assert ours.iteration_info.colnames == peer.iteration_info.colnames
    for column in ("max_center_shift", "common_center_shift", "max_epsf_change"):
        assert_allclose(ours.iteration_info[column], peer.iteration_info[column], atol=2e-4)
