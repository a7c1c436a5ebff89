"""Averages that a few wild values do not move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std
from scipy import ndimage

from epsf_net._base.types import Array, Integers

# The error of a median is this many times that of a mean, for many values with Gaussian noise.
_MEDIAN_OVER_MEAN = np.sqrt(np.pi / 2)
# The standard deviation of Gaussian noise, over its median absolute deviation.
_SIGMAS_PER_DEVIATION = 1.4826
_OUTLIER_SIGMAS = 3
# The weights and the outliers settle in fewer rounds than this.
_ROUNDS = 5


class Average(NamedTuple):
    """`used` is the number of values that were not outliers."""

    value: float
    error: float
    used: int


def clipped_mean(values: Array, errors: Array) -> Average:
    """A weighted mean without outliers. There must be a value, and errors must be positive.

    Values may scatter by more than their errors. That excess is measured on the more precise half,
    and added to every error.
    """
    is_precise = errors <= np.median(errors)
    mean = np.median(values[is_precise])
    excess = max(mad_std(values[is_precise]) ** 2 - np.median(errors[is_precise]) ** 2, 0)
    variances = errors**2 + excess
    for _ in range(_ROUNDS):
        squares = (values - mean) ** 2 / variances
        is_kept = squares <= max(_OUTLIER_SIGMAS**2, np.median(squares))
        mean = np.average(values[is_kept], weights=1 / variances[is_kept])
    used = int(is_kept.sum())
    misfit = max(squares[is_kept].sum() / max(used - 1, 1), 1)
    return Average(float(mean), float(np.sqrt(misfit / np.sum(1 / variances[is_kept]))), used)


def group_medians(values: Array, groups: Integers, count: int) -> Array:
    """The median of each group's finite values, or NaN. The groups are numbered from 0."""
    medians = np.full(count, np.nan)
    is_finite = np.isfinite(values)
    present = np.unique(groups[is_finite])
    if len(present):
        medians[present] = ndimage.median(values[is_finite], groups[is_finite], present)
    return medians


def errors_of_medians(values: Array, errors: Array, groups: Integers, count: int) -> Array:
    """From each group's errors, or from its scatter if that is larger."""
    deviations = np.abs(values - group_medians(values, groups, count)[groups])
    scatters = _SIGMAS_PER_DEVIATION * group_medians(deviations, groups, count)
    sizes = np.bincount(groups, minlength=count)
    # The median of one value, or of two, is their mean.
    penalties = np.where(sizes > 2, _MEDIAN_OVER_MEAN, 1)
    singles = np.fmax(scatters, group_medians(errors, groups, count))
    return np.where(singles > 0, penalties * singles / np.sqrt(np.maximum(sizes, 1)), np.nan)
