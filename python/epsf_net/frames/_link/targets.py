"""The stars that a user names as targets, by pixel or on the sky."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table, vstack

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Place
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.viewpoints import checked_direction
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.master_list import UNSEARCHED, MasterList
from epsf_net.frames._link.matching import star_table
from epsf_net.frames._link.registration import Placement

# One target or several. Each is a pixel (x, y) of the first frame, or a place on the sky.
TargetsLike: TypeAlias = Place | SkyCoord | Sequence[Place | SkyCoord]

# A position that is read off a screen may miss its star by a FWHM, or by this many pixels.
_LEAST_REACH = 2.0
# A pixel that has no star is a rough one, and means a star within this many times that reach.
_NEARBY = 5


@dataclass(frozen=True)
class Target:
    """`position` is a pixel (x, y) of the first frame, or an RA and a Dec in degrees."""

    position: tuple[float, float]
    is_on_sky: bool

    def __str__(self) -> str:
        first, second = self.position
        return f"RA {first:.5f}, Dec {second:.5f}" if self.is_on_sky else f"({first:g}, {second:g})"


def read_targets(given: TargetsLike | None) -> list[Target]:
    if given is None:
        return []
    if isinstance(given, SkyCoord):
        return [Target(checked_direction("targets", one), True) for one in given.reshape(-1)]
    if isinstance(given, (list, tuple, np.ndarray)):
        if not any(map(np.isscalar, given)):
            return [target for one in given for target in read_targets(one)]
        pixel = np.array(given, object)
        if pixel.shape == (2,) and all(map(_is_finite_number, pixel)):
            return [Target((float(pixel[0]), float(pixel[1])), False)]
    raise BadInputError(f"A target is a pixel (x, y) or a SkyCoord, not {given!r}.")


def _is_finite_number(value: object) -> bool:
    return isinstance(value, (int, float, np.number)) and bool(np.isfinite(value))


def check_targets(targets: Sequence[Target], has_first: bool, frames: Sequence[Detections]) -> None:
    """`frames` are the sampled ones that can be used, and may have the run's first."""
    for target in targets:
        if target.is_on_sky and all(frame.wcs is None for frame in frames):
            raise BadInputError(
                f"The frames have no WCS, so the target at {target} cannot be found. Give its "
                "pixel in the first frame, or find the WCSs with `solve`."
            )
        if not target.is_on_sky and not has_first:
            raise BadInputError(
                f"The target at {target} is in the first frame, which cannot be used. Leave that "
                "frame out, and give the target's pixel in the next."
            )


def with_targets(
    links: Links,
    targets: Sequence[Target],
    frames: Sequence[Detections],
    placements: list[Placement],
) -> Links:
    """Links whose stars have the column ``target``: each target's number from 1, or else 0.

    A target that means no star is added where it was given.
    """
    links = dataclasses.replace(links, stars=links.stars.copy())
    links.stars["target"] = np.zeros(len(links.stars), np.int32)
    pixel = coordinates.pixel_angle(links.wcs[0])
    reach = max(float(np.median(links.frames["fwhm"])), _LEAST_REACH)
    for number, target in enumerate(targets, 1):
        place = _place_of(target, links)
        distances = np.linalg.norm(links._places - place, axis=1) / pixel
        row = _row_of(target, links.stars, distances, reach)
        if row is None:
            row = len(distances)
            links = _with_star_at(place, links, frames, placements)
        if other := links.stars["target"][row]:
            raise BadInputError(f"The targets at {targets[other - 1]} and {target} are one star.")
        links.stars["target"][row] = number
        if not links.stars["listed"][row]:
            _give_id(links.stars, row, number)
    return links


def _row_of(target: Target, stars: Table, distances: Array, reach: float) -> int | None:
    """The star that a target means, or None if it means the place itself."""
    if distances.min(initial=np.inf) <= reach:
        return int(distances.argmin())
    miss = f"No star is within {reach:.1f} pixels of the target at {target}"
    nearby = np.flatnonzero(distances < _NEARBY * reach)
    if not len(nearby):
        warn(f"{miss}, so it is measured where it was given.")
        return None
    row = int(nearby[np.argmax(np.nan_to_num(stars["flux"][nearby]))])
    brightest = f"the brightest star near it, at ({stars['x'][row]:.1f}, {stars['y'][row]:.1f})"
    if target.is_on_sky:
        warn(f"{miss}, so it is measured where it was given. Did you mean {brightest}?")
        return None
    warn(f"{miss}, so it is taken to be {brightest}. To measure a blank place, use a catalogue.")
    return row


def _place_of(target: Target, links: Links) -> Array:
    position = np.array([target.position])
    if not target.is_on_sky:
        return coordinates.from_pixels(links.wcs[0], position)
    return coordinates.vectors(*position.T)


def _with_star_at(
    place: Array, links: Links, frames: Sequence[Detections], placements: list[Placement]
) -> Links:
    """As with a catalogue's star that was not detected, its place has no error."""
    columns = UNSEARCHED | {"flux": np.nan, "listed": False, "place_error": 0.0}
    star = Table({name: [value] for name, value in columns.items()})
    star["id"] = np.zeros(1, links.stars["id"].dtype)
    added = star_table(MasterList(star, place, links.views[:0]), frames, placements)
    added["target"] = np.zeros(1, np.int32)
    places = np.vstack([links._places, place])
    return dataclasses.replace(links, stars=vstack([links.stars, added]), _places=places)


def _give_id(stars: Table, row: int, number: int) -> None:
    ids = stars["id"].tolist()
    ids[row] = f"target {number}" if stars["id"].dtype.kind == "U" else max(ids) + 1
    stars.replace_column("id", ids)
