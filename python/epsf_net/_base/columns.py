"""The usual names of a catalogue's columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array

# Rows of (x, y), or any kind of table: astropy's, pandas', a dict or a structured array.
Positions: TypeAlias = Table | Mapping[str, ArrayLike] | ArrayLike

# Best first, in lower case and without punctuation. "?" stands for the axis.
_PIXEL = "?init ? ?fit ?0 ?centroid ?center ?centre ?cen ?pos ?pix ?pixel ?coord ?peak".split()
_ONE_BASED = ["?winimage", "?psfimage", "?image", "?peakimage"]
_SKY = [
    ("ra", "dec"),
    ("ra", "de"),
    ("raj2000", "dej2000"),
    ("raj2000", "decj2000"),
    ("raicrs", "deicrs"),
    ("radeg", "decdeg"),
    ("radeg", "dedeg"),
    ("alphawinj2000", "deltawinj2000"),
    ("alphaj2000", "deltaj2000"),
    ("alphasky", "deltasky"),
    ("xwinworld", "ywinworld"),
    ("xworld", "yworld"),
    ("rightascension", "declination"),
]
_LABELS = "id star name number sourceid source label designation mainid".split()


def pixel_columns(names: Iterable[str]) -> tuple[str, str, int] | None:
    """The names of x and y, and the number of the first pixel in them."""
    known = _by_key(names)
    for pattern in _PIXEL + _ONE_BASED:
        x, y = (known.get(pattern.replace("?", axis)) for axis in "xy")
        if x and y:
            return x, y, int(pattern in _ONE_BASED)
    return None


def sky_columns(names: Iterable[str]) -> tuple[str, str] | None:
    known = _by_key(names)
    return next(((known[a], known[d]) for a, d in _SKY if a in known and d in known), None)


def label_column(names: Iterable[str]) -> str | None:
    known = _by_key(names)
    return next((known[key] for key in _LABELS if key in known), None)


def optional(positions: Positions, name: str) -> Column | None:
    """A column of an astropy table, if that is what the positions are and it has one."""
    return positions[name] if isinstance(positions, Table) and name in positions.colnames else None


def numbers(column: Column) -> Array:
    """A column's values, with NaN for those that are masked."""
    return np.where(np.ma.getmaskarray(column), np.nan, np.asarray(column, dtype=float))


def pixel_positions(positions: Positions) -> Array:
    """Zero-based rows of (x, y), from those or from any kind of table."""
    if hasattr(positions, "to_records"):
        positions = positions.to_records()
    if isinstance(positions, Mapping) or getattr(getattr(positions, "dtype", 0), "names", None):
        table = Table(positions, copy=False)
        found = pixel_columns(table.colnames)
        if found is None:
            raise BadInputError(
                f"positions needs columns x and y, but has {', '.join(table.colnames) or 'none'}."
            )
        x, y, first_pixel = found
        return np.column_stack([numbers(table[x]), numbers(table[y])]) - first_pixel
    try:
        array = np.asarray(positions, dtype=float)
    except (TypeError, ValueError):
        kind = type(positions).__name__
        raise TypeError(f"positions must be a table, or rows of (x, y), not {kind}.") from None
    if array.size and (array.ndim not in (1, 2) or array.shape[-1] != 2):
        raise BadInputError(f"positions must be rows of (x, y), not of shape {array.shape}.")
    return array.reshape(-1, 2)


def _by_key(names: Iterable[str]) -> dict[str, str]:
    """Without case, punctuation or a unit in brackets. Of two like names, the first counts."""
    return {re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower()): name for name in [*names][::-1]}
