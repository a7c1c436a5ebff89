"""photutils' star containers as the core's flat arrays, and back."""

from __future__ import annotations

import ctypes
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Records
from epsf_net._native import library
from epsf_net._stars.fit_info import StarFitInfo

# A view's centre and its four neighbours, as (x, y): the points of the core's SkyLink.
_STENCIL = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])

# A WCS that is not celestial is shrunk onto a patch of sky small enough to be flat.
_DEGREES_PER_FLAT_UNIT = 1e-7
_MOST_VIEWS, _LONGEST_SIDE, MOST_PIXELS = 10_000_000, 1001, 2_000_000_000
_DOUBLE = np.dtype(float)
# Stars from C# have a WCS for each view, and name their frame by this attribute.
FRAME_TAG = "_epsf_net_frame"


class FlatStars:
    """Some stars' pixels, copied only if need be, and a record of the fit for each view."""

    def __init__(self, stars: Any, *, with_sky: bool = True) -> None:
        self.members = _members(stars)
        self.views: list[Any] = []
        links: list[int] = []
        for number, member in enumerate(self.members):
            views = [member] if isinstance(member, EPSFStar) else member.all_stars
            self.views += views
            links += [number if len(views) > 1 else -1] * len(views)

        self.shapes = _shapes(self.views)
        self.fits: Records = np.zeros(len(self.views), library.STAR_FIT)
        self.fits["flux"] = [view.flux for view in self.views]
        self.fits["center"] = np.reshape(
            [*map(photutils_versions.cutout_center, self.views)], (-1, 2)
        )
        self.fits["is_excluded"] = [*map(photutils_versions.is_excluded, self.views)]
        self.links = np.array(links, np.int32)
        self.frames = np.zeros(len(links), np.int32)
        self.origins: Array = np.array([view.origin for view in self.views], float).reshape(-1, 2)
        self.pixels = _plain([view.data for view in self.views])
        self.weights = _plain([view.weights for view in self.views])
        for index, view in enumerate(self.views):
            if np.count_nonzero(view.mask):
                self.weights[index] = np.ascontiguousarray(
                    np.where(view.mask, 0, self.weights[index])
                )
        self._addresses = _addresses(self.pixels), _addresses(self.weights)
        self.sky = np.tile(_DEGREES_PER_FLAT_UNIT * _STENCIL, (len(self.views), 1, 1))
        self._number_frames()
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
        return tuple(np.maximum((self.origins[:, ::-1] + self.shapes).max(axis=0), 1).astype(int))

    def pointer(self) -> Any:
        arrays = (
            self.shapes,
            *self._addresses,
            self.links,
            self.frames,
            self.origins,
            self.sky,
            self.fits,
        )
        return ctypes.pointer(library.StarArrays(len(self.views), *(a.ctypes.data for a in arrays)))

    def rebuilt(self, fits: Records, infos: Mapping[int, Any] | None = None) -> Any:
        """New stars with these fits, linked as the old ones were.

        `infos` has what a fitter in Python reported for each view. Otherwise the core fitted them.
        """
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
            info = StarFitInfo(fits, index) if evaluations else infos.get(index) if infos else None
            if excluded and not status:
                status = photutils_versions.fit_status(view)
            views.append(photutils_versions.refitted(view, flux, center, status, excluded, info))

        remaining = iter(views)
        return EPSFStars(
            [
                next(remaining)
                if isinstance(member, EPSFStar)
                else type(member)([next(remaining) for _ in range(len(member))])
                for member in self.members
            ]
        )

    def _number_frames(self) -> None:
        """Frames of linked stars come first. Aligned ones may share a WCS, and then go by order."""
        numbers: dict[Any, int] = {}
        seen, links = Counter[Any](), self.links.tolist()
        for index in sorted(range(len(links)), key=lambda index: links[index] < 0):
            view, link = self.views[index], links[index]
            frame = getattr(view, FRAME_TAG, None) or id(view.wcs_large)
            self.frames[index] = numbers.setdefault((frame, seen[frame, link]), len(numbers))
            seen[frame, link] += link >= 0

    def _place_on_sky(self) -> None:
        sharing, places = defaultdict(list), self.places
        for index in np.flatnonzero(self.links >= 0).tolist():
            sharing[id(self.views[index].wcs_large)].append(index)
        for indices in sharing.values():
            x, y = (places[indices][:, None] + _STENCIL).reshape(-1, 2).T
            sky = _longitude_latitude(self.views[indices[0]].wcs_large, x, y)
            self.sky[indices] = sky.reshape(len(indices), -1, 2)


def _members(stars: Any) -> list[Any]:
    kinds = (EPSFStar, photutils_versions.LinkedStar)
    members = [stars] if isinstance(stars, kinds) or not isinstance(stars, Iterable) else [*stars]
    for member in members:
        if isinstance(member, EPSFStars) and not isinstance(member, kinds):
            raise TypeError(
                "stars must be one EPSFStars, not a sequence that holds one. Unpack it."
            )
        if not isinstance(member, kinds):
            raise TypeError(
                "stars must hold photutils' EPSFStar or LinkedEPSFStar objects, as "
                f"photutils.psf.extract_stars makes, not {type(member).__name__}."
            )
    return members


def _shapes(views: list[Any]) -> Records:
    """The core has the same limits, but by then the pixels may have been copied."""
    if len(views) > _MOST_VIEWS:
        raise ValueError(f"There can be at most {_MOST_VIEWS} stars, not {len(views)}.")
    shapes = [view.data.shape for view in views]
    for index, (view, shape) in enumerate(zip(views, shapes)):
        if len(shape) != 2 or not np.shape(view.weights) == np.shape(view.mask) == shape:
            raise ValueError(
                f"Star {index} needs two-dimensional data, weights and mask of one shape, but has "
                f"{shape}, {np.shape(view.weights)} and {np.shape(view.mask)}."
            )
    sizes = np.array(shapes, np.int32).reshape(-1, 2)
    if not sizes.all():
        raise ValueError(f"Star {sizes.all(axis=1).argmin()} has an empty cutout.")
    total = sizes.prod(axis=1, dtype=int).sum()
    if sizes.max(initial=0) > _LONGEST_SIDE or total > MOST_PIXELS:
        raise ValueError(
            f"Cutouts can be at most {_LONGEST_SIDE} pixels wide, and have {MOST_PIXELS} pixels in "
            f"all. These are up to {sizes.max()} wide, and have {total}."
        )
    return sizes


def _plain(arrays: list[Any]) -> list[Array]:
    """As the core reads them. photutils 1.6 and 2.2 let a star's pixels have a unit or a mask."""
    return [
        a
        if type(a) is np.ndarray and a.dtype is _DOUBLE and a.flags.carray
        else np.ascontiguousarray(np.where(np.ma.getmask(a), np.nan, np.asarray(a)), float)
        for a in arrays
    ]


def _addresses(arrays: list[Array]) -> Records:
    return np.array([ctypes.addressof(ctypes.c_char.from_buffer(a.data)) for a in arrays], np.uintp)


def _longitude_latitude(wcs: Any, x: Array, y: Array) -> Array:
    """Sky positions in degrees, one to a row."""
    wcs = getattr(wcs, "low_level_wcs", wcs)
    if getattr(wcs, "pixel_n_dim", None) != 2:
        raise ValueError(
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
