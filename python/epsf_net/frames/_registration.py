"""Placing one frame among known stars: by its WCS, by a shift, or by their patterns."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from epsf_net._base import extras
from epsf_net._base.types import Array
from epsf_net.frames import _sky

_BRIGHTEST = 60
_LEAST_STARS, _LEAST_FOR_AFFINE = 3, 8
_LEAST_SHARE = 0.2
_SHIFT = np.eye(3, 2)


@dataclass(frozen=True)
class Placement:
    """A frame's place on the sky.

    `wcs` puts its stars on the known ones. `stated` is the WCS to give sky positions by: the
    frame's own, unless that is wrong or missing. `link` says which, in the tables' words.
    """

    wcs: Any
    stated: Any
    link: str


@dataclass(frozen=True)
class Sighting:
    """What placing needs to know of a frame. The stars are brightest first."""

    pixels: Array
    fwhm: float
    shape: tuple[int, ...]
    wcs: Any

    @property
    def radius(self) -> float:
        """How far apart two detections of one star can be."""
        return max(1.0, 0.6 * self.fwhm)


def place(frame: Sighting, known: Array, anchors: Iterable[Any]) -> Placement | None:
    """Place a frame among stars, given brightest first. The anchors are WCSs that cover them."""
    if frame.wcs is not None:
        expected = _sky.to_pixels(frame.wcs, known, frame.shape)
        is_new = np.count_nonzero(_sky.are_inside(expected, frame.shape)) < _LEAST_STARS
        fitted = next(_solutions(frame, frame.wcs, known, patterns=False), None)
        if fitted is not None:
            shifts = _sky.to_pixels(frame.wcs, _sky.from_pixels(fitted, frame.pixels), frame.shape)
            if np.median(np.hypot(*(shifts - frame.pixels).T)) < frame.radius:
                return Placement(fitted, frame.wcs, "wcs")
            return Placement(fitted, fitted, "corrected wcs")
        if is_new or len(frame.pixels) < _LEAST_STARS:
            return Placement(frame.wcs, frame.wcs, "wcs")
    anchors = [*anchors]
    for patterns in (False, True):
        for anchor in anchors:
            for fitted in _solutions(frame, anchor, known, patterns):
                return Placement(fitted, fitted, "star patterns")
    return _by_pair(frame, known, anchors[0]) if frame.wcs is None else None


def pairs(found: Array, expected: Array, radius: float) -> tuple[Any, Any]:
    """The rows of two lists of positions that are each other's nearest, within a radius."""
    rows = np.flatnonzero(np.isfinite(expected).all(axis=1))
    if not len(rows) or not len(found):
        return rows[:0], rows[:0]
    distances, nearest = KDTree(expected[rows]).query(found)
    back = KDTree(found).query(expected[rows[nearest]])[1]
    mutual = np.flatnonzero((distances < radius) & (back == np.arange(len(found))))
    return mutual, rows[nearest[mutual]]


def _by_pair(frame: Sighting, known: Array, anchor: Any) -> Placement | None:
    """Two stars have no pattern, but both must agree on a shift."""
    found, expected = anchor.pix2foc(frame.pixels[:2], 0), _sky.undistorted(anchor, known[:2])
    if min(len(frame.pixels), len(known)) != 2:
        return None
    for shifts in (expected - found, expected[::-1] - found):
        if np.hypot(*(shifts[0] - shifts[1])) < frame.radius:
            fitted = _composed(anchor, np.vstack([np.eye(2), shifts.mean(axis=0)]))
            return Placement(fitted, fitted, "star patterns")
    return None


def _solutions(frame: Sighting, wcs: Any, known: Array, patterns: bool) -> Iterator[Any]:
    """Versions of a WCS, each times an affine map, that bear out on the frame's stars."""
    found, size = wcs.pix2foc(frame.pixels, 0), np.array(frame.shape[::-1])
    expected = _sky.undistorted(wcs, known)
    expected = expected[np.all(np.abs(expected - size / 2) < 1.5 * size.max(), axis=1)]
    if min(len(found), len(expected)) < _LEAST_STARS:
        return
    near = expected[np.all(np.abs(expected - size / 2) < 0.6 * size.max(), axis=1)][:_BRIGHTEST]
    guess = _by_triangles if patterns else _by_shift
    for start in guess(found[:_BRIGHTEST], near, frame.radius) if len(near) else ():
        mapping = _refined(start, found, expected, frame)
        if mapping is not None:
            yield _composed(wcs, mapping)


def _by_shift(found: Array, expected: Array, radius: float) -> Iterator[Array]:
    """The offset that most pairs of bright stars agree on, and then none."""
    offsets = (expected[:, None] - found).reshape(-1, 2)
    votes = KDTree(offsets).query_ball_point(offsets, 1.5 * radius, return_length=True)
    best = offsets[votes.argmax()]
    yield np.vstack([np.eye(2), np.median(offsets[np.hypot(*(offsets - best).T) < 2 * radius], 0)])
    yield _SHIFT


def _by_triangles(found: Array, expected: Array, _: float) -> Iterator[Array]:
    """astroalign's rotation and scale, as the frame is and then mirrored."""
    astroalign = extras.load("astroalign", "Linking frames by their star patterns")
    for mirror in ([1, 1], [-1, 1]):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                transform, _ = astroalign.find_transform(found * mirror, expected, _BRIGHTEST)
        except (astroalign.MaxIterError, ValueError, TypeError, IndexError):
            continue
        if np.isfinite(transform.params).all():
            yield transform.params[:2].T * np.array([*mirror, 1])[:, None]


def _refined(mapping: Array, found: Array, expected: Array, frame: Sighting) -> Array | None:
    """The map from rows of (x, y, 1) that fits the matches, if they are too many for chance."""
    rows = np.column_stack([found, np.ones(len(found))])
    for radius in frame.radius * np.array([2, 1.5, 1, 1, 1]):
        ours, theirs = pairs(rows @ mapping, expected, radius)
        if len(ours) < _LEAST_STARS:
            return None
        misses = expected[theirs] - rows[ours] @ mapping
        step = np.vstack([np.zeros((2, 2)), np.median(misses, axis=0)])
        spread = np.linalg.eigvalsh(np.cov(found[ours].T))[0]
        if len(ours) >= _LEAST_FOR_AFFINE and spread > (min(frame.shape) / 20) ** 2:
            errors = np.hypot(*(misses - step[2]).T)
            weights = 1 / np.maximum(errors, np.median(errors) + 1e-6)[:, None]
            step = np.linalg.lstsq(weights * rows[ours], weights * misses, rcond=None)[0]
        mapping = mapping + step

    if not abs(np.linalg.det(mapping[:2])) > 1e-4:
        return None
    back = (expected - mapping[2]) @ np.linalg.inv(mapping[:2])
    covered = np.count_nonzero(_sky.are_inside(back, frame.shape))
    reach = np.pi * frame.radius**2 / abs(np.linalg.det(mapping[:2]))
    chance = len(found) * -np.expm1(-covered * reach / np.prod(frame.shape))
    least = max(_LEAST_SHARE * min(int(covered), len(found)), chance + 5 * np.sqrt(chance) + 2)
    return mapping if len(ours) > least else None


def _composed(wcs: Any, mapping: Array) -> Any:
    """The WCS that applies an affine map between its distortion and its projection."""
    result, linear = copy.deepcopy(wcs), mapping[:2].T
    result.wcs.crpix = np.linalg.solve(linear, wcs.wcs.crpix - 1 - mapping[2]) + 1
    if wcs.wcs.has_cd():
        result.wcs.cd = wcs.wcs.cd @ linear
    else:
        result.wcs.pc = wcs.wcs.get_pc() @ linear
    result.wcs.set()
    return result
