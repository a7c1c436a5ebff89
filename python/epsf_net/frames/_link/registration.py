"""Placing one frame among known stars: by its WCS, by a shift, or by their patterns."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from astropy.wcs import WCS
from scipy.spatial import KDTree

from epsf_net._base import extras
from epsf_net._base.types import Array, Integers
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.detections import Detections

# A first guess uses this many stars of each list. Its cost grows as their square, or faster.
_BRIGHTEST = 60
# Three stars make a pattern.
_LEAST_STARS = 3
# Fewer stars than this may all match in a small frame, and yet not be beyond chance.
_LEAST_FOR_PROOF = 30
# An affine map has six terms, and is fitted only to this many stars...
_LEAST_FOR_AFFINE = 8
# ...whose narrowest spread is at least the frame's side over this.
_SIDES_PER_SPREAD = 20
# A true match pairs at least this share of the stars that it could...
_LEAST_SHARE = 0.2
# ...and this many σ more than chance would.
_CHANCE_SIGMAS = 5
# The radius of a match in each round of refinement, in the frame's match radii.
_NARROWING = (2, 1.5, 1, 1, 1)
# A map that shrinks areas to less than this has collapsed onto a line.
_LEAST_AREA_RATIO = 1e-4
# Known stars are candidates out to this many frame sizes from its middle...
_CANDIDATE_REACH = 1.5
# ...and those out to this many are likely to be in it, and make the first guess.
_GUESS_REACH = 0.6


@dataclass(frozen=True)
class Placement:
    """A frame's place on the sky.

    `wcs` puts its stars on the known ones. `stated` is the WCS to give sky positions by: the
    frame's own, unless that is wrong or missing. `link` says which, in the tables' words.
    """

    wcs: WCS
    stated: WCS
    link: str


def place(frame: Detections, known: Array, anchors: Iterable[WCS], number: int) -> Placement:
    """Place a frame among stars, given brightest first, or else with a warning on its own.

    The anchors are the WCSs of frames that cover those stars. `number` is the frame's in the run.
    """
    if len(known):
        placement = _by_own_wcs(frame, known) or _by_anchors(frame, known, [*anchors])
        if placement is not None:
            return placement
        warn(f"The stars of {frame.name} match those of no other frame.")
        link = "unmatched"
    else:
        link = "reference" if frame.wcs is None else "wcs"
    wcs = coordinates.stand_in(frame.shape, number) if frame.wcs is None else frame.wcs
    return Placement(wcs, wcs, link)


def pairs(found: Array, expected: Array, radius: float) -> tuple[Integers, Integers]:
    """The rows of two lists of positions that are each other's nearest, within a radius."""
    rows = np.flatnonzero(np.isfinite(expected).all(axis=1))
    if not len(rows) or not len(found):
        return rows[:0], rows[:0]
    distances, nearest = KDTree(expected[rows]).query(found)
    back = KDTree(found).query(expected[rows[nearest]])[1]
    mutual = np.flatnonzero((distances < radius) & (back == np.arange(len(found))))
    return mutual, rows[nearest[mutual]]


def mapping_by_shift(frame: Detections, others: Array) -> Array | None:
    """The affine map from a frame's positions to others, if it is nearly a shift."""
    if min(frame.count, len(others)) < _LEAST_STARS:
        return None
    for start in _by_shift(frame.positions[:_BRIGHTEST], others[:_BRIGHTEST], frame.match_radius):
        mapping = _refined(start, frame.positions, others, frame)
        if mapping is not None:
            return mapping
    return None


def _by_own_wcs(frame: Detections, known: Array) -> Placement | None:
    """The frame's WCS, if the stars bear it out after a shift, or are too few to judge it."""
    if frame.wcs is None:
        return None
    fitted = _fitted_wcs(frame, frame.wcs, known, _by_shift)
    if fitted is not None:
        on_sky = coordinates.from_pixels(fitted, frame.positions)
        shifts = coordinates.to_pixels(frame.wcs, on_sky, frame.shape) - frame.positions
        if np.median(np.hypot(*shifts.T)) < frame.match_radius:
            return Placement(fitted, frame.wcs, "wcs")
        return Placement(fitted, fitted, "corrected wcs")
    expected = coordinates.to_pixels(frame.wcs, known, frame.shape)
    covered = int(np.count_nonzero(coordinates.are_inside(expected, frame.shape)))
    # A few stars in a small frame cannot prove a shift, but most may be where the WCS puts them.
    chances = min(covered, frame.count)
    in_place = len(pairs(frame.positions, expected, frame.match_radius)[0])
    is_borne_out = chances < _LEAST_FOR_PROOF and 2 * in_place > chances
    if chances < _LEAST_STARS or is_borne_out:
        return Placement(frame.wcs, frame.wcs, "wcs")
    return None


def _by_anchors(frame: Detections, known: Array, anchors: list[WCS]) -> Placement | None:
    """Another frame's WCS, moved to fit. Shifts are tried first, since they are much faster."""
    for guess in (_by_shift, _by_triangles):
        for anchor in anchors:
            fitted = _fitted_wcs(frame, anchor, known, guess)
            if fitted is not None:
                return Placement(fitted, fitted, "star patterns")
    return _by_pair(frame, known, anchors[0]) if frame.wcs is None else None


def _by_pair(frame: Detections, known: Array, anchor: WCS) -> Placement | None:
    """Two stars have no pattern, but both must agree on a shift."""
    # The stars of other chips and fields are not near the anchor.
    known = known[np.isfinite(coordinates.to_pixels(anchor, known, frame.shape)[:, 0])]
    if min(frame.count, len(known)) != 2:
        return None
    found = anchor.pix2foc(frame.positions[:2], 0)
    expected = coordinates.undistorted(anchor, known[:2])
    for shifts in (expected - found, expected[::-1] - found):
        if np.hypot(*(shifts[0] - shifts[1])) < frame.match_radius:
            fitted = _composed(anchor, _shift_map(shifts.mean(axis=0)))
            return Placement(fitted, fitted, "star patterns")
    return None


def _fitted_wcs(
    frame: Detections,
    wcs: WCS,
    known: Array,
    guess: Callable[[Array, Array, float], Iterator[Array]],
) -> WCS | None:
    """A WCS times the first of some guessed affine maps that the frame's stars bear out."""
    found = wcs.pix2foc(frame.positions, 0)
    size = np.array(frame.shape[::-1])
    expected = coordinates.undistorted(wcs, known)
    from_middle = np.abs(expected - size / 2).max(axis=1)
    candidates = expected[from_middle < _CANDIDATE_REACH * size.max()]
    likely = expected[from_middle < _GUESS_REACH * size.max()]
    if min(len(found), len(candidates)) < _LEAST_STARS or not len(likely):
        return None
    for start in guess(found[:_BRIGHTEST], likely[:_BRIGHTEST], frame.match_radius):
        mapping = _refined(start, found, candidates, frame)
        if mapping is not None:
            return _composed(wcs, mapping)
    return None


def _shift_map(shift: Array) -> Array:
    """An affine map is a 3 by 2 matrix, which multiplies rows of (x, y, 1)."""
    return np.vstack([np.eye(2), shift])


def _by_shift(found: Array, expected: Array, radius: float) -> Iterator[Array]:
    """The offset that most pairs of bright stars agree on, and then none."""
    offsets = (expected[:, None] - found).reshape(-1, 2)
    votes = KDTree(offsets).query_ball_point(offsets, 1.5 * radius, return_length=True)
    best = offsets[votes.argmax()]
    agreeing = offsets[np.hypot(*(offsets - best).T) < 2 * radius]
    yield _shift_map(np.median(agreeing, axis=0))
    yield _shift_map(np.zeros(2))


def _by_triangles(found: Array, expected: Array, _: float) -> Iterator[Array]:
    """astroalign's rotation and scale, as the frame is and then mirrored."""
    astroalign = extras.load("astroalign", "Linking frames by their star patterns")
    for mirror in ([1, 1], [-1, 1]):
        mirrored = found * mirror
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                transform, _ = astroalign.find_transform(mirrored, expected, _BRIGHTEST)
        except (astroalign.MaxIterError, ValueError, TypeError, IndexError):
            # astroalign fails in each of these ways when the lists have no triangle in common.
            continue
        if np.isfinite(transform.params).all():
            yield transform.params[:2].T * np.array([*mirror, 1])[:, None]


def _refined(mapping: Array, found: Array, expected: Array, frame: Detections) -> Array | None:
    """The affine map that fits the matches, if they are too many for chance."""
    rows = np.column_stack([found, np.ones(len(found))])
    for factor in _NARROWING:
        ours, theirs = pairs(rows @ mapping, expected, factor * frame.match_radius)
        if len(ours) < _LEAST_STARS:
            return None
        misses = expected[theirs] - rows[ours] @ mapping
        mapping = mapping + _correction(rows[ours], misses, frame.shape)
    return mapping if _is_convincing(mapping, len(ours), expected, frame) else None


def _correction(rows: Array, misses: Array, shape: tuple[int, ...]) -> Array:
    """The change of a map that removes its misses: affine if the stars allow, or else a shift."""
    shift = np.median(misses, axis=0)
    least_variance = np.linalg.eigvalsh(np.cov(rows[:, :2].T))[0]
    is_spread = least_variance > (min(shape) / _SIDES_PER_SPREAD) ** 2
    if len(rows) < _LEAST_FOR_AFFINE or not is_spread:
        return np.vstack([np.zeros((2, 2)), shift])
    # Stars that miss by more than the median count for less.
    errors = np.hypot(*(misses - shift).T)
    weights = 1 / np.maximum(errors, np.median(errors) + 1e-6)[:, None]
    return np.asarray(np.linalg.lstsq(weights * rows, weights * misses, rcond=None)[0])


def _is_convincing(mapping: Array, matches: int, expected: Array, frame: Detections) -> bool:
    area_ratio = abs(np.linalg.det(mapping[:2]))
    if not area_ratio > _LEAST_AREA_RATIO:
        return False
    in_frame = (expected - mapping[2]) @ np.linalg.inv(mapping[:2])
    covered = int(np.count_nonzero(coordinates.are_inside(in_frame, frame.shape)))
    # Among n stars at random in an area A, one is within an area a with chance 1 - exp(-n a / A).
    match_area = np.pi * frame.match_radius**2 / area_ratio
    by_chance = frame.count * -np.expm1(-covered * match_area / np.prod(frame.shape))
    # Any two stars can be made to match.
    beyond_chance = by_chance + _CHANCE_SIGMAS * np.sqrt(by_chance) + 2
    return bool(matches > max(_LEAST_SHARE * min(covered, frame.count), beyond_chance))


def _composed(wcs: WCS, mapping: Array) -> WCS:
    """The WCS that applies an affine map between its distortion and its projection."""
    result = copy.deepcopy(wcs)
    linear = mapping[:2].T
    result.wcs.crpix = np.linalg.solve(linear, wcs.wcs.crpix - 1 - mapping[2]) + 1
    if wcs.wcs.has_cd():
        result.wcs.cd = wcs.wcs.cd @ linear
    else:
        result.wcs.pc = wcs.wcs.get_pc() @ linear
    result.wcs.set()
    return result
