"""The tables of linked frames."""

from __future__ import annotations

from dataclasses import dataclass, field

from astropy.table import Table
from astropy.wcs import WCS

from epsf_net._base.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """Frames, their stars, and each view of a star in a frame.

    `select_stars` adds a ``reason`` to each table, which is empty for what is to be used.

    Attributes
    ----------
    frames : astropy.table.Table
        Each frame's ``name``, ``time``, ``exposure``, ``fwhm``, number of ``detections``, how it
        was placed (``link``), and the offset ``dx``, ``dy`` of its stars from the first frame's.
        The offset is NaN for a frame of another field, far from the first frame's middle.
        ``time_cards`` and ``time_scale`` are as in `Frame`.
    stars : astropy.table.Table
        Each star's ``id``, ``ra`` and ``dec`` (NaN without a WCS), ``x`` and ``y`` in the first
        frame that has it, rough ``flux``, the ``frames`` that cover it, its ``detections``, and
        whether it is ``listed`` in the catalogue. Without a catalogue, all are.
    views : astropy.table.Table
        The row in each of those, as ``frame`` and ``star``, beside the columns of `detect_stars`.
    wcs : list of astropy.wcs.WCS
        The frames' WCSs, corrected to agree. Frames with none share a made-up one.
    """

    frames: Table
    stars: Table
    views: Table
    wcs: list[WCS]
    # Pickles hold these by name, so they must not be renamed.
    _places: Array  # each star's unit vector
    _shapes: list[tuple[int, ...]]  # each frame's
    _about: dict[str, str]  # some cards of the first frame
    _has_catalogue: bool
    _size: int | None = None  # of the cutouts, once stars are selected
    _limits: dict[str, str] = field(default_factory=dict)  # in words, by each cut's reason

    def __repr__(self) -> str:
        return (
            f"<Links: {len(self.stars)} stars, {len(self.views)} views, {len(self.frames)} frames>"
        )
