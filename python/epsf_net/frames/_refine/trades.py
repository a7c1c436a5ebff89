"""Light that a star trades with its fainter companions, given back to it.

Where the ePSF misfits a bright star, a close companion takes up some of its light, and takes more
in one frame than in another. The two fluxes then move against each other, and their sum is steady.
A companion that really varies does not move against the star, so its light stays its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Integers, Mask
from epsf_net.frames._refine.views import Views

# Stars trade light over this many FWHM, and less the farther apart they are.
_REACH_IN_FWHM = 3
_WIDTH_IN_FWHM = 2
# A trade counts in full if the sample shows it at far more than this many σ.
_SIGNIFICANT = 2
# A star needs this many points to show a trade.
_LEAST_POINTS = 8
# A change of more than this many times the companions' usual ones is their own.
_LIMIT_SIGMAS = 4


@dataclass(frozen=True, eq=False)
class FrameFluxes:
    """One frame's listed stars that have a flux. It is on the scale of the median frame."""

    stars: Integers
    pixels: Array
    fluxes: Array

    @classmethod
    def of(cls, views: Views, fluxes: Array) -> FrameFluxes:
        is_kept = (views.stars >= 0) & np.isfinite(fluxes) & np.isfinite(views.pixels).all(axis=1)
        return cls(views.stars[is_kept], views.pixels[is_kept], fluxes[is_kept])


@dataclass(frozen=True, eq=False)
class Trades:
    """`shares` has a row for each star, with the part of each companion's change that is its own.

    `means` are the stars' mean fluxes, and `limits` are the most that each may be given.
    """

    shares: csr_matrix
    means: Array
    limits: Array

    @classmethod
    def learn(cls, sample: list[FrameFluxes], levels: Array, fwhm: float) -> Trades:
        """Only stars that have a level take light back."""
        count = len(levels)
        stars = np.concatenate([frame.stars for frame in sample])
        sizes = np.bincount(stars, minlength=count)
        means = np.bincount(stars, np.concatenate([frame.fluxes for frame in sample]), count)
        means = means / np.maximum(sizes, 1)
        closeness = _closeness(sample, means, np.isfinite(levels) & (sizes >= _LEAST_POINTS), fwhm)

        # With y for a star's change and t for its companions', these are Σ y², Σ y t and Σ t².
        own, shared, theirs = np.zeros((3, count))
        for frame in sample:
            changes = _changes(frame, means)
            traded = closeness @ changes
            own += changes**2
            shared += changes * traded
            theirs[frame.stars] += traded[frame.stars] ** 2

        is_trading = shared < 0
        slopes = np.zeros(count)
        slopes[is_trading] = _slopes(
            own[is_trading], shared[is_trading], theirs[is_trading], sizes[is_trading]
        )
        limits = _LIMIT_SIGMAS * slopes * np.sqrt(theirs / np.maximum(sizes, 1))
        shares = csr_matrix(closeness.multiply(slopes[:, None]))
        # No star takes more than all of a companion's change.
        shares.data = np.minimum(shares.data, 1)
        return cls(shares, means, limits)

    def returns(self, frame: FrameFluxes) -> Array:
        """What to add to the flux of each star of the list."""
        result: Array = np.clip(
            self.shares @ _changes(frame, self.means), -self.limits, self.limits
        )
        return result


def _changes(frame: FrameFluxes, means: Array) -> Array:
    changes = np.zeros(len(means))
    changes[frame.stars] = frame.fluxes - means[frame.stars]
    return changes


def _closeness(sample: list[FrameFluxes], means: Array, takes: Mask, fwhm: float) -> csr_matrix:
    """A row for each star that may take light, with how close each fainter star is, from 0 to 1."""
    count = len(means)
    closeness = csr_matrix((count, count))
    is_done = ~takes
    for frame in sample:
        rows = np.flatnonzero(~is_done[frame.stars])
        if not len(rows):
            continue
        is_done[frame.stars] = True
        pairs = KDTree(frame.pixels[rows]).sparse_distance_matrix(
            KDTree(frame.pixels), _REACH_IN_FWHM * fwhm, output_type="ndarray"
        )
        stars = frame.stars[rows[pairs["i"]]]
        others = frame.stars[pairs["j"]]
        values = np.exp(-((pairs["v"] / (_WIDTH_IN_FWHM * fwhm)) ** 2))
        values[means[others] >= means[stars]] = 0
        closeness += csr_matrix((values, (stars, others)), (count, count))
    return closeness


def _slopes(own: Array, shared: Array, theirs: Array, sizes: Integers) -> Array:
    """The slope of −y against t, cut down by how unsure it is."""
    explained = shared**2 / theirs
    unexplained_per_point = np.maximum(own - explained, 0) / (sizes - 2)
    trust = np.clip(1 - _SIGNIFICANT**2 * unexplained_per_point / explained, 0, 1)
    result: Array = -trust * shared / theirs
    return result
