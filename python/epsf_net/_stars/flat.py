"""photutils' star containers as the core's flat arrays, and back."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import islice

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseHighLevelWCS
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base import photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, FitInfo, Integers, Records
from epsf_net._native.stars import LONGEST_SIDE, MOST_PIXELS, MOST_VIEWS, NativeStars
from epsf_net._native.structs import STAR_FIT
from epsf_net._stars.containers import Stars, members_of, views_of, with_views
from epsf_net._stars.fill import with_fill_masked
from epsf_net._stars.fit_info import StarFitInfo

# A view's centre and its four neighbours, as (x, y): the points of the core's SkyLink.
_STENCIL = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
# A WCS that is not celestial is shrunk onto a patch of sky small enough to be flat.
_DEGREES_PER_FLAT_UNIT = 1e-7
_DOUBLE = np.dtype(float)
# Stars from C# have a WCS for each view, and name their frame by this attribute.
FRAME_TAG = "_epsf_net_frame"


class FlatStars:
    """Some stars' pixels, copied only if need be, and a record of the fit for each view.

    `NativeStars` describes the arrays. Without `with_sky`, no WCS is called.
    """

    def __init__(self, stars: Stars, *, with_sky: bool = True) -> None:
        self.members = [*map(with_fill_masked, members_of(stars))]
        self.views: list[EPSFStar] = []
        self._view_counts: list[int] = []
        links: list[int] = []
        for number, member in enumerate(self.members):
            views = views_of(member)
            self.views += views
            self._view_counts.append(len(views))
            links += [number if len(views) > 1 else -1] * len(views)

        self.links: Integers = np.array(links, np.int32)
        self.shapes = _shapes(self.views)
        self.fits = _first_fits(self.views)
        self.origins: Array = np.array([view.origin for view in self.views], float).reshape(-1, 2)
        self.pixels = [_plain(view.data) for view in self.views]
        self.weights = [_masked_weights(view) for view in self.views]
        self.frames = _frame_numbers(self.views, links)
        self.sky: Array = np.tile(_DEGREES_PER_FLAT_UNIT * _STENCIL, (len(self.views), 1, 1))
        if with_sky:
            self._place_on_sky()

    @property
    def places(self) -> Array:
        """Each view's centre in its frame."""
        result: Array = self.origins + self.fits["center"]
        return result

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape of a frame that holds all the cutouts."""
        ends = self.origins[:, ::-1] + self.shapes
        return tuple(np.maximum(ends.max(axis=0), 1).astype(int))

    @cached_property
    def native(self) -> NativeStars:
        """It shares the arrays, so what the core writes shows in `fits`."""
        return NativeStars(
            shapes=self.shapes,
            pixels=self.pixels,
            weights=self.weights,
            links=self.links,
            frames=self.frames,
            origins=self.origins,
            sky=self.sky,
            fits=self.fits,
        )

    def rebuilt(
        self, fits: Records, infos: Mapping[int, FitInfo | None] | None = None
    ) -> EPSFStars:
        """New stars with these fits, linked as the old ones were.

        `infos` has what a fitter in Python reported for each view. Otherwise the core fitted them.
        """
        reported = infos or {}
        columns = zip(
            self.views,
            fits["flux"].tolist(),
            fits["center"].copy(),
            fits["status"].tolist(),
            fits["is_excluded"].tolist(),
            fits["evaluations"].tolist(),
        )
        views = []
        for index, (view, flux, center, status, excluded, evaluations) in enumerate(columns):
            info = StarFitInfo(fits, index) if evaluations else reported.get(index)
            if excluded and not status:
                status = photutils_versions.fit_status(view)
            views.append(photutils_versions.refitted(view, flux, center, status, excluded, info))

        remaining = iter(views)
        stars = zip(self.members, self._view_counts)
        return EPSFStars([with_views(star, [*islice(remaining, count)]) for star, count in stars])

    def _place_on_sky(self) -> None:
        """Each WCS is called once, for all the linked views that share it."""
        places = self.places
        sharing = defaultdict(list)
        for index in np.flatnonzero(self.links >= 0).tolist():
            sharing[id(self.views[index].wcs_large)].append(index)
        for indices in sharing.values():
            x, y = (places[indices][:, None] + _STENCIL).reshape(-1, 2).T
            sky = _longitude_latitude(self.views[indices[0]].wcs_large, x, y)
            self.sky[indices] = sky.reshape(len(indices), -1, 2)


def _shapes(views: list[EPSFStar]) -> Integers:
    if len(views) > MOST_VIEWS:
        raise BadInputError(f"There can be at most {MOST_VIEWS} stars, not {len(views)}.")
    shapes = [view.data.shape for view in views]
    for index, (view, shape) in enumerate(zip(views, shapes)):
        if len(shape) != 2 or not np.shape(view.weights) == np.shape(view.mask) == shape:
            raise BadInputError(
                f"Star {index} needs two-dimensional data, weights and mask of one shape, but has "
                f"{shape}, {np.shape(view.weights)} and {np.shape(view.mask)}."
            )
    sizes = np.array(shapes, np.int32).reshape(-1, 2)
    if not sizes.all():
        raise BadInputError(f"Star {sizes.all(axis=1).argmin()} has an empty cutout.")
    total = sizes.prod(axis=1, dtype=int).sum()
    if sizes.max(initial=0) > LONGEST_SIDE or total > MOST_PIXELS:
        raise BadInputError(
            f"Cutouts can be at most {LONGEST_SIDE} pixels wide, and have {MOST_PIXELS} pixels in "
            f"all. These are up to {sizes.max()} wide, and have {total}."
        )
    return sizes


def _first_fits(views: list[EPSFStar]) -> Records:
    fits = np.zeros(len(views), STAR_FIT)
    fits["flux"] = [view.flux for view in views]
    fits["center"] = np.reshape([*map(photutils_versions.cutout_center, views)], (-1, 2))
    fits["is_excluded"] = [*map(photutils_versions.is_excluded, views)]
    return fits


def _plain(array: Array) -> Array:
    """As the core reads it. photutils 1.6 and 2.2 let a star's pixels have a unit or a mask."""
    if type(array) is np.ndarray and array.dtype is _DOUBLE and array.flags.carray:
        return array
    return np.ascontiguousarray(np.where(np.ma.getmask(array), np.nan, np.asarray(array)), float)


def _masked_weights(view: EPSFStar) -> Array:
    weights = _plain(view.weights)
    if np.count_nonzero(view.mask):
        return np.ascontiguousarray(np.where(view.mask, 0, weights))
    return weights


def _frame_numbers(views: list[EPSFStar], links: list[int]) -> Integers:
    """A frame is known by its WCS object. The frames of linked stars are numbered first.

    Aligned frames may share one WCS. A star's second view with it is then in a second frame.
    """
    frames = np.zeros(len(views), np.int32)
    numbers: dict[tuple[Hashable, int], int] = {}
    repeats = Counter[tuple[Hashable, int]]()
    for index in sorted(range(len(links)), key=lambda index: links[index] < 0):
        view = views[index]
        link = links[index]
        tag = getattr(view, FRAME_TAG, None) or id(view.wcs_large)
        frames[index] = numbers.setdefault((tag, repeats[tag, link]), len(numbers))
        repeats[tag, link] += link >= 0
    return frames


def _longitude_latitude(wcs: BaseHighLevelWCS, x: Array, y: Array) -> Array:
    """Sky positions in degrees, one to a row."""
    wcs = getattr(wcs, "low_level_wcs", wcs)
    if getattr(wcs, "pixel_n_dim", None) != 2:
        raise BadInputError(
            "Each view of a linked star needs a wcs_large with two axes. "
            "For the WCS of a cube, use its .celestial."
        )
    world: Array = np.transpose(wcs.pixel_to_world_values(x, y))
    if isinstance(wcs, WCS):
        axes = [wcs.wcs.lng, wcs.wcs.lat]
        return world[:, axes] if min(axes) >= 0 else _DEGREES_PER_FLAT_UNIT * world
    order = np.argsort([component[1] for component in wcs.world_axis_object_components])
    degrees: Array = world * [u.Unit(unit or "deg").to(u.deg) for unit in wcs.world_axis_units]
    return degrees[:, order]
