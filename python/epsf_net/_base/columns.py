"""The usual names of a catalogue's columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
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
_ONE_BASED = ["?winimage", "?psfimage", "?image", "?peakimage", "?imagedbl", "field?"]
# IRAF's XCENTER counts from 1, and photutils' from 0. Only IRAF's tables have these columns.
_IRAF_ONLY = {"MERR", "MSKY", "SROUND", "CIER", "PIER"}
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
    ("ramean", "decmean"),
    ("fieldra", "fielddec"),
    ("coordra", "coorddec"),
]
# The tables of the CDS and of journals have a column for each part of an angle.
SPLIT_SKY = ("RAh", "RAm", "RAs", "DE-", "DEd", "DEm", "DEs")
_LABELS = "id star name number sourceid source label designation mainid".split()
_MOTIONS = [("pmra", "pmdec"), ("pmra", "pmde"), ("pmracosdec", "pmdec")]
_EPOCHS = ["refepoch", "epoch"]
# Best first: a plain name, Source Extractor's, IRAF's first aperture, and then the wide bands.
_MAGNITUDES = """
    mag magnitude magpsf magauto magbest mag1 photgmeanmag gmag vmag rmag tmag kepmag
""".split()
# Any other name of a magnitude, such as Jmag or MAG_APER, but not that of its error.
_OTHER_MAGNITUDE = re.compile(r"(?!e.+mag|.*(err|sig|unc))(\w{1,12}mag|mag\w{1,4})")


def pixel_columns(names: Iterable[str]) -> tuple[str, str, int] | None:
    """The names of x and y, and the number of the first pixel in them."""
    known = _by_key(names)
    originals = set(known.values())
    if originals >= {"XCENTER", "YCENTER"} and originals & _IRAF_ONLY:
        return "XCENTER", "YCENTER", 1
    for pattern in _PIXEL + _ONE_BASED:
        x, y = (known.get(pattern.replace("?", axis)) for axis in "xy")
        if x and y:
            return x, y, int(pattern in _ONE_BASED)
    return None


def sky_columns(names: Iterable[str]) -> tuple[str, str] | None:
    return _first_pair(names, _SKY)


def position_columns(names: Sequence[str]) -> list[str]:
    """The names of x and y, and of RA and Dec, as far as a table has them."""
    pixels = pixel_columns(names) or ()
    return [*pixels[:2], *(sky_columns(names) or ())]


def has_positions(names: Sequence[str]) -> bool:
    return bool(position_columns(names)) or set(SPLIT_SKY) <= set(names)


def motion_columns(names: Iterable[str]) -> tuple[str, str] | None:
    return _first_pair(names, _MOTIONS)


def epoch_column(names: Iterable[str]) -> str | None:
    return _first(names, _EPOCHS)


def label_column(names: Iterable[str]) -> str | None:
    return _first(names, _LABELS)


def magnitude_column(names: Sequence[str]) -> str | None:
    """One of the usual magnitudes, or else the table's only one."""
    others = [name for key, name in _by_key(names).items() if _OTHER_MAGNITUDE.fullmatch(key)]
    return _first(names, _MAGNITUDES) or (others[0] if len(others) == 1 else None)


def counted_from_one(table: Table, x: str, y: str) -> Table:
    """The table with two columns as its only pixels, under names that count from 1."""
    pixels = {"X_IMAGE": table[x], "Y_IMAGE": table[y]}
    others = table.copy(copy_data=False)
    while found := pixel_columns(others.colnames):
        others.remove_columns(found[:2])
    return Table({**others.columns, **pixels})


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


def _first(names: Iterable[str], keys: list[str]) -> str | None:
    known = _by_key(names)
    return next((known[key] for key in keys if key in known), None)


def _first_pair(names: Iterable[str], pairs: list[tuple[str, str]]) -> tuple[str, str] | None:
    known = _by_key(names)
    return next(((known[a], known[b]) for a, b in pairs if a in known and b in known), None)


def _by_key(names: Iterable[str]) -> dict[str, str]:
    """Without case, punctuation or a unit in brackets. Of two like names, the first counts."""
    return {re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower()): name for name in [*names][::-1]}
