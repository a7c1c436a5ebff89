"""The builds of one `epsf build`: a first, cheap ePSF, and then the real one."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from photutils.psf import EPSFStars

from epsf_net._base import progress
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Integers, TabulatedPSF
from epsf_net._building import joint
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.passes import Build
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.folds import build_quietly, folds_of
from epsf_net._stars.containers import views_of

# The first ePSF is from about this many views, which give its shape to a fraction of a per cent.
_FIRST_VIEWS = 600
# It is from at least this many stars, so that no odd one among them shapes it.
_LEAST_FIRST_STARS = 20


@dataclass(frozen=True, eq=False)
class Solved:
    """A build, and the time that it took.

    The joint solve also gives the fold of each view, and an ePSF without each fold. Other methods,
    and a solve with too few stars, give no folds.
    """

    result: EPSFBuildResults
    seconds: float
    folds: Integers | None
    without_folds: list[TabulatedPSF]


def first_epsf(builder: EPSFBuilder, stars: EPSFStars) -> TabulatedPSF:
    """An ePSF that does not vary, by a builder's method, from a few of the brighter stars."""
    by_flux = sorted(stars, key=lambda star: -np.median([view.flux for view in views_of(star)]))
    views_per_star = len(stars.all_stars) / len(by_flux)
    count = max(math.ceil(_FIRST_VIEWS / views_per_star), _LEAST_FIRST_STARS)
    # They are taken evenly from the brighter half, since the very brightest may not be linear.
    step = max(len(by_flux) // (2 * count), 1)
    plain = EPSFBuilder(
        method=builder.method, oversampling=builder.oversampling, progress_bar=False
    )
    return build_quietly(plain, by_flux[::step][:count])


def solve(builder: EPSFBuilder, stars: EPSFStars, shows_progress: bool) -> Solved:
    start = time.perf_counter()
    if builder.method != "joint":
        return Solved(builder(stars), time.perf_counter() - start, None, [])

    try:
        folds = folds_of(stars)
    except BadInputError:
        # The stars are too few to hold some out, which judging them will report.
        folds = None
    build = Build(builder._settings(), stars, start=None)
    with progress.counter(shows_progress, "Solving for the ePSF", " steps") as count:
        build.after_pass = count
        result, without_folds = joint.run_with_folds(build, folds)
    for text in build.warnings:
        warnings.warn(text, AstropyUserWarning, stacklevel=3)
    return Solved(result, time.perf_counter() - start, folds, without_folds)
