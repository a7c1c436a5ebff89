"""The stars that many frames have in common."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from epsf_net._base.errors import BadInputError
from epsf_net.frames._io import motions
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.crossmatch import with_catalogue
from epsf_net.frames._link.defects import find_defects
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.master_list import UNSEARCHED, MasterList, merge_frames
from epsf_net.frames._link.registration import Placement
from epsf_net.frames._prepare.background import without_sky
from epsf_net.frames._prepare.detection import detect_stars


def link_frames(
    frames: Frames,
    *,
    sources: Sequence[Table] | None = None,
    catalogue: CatalogueLike | None = None,
) -> Links:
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
    given = [without_sky(frame, f"frame {k}") for k, frame in enumerate(list_frames(frames))]
    tables = [detect_stars(frame) for frame in given] if sources is None else sources
    if not given or len(tables) != len(given):
        raise BadInputError(f"There are {len(given)} frames, and {len(tables)} tables of sources.")
    found = [Detections.of(frame, table) for frame, table in zip(given, tables)]
    defects = find_defects(found)
    found = [defects.removed_from(frame) for frame in found]
    return public_links(found, *merge_frames(found), wanted)


def public_links(
    frames: Sequence[Detections],
    merged: MasterList,
    placements: list[Placement],
    catalogue: Table | None,
) -> Links:
    """Links without the columns that only a deep search fills."""
    links = links_of(frames, merged, placements, catalogue, moves_listed=True)
    links.stars.remove_columns([*UNSEARCHED])
    return links


def links_of(
    frames: Sequence[Detections],
    merged: MasterList,
    placements: list[Placement],
    catalogue: Table | None,
    moves_listed: bool,
) -> Links:
    """With `moves_listed`, a catalogue's star is moved to the detected one that it is at."""
    filters = {frame.about["FILTER"] for frame in frames if "FILTER" in frame.about}
    if len(filters) > 1:
        warn(f"The frames are in {len(filters)} filters, which are mixed. Take each on its own.")
    if catalogue is not None:
        catalogue = motions.at_date(catalogue, [frame.time for frame in frames])
        merged = with_catalogue(merged, catalogue, frames[0], placements[0].wcs, moves_listed)
    return Links(
        frames=_frame_table(frames, placements),
        stars=star_table(merged, frames, placements),
        views=merged.views,
        wcs=[placement.wcs for placement in placements],
        _places=merged.places,
        _shapes=[frame.shape for frame in frames],
        _about=frames[0].about,
        _has_catalogue=catalogue is not None,
    )


def star_table(
    merged: MasterList, frames: Sequence[Detections], placements: list[Placement]
) -> Table:
    """A star's position is given in the first frame that covers it."""
    count = len(merged.places)
    pixels = np.full((count, 2), np.nan)
    sky = np.full((count, 2), np.nan)
    covering = np.zeros(count, int)
    for frame, placement in zip(frames, placements):
        at = coordinates.to_pixels(placement.wcs, merged.places, frame.shape)
        is_inside = coordinates.are_inside(at, frame.shape, margin=-1)
        is_first = is_inside & (covering == 0)
        pixels[is_first] = at[is_first]
        sky[is_first] = np.transpose(coordinates.ra_dec(placement.wcs, at[is_first]))
        covering += is_inside
    columns = {
        "id": merged.stars["id"],
        "ra": sky[:, 0],
        "dec": sky[:, 1],
        "x": pixels[:, 0],
        "y": pixels[:, 1],
        "flux": merged.stars["flux"],
        "frames": covering,
        "detections": np.bincount(merged.views["star"], minlength=count),
        "listed": merged.stars["listed"],
        **{name: merged.stars[name] for name in UNSEARCHED},
    }
    return Table(columns, units={"ra": "deg", "dec": "deg"})


def _frame_table(frames: Sequence[Detections], placements: list[Placement]) -> Table:
    """A frame's offset is that of the point on the sky at the first frame's middle."""
    middle = np.array([frames[0].shape[::-1]]) / 2
    on_sky = coordinates.from_pixels(placements[0].wcs, middle)
    rows = []
    for frame, placement in zip(frames, placements):
        dx, dy = (coordinates.to_pixels(placement.wcs, on_sky, frame.shape) - middle)[0]
        time = np.nan if frame.time is None else frame.time
        exposure = np.nan if frame.exposure is None else frame.exposure
        rows.append((frame.name, time, exposure, frame.fwhm, frame.count, placement.link, dx, dy))
    names = ("name", "time", "exposure", "fwhm", "detections", "link", "dx", "dy")
    table = Table(rows=rows, names=names)
    table["time_cards"] = [frame.time_cards for frame in frames]
    table["time_scale"] = [frame.time_scale for frame in frames]
    return table
