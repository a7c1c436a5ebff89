"""How the light in a large aperture compares with the flux that the ePSF gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epsf_net._base.types import Integers
from epsf_net._native.measuring import Sums
from epsf_net.frames._curves.averages import clipped_mean
from epsf_net.frames._run.measurement import ApertureRatio

_LEAST_STARS = 3
# No star is trusted to better than this fraction, so that the brightest does not rule alone.
_FLOOR = 2e-3


def aperture_ratio(sums: Sums, flags: Integers) -> ApertureRatio | None:
    """That of a frame's brightest stars that have no flag, with all other stars subtracted."""
    is_clean = flags[sums.wide_stars] == 0
    if is_clean.sum() < _LEAST_STARS:
        return None
    mean = clipped_mean(sums.wide_ratios[is_clean], np.hypot(sums.wide_errors[is_clean], _FLOOR))
    return ApertureRatio(mean.value, mean.error, sums.wide_radius) if mean.value > 0 else None


def of_run(frames: Sequence[ApertureRatio]) -> ApertureRatio:
    """The ratio of a run, from those of its frames.

    They measure the same stars, so only the part of the error that varies among them averages out.
    """
    ratios, errors, radii = np.transpose(frames)
    mean = clipped_mean(ratios, errors)
    shared_variance = max(np.median(errors) ** 2 - np.var(ratios), 0)
    error = max(mean.error, float(np.sqrt(shared_variance)))
    return ApertureRatio(mean.value, error, float(np.median(radii)))
