"""The stars that many frames have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from epsf_net._base.types import Array
from epsf_net._models import distortion
from epsf_net.frames import _sky
from epsf_net.frames._background import without_sky
from epsf_net.frames._catalogue import read_catalogue
from epsf_net.frames._detection import detect_stars
from epsf_net.frames._frame import Frame, warn
from epsf_net.frames._reading import listed
from epsf_net.frames._registration import Placement, Sighting, pairs, place

_MOST_ANCHORS, _LEAST_FOR_OFFSET = 3, 5
_ABOUT = ("OBJECT", "TELESCOP", "INSTRUME", "FILTER", "OBSERVER")


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """Frames, their stars, and each view of a star in a frame.

    `select_stars` adds a ``reason`` to each table, which is empty for what is to be used.

    Attributes
    ----------
    frames : astropy.table.Table
        Each frame's ``name``, ``time``, ``exposure``, ``fwhm``, number of ``detections``, how it
        was placed (``link``), and the offset ``dx``, ``dy`` of its stars from the first frame's.
    stars : astropy.table.Table
        Each star's ``id``, ``ra`` and ``dec`` (NaN without a WCS), ``x`` and ``y`` in the first
        frame that has it, rough ``flux``, the ``frames`` that cover it, its ``detections``, and
        whether it is ``listed`` in the catalogue. Without a catalogue, all are.
    views : astropy.table.Table
        The row in each of those, as ``frame`` and ``star``, beside the columns of `detect_stars`.
    wcs : list of astropy.wcs.WCS
        The frames' WCSs, corrected to agree. Frames with none share a made-up one.
    """

    frames: Any
    stars: Any
    views: Any
    wcs: list[Any]
    _places: Array
    _shapes: list[tuple[int, ...]]
    _about: dict[str, str]
    _has_catalogue: bool
    _size: int | None = None
    _limits: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"<Links: {len(self.stars)} stars, {len(self.views)} views, {len(self.frames)} frames>"
        )


@dataclass(frozen=True)
class Survey:
    """All that linking needs of a frame, without its pixels."""

    name: str
    time: float | None
    exposure: float | None
    about: dict[str, str]
    sources: Any
    sighting: Sighting

    @classmethod
    def of(cls, frame: Frame, sources: Any, epsf: Any = None) -> Survey:
        pixels = np.column_stack([sources["x"], sources["y"]])
        pixels -= distortion.shifts(epsf, pixels)
        sighting = Sighting(pixels, sources.meta["fwhm"], frame.data.shape, frame.wcs)
        about = {key: str(frame.header[key]) for key in _ABOUT if frame.header.get(key)}
        return cls(frame.name, frame.time, frame.exposure, about, sources, sighting)


def link_frames(frames: Any, *, sources: Any = None, catalogue: Any = None) -> Links:
    """Match the stars of frames.

    Frames are linked by their WCSs, with distortion. One whose WCS is missing or wrong is placed by
    its star patterns, at any rotation, mirrored or not.

    Parameters
    ----------
    frames : list of Frame
        The frames. One will do.
    sources : list of astropy.table.Table, optional
        Each frame's stars, from `detect_stars`. By default they are found now.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        The stars that are wanted, as `read_catalogue` takes them. Their ``x`` and ``y`` are in the
        first frame.

    Returns
    -------
    Links
    """
    wanted = None if catalogue is None else read_catalogue(catalogue)
    given = [without_sky(frame, f"frame {i}") for i, frame in enumerate(listed(frames))]
    found = [detect_stars(frame) for frame in given] if sources is None else sources
    if not given or len(found) != len(given):
        raise ValueError(f"There are {len(given)} frames, and {len(found)} tables of sources.")
    return link([Survey.of(*pair) for pair in zip(given, found)], wanted)


def link(surveys: Sequence[Survey], catalogue: Any, moves_listed: bool = True) -> Links:
    """A catalogue's star is moved to the detected one that it is at, unless told not to be."""
    if len(filters := {survey.about.get("FILTER") for survey in surveys} - {None}) > 1:
        warn(f"The frames are in {len(filters)} filters, which are mixed. Take each on its own.")
    stars, placements, members = _Found(), {}, {}
    # Frames with a WCS come first, so that the others can take their sky from them.
    counts = [len(survey.sources) for survey in surveys]
    order = sorted(range(len(surveys)), key=lambda k: surveys[k].sighting.wcs is None)
    order.insert(0, order.pop(next(i for i, k in enumerate(order) if _leads(k, order, surveys))))
    for k in order:
        placements[k] = stars.place(surveys[k], k)
        members[k] = stars.add(surveys[k], placements[k].wcs)
    placed = [placements[k] for k in range(len(surveys))]

    rank = np.argsort(-stars.fluxes, kind="stable")
    places, table = stars.places[rank], Table({"id": np.arange(1, len(rank) + 1)})
    table["flux"], table["listed"] = stars.fluxes[rank], catalogue is None
    views = vstack([survey.sources for survey in surveys], metadata_conflicts="silent")
    views.meta = {}
    views.add_column(np.repeat(np.arange(len(surveys)), counts), 0, "frame")
    owners = np.concatenate([members[k] for k in range(len(surveys))])
    views.add_column(np.append(np.argsort(rank), -1)[owners], 1, "star")
    views = views[views["star"] >= 0]
    if catalogue is not None:
        places, table, views = _with_catalogue(
            catalogue, surveys[0], placed[0], places, table, views, moves_listed
        )
    shapes = [survey.sighting.shape for survey in surveys]
    return Links(
        _frame_table(surveys, placed),
        _star_table(table, places, views, placed, shapes),
        views,
        [placement.wcs for placement in placed],
        places,
        shapes,
        surveys[0].about,
        catalogue is not None,
    )


def placed_among(survey: Survey, known: Array, anchors: Iterable[Any], number: int) -> Placement:
    """A frame's place among stars, or with a warning a place of its own."""
    frame = survey.sighting
    placement = place(frame, known, anchors) if len(known) else None
    if placement is not None:
        return placement
    wcs = _sky.stand_in(frame.shape, number) if frame.wcs is None else frame.wcs
    if len(known):
        warn(f"The stars of {survey.name} match those of no other frame.")
    link = "unmatched" if len(known) else "reference" if frame.wcs is None else "wcs"
    return Placement(wcs, wcs, link)


def _leads(k: int, order: list[int], surveys: Sequence[Survey]) -> bool:
    """The first frame sets the sky for all, so it should not be a clouded one."""
    has_wcs = surveys[order[0]].sighting.wcs is not None
    peers = [len(s.sources) for s in surveys if (s.sighting.wcs is not None) == has_wcs]
    return bool(len(surveys[k].sources) >= 0.7 * np.median(peers))


class _Found:
    """The stars found so far, with their mean places and their fluxes on one scale."""

    def __init__(self) -> None:
        self._sums, self._counts = np.empty((0, 3)), np.empty(0)
        self.fluxes = np.empty(0)
        self._anchors: list[Any] = []

    @property
    def places(self) -> Array:
        result: Array = self._sums / np.linalg.norm(self._sums, axis=1, keepdims=True)
        return result

    def place(self, survey: Survey, number: int) -> Placement:
        # A cosmic ray is seen once, so it ranks below the stars that have been seen again.
        best_first = np.lexsort((-self.fluxes, self._counts < 2))
        placement = placed_among(survey, self.places[best_first], self._anchors, number)
        self._anchors = [placement.wcs, *self._anchors[-(_MOST_ANCHORS - 1) :]]
        return placement

    def add(self, survey: Survey, wcs: Any) -> Any:
        """Each detection's star, or -1 if it is too near an unmatched star to be another."""
        frame, flux = survey.sighting, np.asarray(survey.sources["flux"])
        expected = _sky.to_pixels(wcs, self.places, frame.shape)
        ours, theirs = pairs(frame.pixels, expected, frame.radius)
        places, stars = _sky.from_pixels(wcs, frame.pixels), np.full(len(flux), -1)
        stars[ours] = theirs
        flux = flux / (np.median(flux[ours] / self.fluxes[theirs]) if len(ours) else 1)
        self._sums[theirs] += places[ours]
        self._counts[theirs] += 1
        self.fluxes[theirs] += (flux[ours] - self.fluxes[theirs]) / self._counts[theirs]

        expected[theirs] = np.nan
        is_new = stars < 0
        is_new[pairs(frame.pixels, expected, 2 * frame.radius)[0]] = False
        stars[is_new] = len(self.fluxes) + np.arange(np.count_nonzero(is_new))
        self._sums = np.vstack([self._sums, places[is_new]])
        self._counts = np.append(self._counts, np.ones(np.count_nonzero(is_new)))
        self.fluxes = np.append(self.fluxes, flux[is_new])
        return stars


def _with_catalogue(
    catalogue: Any,
    first: Survey,
    placement: Placement,
    places: Array,
    stars: Any,
    views: Any,
    moves: bool,
) -> tuple[Array, Any, Any]:
    """The catalogue's stars, which take the place of the detected ones that they are at."""
    wcs, frame = placement.wcs, first.sighting
    if "ra" in catalogue.colnames and _sky.is_real(wcs):
        wanted = _sky.vectors(catalogue["ra"], catalogue["dec"])
    elif "x" in catalogue.colnames:
        wanted = _sky.from_pixels(wcs, np.column_stack([catalogue["x"], catalogue["y"]]))
    else:
        raise ValueError("The catalogue has only RA and Dec, and the frames have no WCS.")
    pixel = np.linalg.norm(np.diff(_sky.from_pixels(wcs, [(0, 0), (1, 0)]), axis=0))
    distances, nearest = KDTree(wanted).query(places, 2)
    is_near = distances[:, 0] < 2 * frame.radius * pixel
    # An offset that many stars share is an error of the catalogue, or of the WCS.
    offset = np.zeros(3)
    if np.count_nonzero(is_near) >= _LEAST_FOR_OFFSET:
        offset = np.median(places[is_near] - wanted[nearest[is_near, 0]], axis=0)
        distances, nearest = KDTree(wanted + offset).query(places, 2)
    is_replaced = distances[:, 0] < frame.radius * pixel
    if beside := len(np.setdiff1d(nearest[is_near, 0], nearest[is_replaced, 0])):
        warn(
            f"Listed stars that are beside a detected one, but over {frame.radius:.1f} pixels from "
            f"it, are taken for its companions. There are {beside}."
        )
    elif not is_replaced.any():
        warn("No star of the catalogue is at a detected star. Check its positions.")

    # Of several detected stars, the brightest gives its flux. It gives its place too, unless it is
    # a blend that the catalogue resolves.
    flux, rows = np.full(len(wanted), np.nan), np.flatnonzero(is_replaced)[::-1]
    flux[nearest[rows, 0]] = stars["flux"][rows]
    single = rows[distances[rows, 1] > (2 * frame.radius + frame.fwhm) * pixel]
    if moves:
        wanted = wanted + offset
        wanted[nearest[single, 0]] = places[single]
    others = stars[~is_replaced]
    others["id"] = np.zeros(len(others), catalogue["id"].dtype)
    renumbered = np.where(is_replaced, nearest[:, 0], len(wanted) + np.cumsum(~is_replaced) - 1)
    views["star"] = renumbered[views["star"]]
    _, once = np.unique(np.column_stack([views["frame"], views["star"]]), axis=0, return_index=True)
    table = Table({"id": catalogue["id"], "flux": flux, "listed": np.ones(len(flux), bool)})
    return np.vstack([wanted, places[~is_replaced]]), vstack([table, others]), views[np.sort(once)]


def _star_table(
    stars: Any, places: Array, views: Any, placed: list[Placement], shapes: list[tuple[int, ...]]
) -> Any:
    pixels, sky = np.full((2, len(places), 2), np.nan)
    covering = np.zeros(len(places), int)
    for placement, shape in zip(placed, shapes):
        at = _sky.to_pixels(placement.wcs, places, shape)
        is_inside = _sky.are_inside(at, shape, margin=-1)
        is_first = is_inside & (covering == 0)
        pixels[is_first] = at[is_first]
        sky[is_first] = np.transpose(_sky.ra_dec(placement.wcs, at[is_first]))
        covering += is_inside
    detections = np.bincount(views["star"], minlength=len(places))
    columns = [stars["id"], *sky.T, *pixels.T, stars["flux"], covering, detections, stars["listed"]]
    names = ("id", "ra", "dec", "x", "y", "flux", "frames", "detections", "listed")
    return Table(columns, names=names, units={"ra": "deg", "dec": "deg"})


def _frame_table(surveys: Sequence[Survey], placed: list[Placement]) -> Any:
    middle = np.array([surveys[0].sighting.shape[::-1]]) / 2
    center = _sky.from_pixels(placed[0].wcs, middle)
    rows = [
        (
            survey.name,
            np.nan if survey.time is None else survey.time,
            np.nan if survey.exposure is None else survey.exposure,
            survey.sighting.fwhm,
            len(survey.sources),
            placement.link,
            *(_sky.to_pixels(placement.wcs, center, survey.sighting.shape) - middle)[0],
        )
        for survey, placement in zip(surveys, placed)
    ]
    names = ("name", "time", "exposure", "fwhm", "detections", "link", "dx", "dy")
    return Table(rows=rows, names=names)
