"""Work on a few pixels of a large image, at a cost that follows their number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from epsf_net._base.types import Integers, Mask


def where(mask: Mask) -> tuple[Integers, Integers]:
    """The y and x of a mask's pixels. It is much quicker than `np.nonzero`."""
    y, x = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return y, x


def neighbors(
    y: Integers, x: Integers, shape: tuple[int, ...]
) -> Iterator[tuple[Integers, Integers]]:
    """Some pixels, shifted to each place in the square about them. The edges are mirrored."""
    columns = [np.clip(x + across, 0, shape[1] - 1) for across in (-1, 0, 1)]
    for down in (-1, 0, 1):
        rows = np.clip(y + down, 0, shape[0] - 1)
        for column in columns:
            yield rows, column


def lines_through(mask: Mask) -> tuple[Integers, ...]:
    """The index of the rows and columns that cross a mask or touch it.

    In the smaller image that they make, each pixel of the mask has the same neighbours.
    """
    return np.ix_(*(ndimage.binary_dilation(mask.any(axis=axis)) for axis in (1, 0)))


@dataclass(frozen=True)
class Patches:
    """The pixels of a mask, by rows. Those that touch, even at a corner, have the same label."""

    y: Integers
    x: Integers
    labels: Integers

    @classmethod
    def of(cls, mask: Mask) -> Patches:
        y, x = where(mask)
        if not len(y):
            return cls(y, x, labels=y)
        # The pixels are numbered with a gap after each row, and so fall into runs along the rows.
        stride = mask.shape[1] + 1
        numbers = stride * y + x
        is_start = np.append(True, np.diff(numbers) > 1)
        of_runs = _joined_runs(numbers[is_start], numbers[np.roll(is_start, -1)], stride)
        return cls(y, x, of_runs[np.cumsum(is_start) - 1])

    def at_least(self, size: int) -> Patches:
        is_kept = np.bincount(self.labels)[self.labels] >= size
        return Patches(self.y[is_kept], self.x[is_kept], self.labels[is_kept])

    def labels_at(self, y: Integers, x: Integers) -> Integers:
        """Each of these pixels must be in the mask."""
        stride = self.x.max(initial=0) + 1
        rows = np.searchsorted(stride * self.y + self.x, stride * y + x)
        return np.asarray(self.labels[rows])

    def box_of(self, label: int) -> tuple[slice, ...]:
        is_inside = self.labels == label
        return tuple(slice(at.min(), at.max() + 1) for at in (self.y[is_inside], self.x[is_inside]))


def _joined_runs(starts: Integers, ends: Integers, stride: int) -> Integers:
    """A label for each run. Of two that touch, one is the first in its row to touch the other."""
    count = len(starts)
    pairs = []
    for step in (-stride, stride):
        first = np.searchsorted(ends, starts + step - 1)
        touching = np.flatnonzero(np.append(starts, np.inf)[first] <= ends + step + 1)
        pairs.append([touching, first[touching]])
    ours, theirs = np.concatenate(pairs, axis=1)
    graph = coo_matrix((np.ones(len(ours)), (ours, theirs)), shape=(count, count))
    labels: Integers = connected_components(graph, directed=False)[1]
    return labels
