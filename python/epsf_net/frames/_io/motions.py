"""Proper motions: reading them with their epoch, and carrying stars to another date."""

from __future__ import annotations

import re
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Column, Table
from astropy.time import Time

from epsf_net._base import columns
from epsf_net._base.types import Array
from epsf_net.frames._io import cells
from epsf_net.frames._io.messages import warn

_USUAL_UNIT = u.mas / u.yr
# The epochs of the positions in Gaia's releases, in Julian years.
_GAIA_EPOCHS = {"Gaia DR1": 2015.0, "Gaia DR2": 2015.5, "Gaia EDR3": 2016.0, "Gaia DR3": 2016.0}
_J2000 = 2000.0
# A column of epochs with other values than these holds something else, such as MJDs.
_EARLIEST_YEAR = 1800
_LATEST_YEAR = 2200
# VizieR describes a column with "at Ep=2016.0", or with "Epoch=J1991.25".
_STATED_EPOCH = re.compile(r"\bep(?:och)?\s*[=:]?\s*J?(\d{4}(?:\.\d+)?)", re.IGNORECASE)


def add_motions(table: Table, stars: Table) -> None:
    """Give `stars` the motions in `table`, if it has any. A star with none stays where it is."""
    sky = columns.sky_columns(table.colnames)
    names = columns.motion_columns(table.colnames)
    if sky is None or names is None:
        return
    stars["pmra"] = _motion(table[names[0]])
    stars["pmdec"] = _motion(table[names[1]])
    stars["epoch"] = _epochs(table, sky[0])


def at_date(stars: Table, times: list[float | None]) -> Table:
    """A catalogue as it is at the median of some frames' times, which are MJDs."""
    if "pmra" not in stars.colnames:
        return stars
    known = [time for time in times if time is not None]
    if not known:
        warn("The frames have no date, so the catalogue's proper motions are not applied.")
        return stars
    year = Time(np.median(known), format="mjd").jyear
    east = np.asarray(stars["pmra"] * (year - stars["epoch"])) * u.mas
    north = np.asarray(stars["pmdec"] * (year - stars["epoch"])) * u.mas
    start = SkyCoord(np.asarray(stars["ra"]), np.asarray(stars["dec"]), unit="deg")
    end = start.directional_offset_by(np.arctan2(east, north), np.hypot(east, north))
    moved = stars.copy()
    moved["ra"] = end.ra.deg
    moved["dec"] = end.dec.deg
    moved["epoch"] = year
    return moved


def _motion(column: Column) -> Array:
    """In mas a year. That in RA is along the sky, and so includes the factor cos(Dec)."""
    unit = getattr(column, "unit", None)
    is_rate = unit is not None and unit.is_equivalent(_USUAL_UNIT)
    factor = float(u.Unit(unit).to(_USUAL_UNIT)) if is_rate else 1.0
    return np.nan_to_num(cells.optional_numbers(column)) * factor


def _epochs(table: Table, ra_name: str) -> Array | float:
    """The date of the positions in one column, from the best evidence that the table has."""
    stated = _STATED_EPOCH.search(table[ra_name].info.description or "")
    if stated:
        return float(stated[1])
    is_j2000 = "2000" in ra_name
    # VizieR adds positions that it has carried to 2000, beside those of the catalogue's own epoch.
    if is_j2000 and (ra_name.startswith("_") or "RA_ICRS" in table.colnames):
        return _J2000
    listed = _listed_epochs(table)
    if listed is not None:
        return listed
    if is_j2000:
        return _J2000
    return _gaia_epoch(table) or _assumed_epoch(table)


def _listed_epochs(table: Table) -> Array | None:
    name = columns.epoch_column(table.colnames)
    if name is None:
        return None
    years = _years(table[name])
    is_year = (years > _EARLIEST_YEAR) & (years < _LATEST_YEAR)
    if not is_year.any():
        warn(f"The catalogue's column {name} is not used, since it does not hold years.")
        return None
    return np.where(is_year, years, np.median(years[is_year]))


def _years(column: Column) -> Array:
    """From numbers, or from text such as J2015.5, B1950 or 2015-07-02. Other cells are NaN."""
    years = np.array(cells.numbers_or_nan(column))
    if cells.is_text(column):
        texts = np.array(cells.texts(column))
        for text in np.unique(texts[np.isnan(years)]):
            with suppress(ValueError):
                years[texts == text] = Time(re.sub(r"^([JB]) +", r"\1", text.upper())).jyear
    return years


def _gaia_epoch(table: Table) -> float | None:
    """Gaia's designation of a star starts with the name of the release."""
    for name in table.colnames:
        if name.lower() in ("designation", "dr2name", "edr3name", "dr3name"):
            return _GAIA_EPOCHS.get(cells.texts(table[name][:1])[0].rpartition(" ")[0])
    return None


def _assumed_epoch(table: Table) -> float:
    gaia_names = {"source_id", "ra_icrs", "phot_g_mean_mag"}
    is_gaia = not gaia_names.isdisjoint(name.lower() for name in table.colnames)
    epoch = _GAIA_EPOCHS["Gaia DR3"] if is_gaia else _J2000
    warn(
        f"The catalogue has proper motions but no epoch, so its positions are taken to be of "
        f"{epoch}. If they are not, give the year in a column ref_epoch."
    )
    return epoch
