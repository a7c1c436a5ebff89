"""Saturation that shows only in the shapes of the brightest stars."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std
from scipy import ndimage
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Integers, Mask, Pixels
from epsf_net.frames._io import sparse

# This many pixels give the sky's level and noise well enough.
_SKY_SAMPLE = 10_000
# A star's shape is judged only if its peak is this many times the sky's noise.
_LEAST_SIGMAS = 30
# A peak is a hot pixel or a cosmic ray if its row or column falls at once to this fraction of it.
_LEAST_NEIGHBOR = 0.05

# The next three are fractions of the highest star's peak.
# Stars down to this height show the true shape. Fainter ones are often galaxies, or blended.
_FAINTEST = 0.02
# A flat spreads the level of saturation down to this height at most.
_LOWEST_LEVEL = 0.5
# The stars above this height decide whether the frame is saturated at all.
_TOP_GROUP = 0.85

# The true shape comes from the brightest unsaturated stars: at least and at most this many.
_LEAST_REFERENCES = 4
_MOST_REFERENCES = 40
# A clipped star is blunter than those by this much, which is more than the pixel phase makes...
_LEAST_EXCESS = 0.2
# ...and by this many times their scatter.
_LEAST_EXCESS_SIGMAS = 3
# This many of the stars below the top group show whether bluntness is peculiar to that group.
_NEXT_STARS = 5
# A star's shoulder has this many times the pixels of its top, and so lies about its half maximum.
_SHOULDER_PIXELS = 3.5
# Peaks whose shoulders are lower than this fraction of their tops may all be cosmic rays.
_LEAST_SHOULDER = 0.25
# A top is flat if it has this many pixels on its plateau...
_LEAST_FLAT_PIXELS = 4
# ...and they are half of those above this fraction of its peak. For a Gaussian they are a fifth.
_SHOULDER = 0.6
# A plateau reaches down to this fraction of its peak, for the flat's noise and a soft limit.
_PLATEAU = 0.9
# The level of saturation near a star is that of this many clipped stars.
_NEAREST = 3

# Beside a saturated core, a pixel has at least this fraction of the highest star's peak.
_LEAST_RIM = 0.25
# The eight pixels about one.
_RING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Sky:
    level: float
    noise: float

    @classmethod
    def of(cls, finite: Pixels) -> Sky:
        sample = finite[:: 1 + finite.size // _SKY_SAMPLE]
        return cls(float(np.median(sample)), float(mad_std(sample)))


def clipped_cores(data: Pixels, sky: Sky) -> Mask:
    """The tops of stars that are all near one height, and are blunter than fainter stars.

    A flat gives each saturated star a level of its own, so that no plateau is common to them.
    """
    cores = np.zeros(data.shape, bool)
    light = _light(data, sky)
    places, heights = _peaks(light, sky)
    is_high = heights > _LOWEST_LEVEL * heights.max(initial=0)
    references = places[~is_high][:_MOST_REFERENCES]
    if len(references) < _LEAST_REFERENCES:
        return cores
    places, heights, plateaus = _plateaus(light, places[is_high], heights[is_high])

    is_clipped = _are_clipped(light, places, heights, references)
    if not is_clipped.any():
        return cores

    count = min(_NEAREST, int(is_clipped.sum()))
    nearest = KDTree(places[is_clipped]).query(places, [*range(1, count + 1)])[1]
    levels = np.median(heights[is_clipped][nearest], axis=1)
    for k in np.flatnonzero(is_clipped | (heights > _PLATEAU * levels)):
        box = plateaus[k]
        cores[box] |= light[box] > _PLATEAU * min(heights[k], levels[k])
    return cores


def _are_clipped(light: Pixels, places: Integers, heights: Array, references: Integers) -> Mask:
    """Which of the highest stars are clearly clipped. They are given from the highest down."""
    radius = _window_radius(light, references)
    above_half = [np.sum(_window(light, at, radius) > light[tuple(at)] / 2) for at in references]
    top_pixels = max(2, round(np.median(above_half) / 2))
    stars = np.concatenate([places, references])
    bluntness = np.array([_bluntness(light, at, radius, top_pixels) for at in stars])
    usual = bluntness[len(places) :]
    least = np.median(usual) + max(_LEAST_EXCESS, _LEAST_EXCESS_SIGMAS * mad_std(usual))
    is_blunt = bluntness > least
    is_flat = is_blunt & np.array([_is_flat(light, at, radius) for at in stars])
    is_top = np.arange(len(stars)) < np.sum(heights > _TOP_GROUP * heights[0])

    # One blunt star may be a galaxy or a pair. And if the next stars are blunt as well, then the
    # sharp ones are cosmic rays.
    blunt_on_top = np.sum(is_blunt & is_top)
    are_next_sharp = is_blunt[~is_top & ~is_flat][:_NEXT_STARS].sum() < _NEXT_STARS / 2
    can_compare = are_next_sharp and np.median(usual) > np.log(_LEAST_SHOULDER)
    is_top_blunt = can_compare and blunt_on_top >= max(2, is_top.sum() / 2)
    is_saturated = is_top_blunt or np.any(is_flat & is_top)
    is_clipped: Mask = is_saturated & (is_flat | (is_blunt & is_top))
    return is_clipped[: len(places)]


def missing_cores(data: Pixels, sky: Sky) -> Mask:
    """Patches of NaN that are at the centres of the brightest stars."""
    cores = np.zeros(data.shape, bool)
    light = _light(data, sky)
    highest = _peaks(light, sky)[1].max(initial=0)
    least_rim = max(_LEAST_RIM * highest, _LEAST_SIGMAS * sky.noise)
    holes = sparse.Patches.of(np.isnan(data))
    y, x = sparse.where(light > least_rim)
    near_y = np.concatenate([y - 1, y + 1, y, y]).clip(0, len(data) - 1)
    near_x = np.concatenate([x, x, x - 1, x + 1]).clip(0, data.shape[1] - 1)
    is_hole = np.isnan(data[near_y, near_x])
    for label in np.unique(holes.labels_at(near_y[is_hole], near_x[is_hole])):
        # The box has room for two rings about the hole.
        box = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in holes.box_of(label))
        hole = np.zeros(light[box].shape, bool)
        is_own = holes.labels == label
        hole[holes.y[is_own] - box[0].start, holes.x[is_own] - box[1].start] = True
        if _is_core(light[box], hole):
            cores[box] |= hole
    return cores


def _is_core(light: Pixels, hole: Mask) -> bool:
    """Whether the light rises towards a hole from all sides."""
    grown = ndimage.binary_dilation(hole, _RING)
    rim = grown & ~hole
    outside = ndimage.binary_dilation(grown, _RING) & ~grown
    if not outside.any() or light[outside].max() >= light[rim].max():
        return False
    # A bad column that crosses a star has only sky along most of its rim.
    if np.median(light[rim]) < _LEAST_NEIGHBOR * light[rim].max():
        return False
    center = np.array(ndimage.center_of_mass(light.clip(0) * rim))
    return bool(hole[tuple(np.rint(center).astype(int))])


def _light(data: Pixels, sky: Sky) -> Pixels:
    light: Pixels = data - sky.level
    light[~np.isfinite(light)] = 0
    return light


def _peaks(light: Pixels, sky: Sky) -> tuple[Integers, Array]:
    """The (y, x) and the height of each bright star's highest pixel, from the highest down."""
    y, x = sparse.where(light[1:-1, 1:-1] > _LEAST_SIGMAS * sky.noise)
    y += 1
    x += 1
    heights = light[y, x]
    is_peak = np.ones(len(y), bool)
    for near in sparse.neighbors(y, x, light.shape):
        is_peak &= heights >= light[near]
    in_row = np.maximum(light[y, x - 1], light[y, x + 1])
    in_column = np.maximum(light[y - 1, x], light[y + 1, x])
    is_peak &= np.minimum(in_row, in_column) > _LEAST_NEIGHBOR * heights
    is_peak &= heights > _FAINTEST * heights[is_peak].max(initial=0)
    order = np.flatnonzero(is_peak)[np.argsort(-heights[is_peak], kind="stable")]
    return np.column_stack([y[order], x[order]]), heights[order].astype(float)


def _plateaus(
    light: Pixels, places: Integers, heights: Array
) -> tuple[Integers, Array, list[tuple[slice, ...]]]:
    """A rough plateau has many peaks. This keeps the highest of each, with the box about it."""
    patches = sparse.Patches.of(light > _PLATEAU * heights.min())
    labels = patches.labels_at(*places.T)
    firsts = np.sort(np.unique(labels, return_index=True)[1])
    return places[firsts], heights[firsts], [patches.box_of(label) for label in labels[firsts]]


def _window(light: Pixels, place: Integers, radius: int) -> Pixels:
    y, x = place
    return light[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]


def _window_radius(light: Pixels, places: Integers) -> int:
    """The least radius at which most stars have fallen to a tenth of their peaks."""
    radius = 2
    while 2 * radius < min(light.shape):
        edges = [_edge(light, place, radius) / light[place[0], place[1]] for place in places]
        if np.median(edges) < 0.1:
            break
        radius += 1 + radius // 4
    return radius


def _edge(light: Pixels, place: Integers, radius: int) -> float:
    """The usual light on the border of a window."""
    window = _window(light, place, radius)
    return float(np.median(np.concatenate([window[0], window[-1], window[:, 0], window[:, -1]])))


def _bluntness(light: Pixels, place: Integers, radius: int, top_pixels: int) -> float:
    """The logarithm of the light in a star's shoulder over that in its highest pixels."""
    window = _window(light, place, radius + 1).astype(float)
    sky = min(_edge(light, place, 3 * radius), float(window.min()))
    ranked = np.sort(window - sky, axis=None)[::-1] + np.finfo(np.float32).tiny
    shoulder = ranked[top_pixels : round((1 + _SHOULDER_PIXELS) * top_pixels)]
    return float(np.log(shoulder.mean() / ranked[:top_pixels].mean()))


def _is_flat(light: Pixels, place: Integers, radius: int) -> bool:
    peak = light[place[0], place[1]]
    # The window must hold the whole shoulder, since the top of any broad star is nearly level.
    while _edge(light, place, radius) > _SHOULDER * peak and 2 * radius < min(light.shape):
        radius *= 2
    window = _window(light, place, 2 * radius) / peak
    on_plateau = np.count_nonzero(window > _PLATEAU)
    return bool(on_plateau >= max(_LEAST_FLAT_PIXELS, np.count_nonzero(window > _SHOULDER) / 2))
