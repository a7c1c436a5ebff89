"""A flux that passes from the fit, for faint stars, to a sum over pixels, for bright ones.

The fit has the least noise, but it feels any error in the shape of the ePSF. Sums over circles
hardly feel that, and have more noise. So the flux is

    f + Σ_j w_j c_j,

where f is the fit's flux and c_j are the clues of `Views`. The weights w_j depend on the
signal-to-noise ratio. They are those that make other stars steadiest, so a star's own variation
has no part in them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std

from epsf_net._base.types import Array, Integers
from epsf_net._native.measuring import CIRCLES
from epsf_net.frames._refine.views import FOLDS, Views

# Weights are found at these signal-to-noise ratios, and are interpolated between them.
_KNOTS = np.geomspace(3, 3 * 2**10, 11)
# A knot learns from the views within about one knot of it. Where those are fewer than this, it
# takes in more from farther away.
_LEAST_VIEWS = 500
# The σ of a weight before any star is seen, for a circle and for a wave in the pixel phase.
_CIRCLE_PRIOR = 0.5
_PHASE_PRIOR = 0.005
# Weights are used in full if they help held-out stars by far more than this many σ.
_SIGNIFICANT = 2
# A star with no peers follows the circle with this index, by those with the first few indices...
_WIDE_CIRCLE = 3
_SMALL_CIRCLES = 2
# ...if it has this many views, without those that are this many σ from the rest.
_LEAST_ALONE = 30
_OUTLIER_SIGMAS = 5
# Noise alone makes the small circles differ from the fit by about this share of its variance.
_NOISE_OF_SMALL_CIRCLES = 0.5


@dataclass(frozen=True, eq=False)
class Mixing:
    """`weights` is by fold, knot and clue. `usual_clues` has each star's mean clues over its flux.

    Those means are taken out, so mixing keeps a star's mean flux, and the size of its variation.
    """

    weights: Array
    usual_clues: Array

    @classmethod
    def learn(cls, views: Views, levels: Array, changes: Array, weights: Array) -> Mixing:
        """From clean views, each star's mean flux, and how the fit's fluxes differ from those.

        `changes` are fractions of the flux, and `weights` are their inverse variances.
        """
        usual_clues = _usual_clues(views, weights, len(levels))
        clues = _unusual_clues(views, usual_clues) / levels[views.stars, None]
        knots = np.rint(_knots_of(views, levels)).astype(int)
        cells = views.stars % FOLDS * len(_KNOTS) + knots

        # With a row of (c, y) for each view, these are Σ w rowᵀ row for each fold and knot.
        rows = np.column_stack([clues, changes]) * np.sqrt(weights)[:, None]
        products = np.zeros((FOLDS, len(_KNOTS), rows.shape[1], rows.shape[1]))
        for cell in np.unique(cells):
            members = rows[cells == cell]
            products[divmod(cell, len(_KNOTS))] = members.T @ members
        counts = np.bincount(knots, minlength=len(_KNOTS))
        by_knot = [
            _held_out_weights(np.tensordot(products, _window(knot, counts), (1, 0)))
            for knot in range(len(_KNOTS))
        ]
        return cls(np.stack(by_knot, axis=1), usual_clues)

    @classmethod
    def toward_sums(cls, views: Views, levels: Array) -> Mixing:
        """For stars with no peers: the fit's error, as far as the small circles foretell it.

        A wide circle less the fit is that error, plus much noise. It holds none of the star's own
        variation.
        """
        usual_clues = _usual_clues(views, views.noise**-2.0, len(levels))
        clues = _unusual_clues(views, usual_clues) / views.noise[:, None]
        weights = np.zeros((FOLDS, len(_KNOTS), clues.shape[1]))
        for fold in np.unique(views.stars % FOLDS):
            weights[fold, :, :_SMALL_CIRCLES] = _foretelling(clues[views.stars % FOLDS == fold])
        return cls(weights, usual_clues)

    def corrections(self, views: Views, levels: Array) -> Array:
        """What to add to the fluxes of clean views, of stars that have a level."""
        knots = _knots_of(views, levels)
        lower = np.minimum(knots.astype(int), len(_KNOTS) - 2)
        share = (knots - lower)[:, None]
        folds = views.stars % FOLDS
        weights = (1 - share) * self.weights[folds, lower] + share * self.weights[folds, lower + 1]
        result: Array = np.einsum("vj,vj->v", weights, _unusual_clues(views, self.usual_clues))
        return result

    def gaps_to_sums(self, views: Views, levels: Array) -> Array:
        """A wide circle's flux less the mixed one, apart from the star's usual difference."""
        wide = _unusual_clues(views, self.usual_clues)[:, _WIDE_CIRCLE]
        result: Array = wide - self.corrections(views, levels)
        return result


def _foretelling(clues: Array) -> Array:
    """The weights of the small circles, from one star's clues in units of its noise."""
    deviations = np.abs(clues - np.median(clues, axis=0))[:, :CIRCLES]
    limits = _OUTLIER_SIGMAS * np.maximum(mad_std(clues[:, :CIRCLES], axis=0), 1)
    kept = clues[np.all(deviations < limits, axis=1)]
    if len(kept) < _LEAST_ALONE:
        return np.zeros(_SMALL_CIRCLES)
    small = kept[:, :_SMALL_CIRCLES] - kept[:, :_SMALL_CIRCLES].mean(axis=0)
    matrix = small.T @ small + np.eye(_SMALL_CIRCLES) / _CIRCLE_PRIOR**2
    slopes = np.linalg.solve(matrix, small.T @ kept[:, _WIDE_CIRCLE])
    variance = max(float(np.var(small @ slopes)), _NOISE_OF_SMALL_CIRCLES)
    result: Array = (1 - _NOISE_OF_SMALL_CIRCLES / variance) * slopes
    return result


def _usual_clues(views: Views, weights: Array, count: int) -> Array:
    light = np.bincount(views.stars, weights * views.fluxes, count)
    sums = [np.bincount(views.stars, weights * clue, count) for clue in views.clues.T]
    result: Array = np.transpose(sums) / np.where(light > 0, light, np.inf)[:, None]
    return result


def _unusual_clues(views: Views, usual_clues: Array) -> Array:
    result: Array = views.clues - usual_clues[views.stars] * views.fluxes[:, None]
    return result


def _knots_of(views: Views, levels: Array) -> Array:
    """Where each view is among the knots. Its own flux has no say, since that holds its noise."""
    ratios = levels[views.stars] / views.noise
    return np.asarray(np.interp(np.log(ratios), np.log(_KNOTS), np.arange(len(_KNOTS))))


def _window(knot: int, counts: Integers) -> Array:
    """The share that each knot's views have in the weights at one knot."""
    # A knot beyond all the stars takes the weights of the nearest.
    present = np.flatnonzero(counts)
    distances = np.abs(np.arange(len(_KNOTS)) - np.clip(knot, present[0], present[-1]))
    for width in np.geomspace(0.5, len(_KNOTS), 20):
        window: Array = np.exp(-0.5 * (distances / width) ** 2)
        if window @ counts >= min(_LEAST_VIEWS, counts.sum() / 2):
            break
    return window


def _held_out_weights(products: Array) -> Array:
    """Each fold's weights from the other folds, cut down to what held-out stars support."""
    priors = np.full(products.shape[-1] - 1, _PHASE_PRIOR)
    priors[:CIRCLES] = _CIRCLE_PRIOR
    others = products.sum(axis=0) - products
    matrices = others[:, :-1, :-1] + np.diag(priors**-2.0)
    weights = -np.linalg.solve(matrices, others[:, :-1, -1:])[..., 0]

    # If the weights are scaled by s, the held-out χ² changes by s² cost − 2 s gain.
    gain = -np.einsum("fj,fj", weights, products[:, :-1, -1])
    cost = np.einsum("fi,fij,fj", weights, products[:, :-1, :-1], weights)
    if not (gain > 0 and cost > 0):
        return np.zeros(weights.shape)
    squared_significance = gain**2 / cost
    share = gain / cost * (1 - _SIGNIFICANT**2 / squared_significance)
    result: Array = np.clip(share, 0, 1) * weights
    return result
