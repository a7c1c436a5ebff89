"""Which artificial stars were found again, and the table of that by magnitude."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.stats import binom_conf_interval, mad_std
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net._base.types import Array

# A star is recovered if it is measured within this many magnitudes, a factor of two, of the truth.
_LARGEST_MISS = 0.75
# Fewer stars than this say nothing of a scatter.
_LEAST_FOR_SCATTER = 3


@dataclass(frozen=True, eq=False)
class Stars:
    """Unit vectors, and magnitudes. A star with no positive flux has a NaN."""

    places: Array
    mags: Array


def recovered_magnitudes(added: Stars, real: Stars, found: Stars, radius: float) -> Array:
    """The magnitude that was measured for each added star, or NaN if it was lost.

    Each found star is given to one star within `radius`, real or added, the brightest first. So a
    real star is never taken for a fainter one that was added beside it.
    """
    places = np.vstack([added.places, real.places])
    mags = np.append(added.mags, real.mags)
    nearby = KDTree(found.places).query_ball_point(places, radius)
    is_free = np.isfinite(found.mags)
    measured = np.full(len(added.mags), np.nan)
    for star in np.argsort(mags):
        candidates = [row for row in nearby[star] if is_free[row]]
        if not candidates:
            continue
        misses = np.abs(found.mags[candidates] - mags[star])
        best = candidates[np.argmin(misses)]
        if star >= len(measured):
            is_free[best] = False
        elif misses.min() < _LARGEST_MISS:
            is_free[best] = False
            measured[star] = found.mags[best]
    return measured


def by_magnitude(true: Array, measured: Array, edges: Array) -> Table:
    """A row for each bin that has stars. The bias is the median of measured less true."""
    rows = []
    bins = np.digitize(true, edges[1:-1])
    for number in np.unique(bins):
        misses = (measured - true)[bins == number]
        added = len(misses)
        misses = misses[np.isfinite(misses)]
        # Wilson's interval keeps a width when all stars are found, or none.
        low, high = binom_conf_interval(len(misses), added, interval="wilson")
        bright, faint = edges[number : number + 2]
        rows.append(
            {
                "mag": (bright + faint) / 2,
                "mag_min": bright,
                "mag_max": faint,
                "added": added,
                "recovered": len(misses),
                "completeness": len(misses) / added,
                "completeness_err": float(high - low) / 2,
                "bias": np.median(misses) if len(misses) else np.nan,
                "scatter": mad_std(misses) if len(misses) >= _LEAST_FOR_SCATTER else np.nan,
            }
        )
    return Table(rows)


def half_limit(table: Table) -> float | None:
    """The magnitude at which completeness last falls through a half, if it does."""
    shares = np.asarray(table["completeness"])
    falls = np.flatnonzero((shares[:-1] >= 0.5) & (shares[1:] < 0.5))
    if not len(falls):
        return None
    pair = [falls[-1] + 1, falls[-1]]
    return float(np.interp(0.5, shares[pair], table["mag"][pair]))
