"""The error of the flat field, from stars that move over the detector.

A raw frame has vignetting and dust, and a calibrated one has some of them left. They are the same
in every frame, so the whole sample measures them far better than one frame's zero point can. Each
view's logarithm is modelled as

    its star's mean + its frame's zero point + F(x, y),

where F is bilinear between the nodes of a grid. Its prior holds neighbouring nodes together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from epsf_net._base.types import Array, Integers
from epsf_net.frames._refine.views import FOLDS, Views

# The grid has this many cells along the longer side of the detector.
_CELLS = 20
# These are tried for the σ of the step from one node to the next, in units of the best stars' σ.
_STEPS = (0.2, 0.6, 2)
# The best stars have this share of the views.
_BEST_SHARE = 0.1
# No node is likely to be further from 0 than this. It only fixes the mean of them all.
_LARGEST_ERROR = 0.3
# A flat is used if it helps held-out stars by this many σ, and lowers their χ² by this share.
_SIGNIFICANT = 3
_LEAST_GAIN = 0.02
# With fewer stars, a flat could not be told from their own variations.
_LEAST_STARS = 3 * FOLDS


@dataclass(frozen=True, eq=False)
class _Grid:
    """Its first node is at the pixel (0, 0). `counts` are of its nodes along x and y."""

    spacing: float
    counts: Integers

    @classmethod
    def covering(cls, pixels: Array) -> _Grid:
        far_corner = np.maximum(pixels.max(axis=0), 1)
        spacing = far_corner.max() / _CELLS
        return cls(spacing, np.rint(far_corner / spacing).astype(int).clip(1) + 1)

    def interpolation(self, pixels: Array) -> sparse.csr_matrix:
        """A row for each place, with the share that each node has in it."""
        inside = np.clip(np.nan_to_num(pixels) / self.spacing, 0, self.counts - 1)
        cells = np.minimum(inside.astype(int), self.counts - 2)
        across, down = (inside - cells).T
        shares = [
            (1 - across) * (1 - down),
            across * (1 - down),
            (1 - across) * down,
            across * down,
        ]
        width = self.counts[0]
        nodes = (cells[:, :1] + width * cells[:, 1:]) + [0, 1, width, width + 1]
        starts = 4 * np.arange(len(pixels) + 1)
        shape = (len(pixels), self.counts.prod())
        return sparse.csr_matrix((np.transpose(shares).ravel(), nodes.ravel(), starts), shape)

    def roughness(self) -> Array:
        """The matrix R for which FᵀRF is the sum of the squared steps between neighbours."""
        along_x, along_y = (np.diff(np.eye(count), axis=0) for count in self.counts)
        in_rows = np.kron(np.eye(self.counts[1]), along_x.T @ along_x)
        return in_rows + np.kron(along_y.T @ along_y, np.eye(self.counts[0]))


@dataclass(frozen=True, eq=False)
class Flat:
    """`nodes` has a column for each fold of the stars, which is from the other folds."""

    grid: _Grid
    nodes: Array

    @classmethod
    def learn(cls, views: Views, offsets: Array, weights: Array) -> Flat | None:
        """From the standards' views, their ln(flux / mean), and its inverse variance.

        It is None if held-out stars do not call for one, as when the stars stay in place.
        """
        if len(np.unique(views.stars)) < _LEAST_STARS:
            return None
        grid = _Grid.covering(views.pixels)
        frames = np.unique(views.frames, return_inverse=True)[1]
        design = sparse.hstack([grid.interpolation(views.pixels), _indicators(frames)], "csr")
        folds = [views.stars % FOLDS == fold for fold in range(FOLDS)]
        parts = [_Equations.of(design[k], offsets[k], weights[k], views.stars[k]) for k in folds]

        node_count = int(grid.counts.prod())
        unit = np.quantile(weights, 1 - _BEST_SHARE) ** -0.5
        roughness = grid.roughness()
        trials = []
        for step in _STEPS:
            prior = np.eye(design.shape[1]) / _LARGEST_ERROR**2
            prior[:node_count, :node_count] += roughness / (step * unit) ** 2
            trials.append(_held_out(parts, prior, slice(None)))
        solutions, misfits = min(trials, key=lambda trial: trial[1].sum())

        only_frames = slice(node_count, None)
        without = _held_out(parts, prior, only_frames)[1]
        gains = without - misfits
        is_clear = gains.mean() > _SIGNIFICANT * gains.std(ddof=1) / np.sqrt(FOLDS)
        if not (is_clear and gains.sum() > _LEAST_GAIN * without.sum()):
            return None
        return cls(grid, solutions[:, :node_count].T)

    def at(self, views: Views) -> Array:
        """The logarithm at each view, without its own star."""
        by_fold = self.grid.interpolation(views.pixels) @ self.nodes
        result: Array = by_fold[np.arange(len(views.stars)), views.stars % FOLDS]
        return result


@dataclass(frozen=True, eq=False)
class _Equations:
    """With the stars' means eliminated, χ² of a solution u is `squares` − 2 uᵀg + uᵀAu."""

    matrix: Array
    gradient: Array
    squares: float

    @classmethod
    def of(
        cls, design: sparse.csr_matrix, offsets: Array, weights: Array, stars: Integers
    ) -> _Equations:
        columns = sparse.hstack([design, offsets[:, None]], "csr")
        weighted = sparse.diags(weights) @ columns
        of_stars = _indicators(np.unique(stars, return_inverse=True)[1]).T
        sums = sparse.diags((of_stars @ weights) ** -0.5) @ of_stars @ weighted
        products = (columns.T @ weighted - sums.T @ sums).toarray()
        return cls(products[:-1, :-1], products[:-1, -1], products[-1, -1])


def _held_out(parts: list[_Equations], prior: Array, used: slice) -> tuple[Array, Array]:
    """For each fold, the solution from the others with some of the unknowns, and its χ² by that."""
    matrix = prior + np.sum([part.matrix for part in parts], axis=0)
    gradient = np.sum([part.gradient for part in parts], axis=0)
    solutions = np.zeros((len(parts), len(gradient)))
    misfits = np.empty(len(parts))
    for fold, (part, solution) in enumerate(zip(parts, solutions)):
        factor = cho_factor((matrix - part.matrix)[used, used], check_finite=False)
        solution[used] = cho_solve(factor, (gradient - part.gradient)[used], check_finite=False)
        misfits[fold] = part.squares + solution @ (part.matrix @ solution - 2 * part.gradient)
    return solutions, misfits


def _indicators(groups: Integers) -> sparse.csr_matrix:
    """A row for each member, with a 1 in the column of its group."""
    count = len(groups)
    shape = (count, groups.max(initial=0) + 1)
    return sparse.csr_matrix((np.ones(count), groups, np.arange(count + 1)), shape)
