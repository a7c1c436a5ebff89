"""One star's light curve, drawn."""

from __future__ import annotations

import numpy as np
from astropy.table import Table

from epsf_net._base import mpl
from epsf_net._base.types import Array, Integers, Mask
from epsf_net.frames._run.measurement import EXTENDED, FORCED, TOO_SHARP, UNSCALED

# These flags are of a star or of its frame, and do not single out a point.
_HARMLESS = FORCED | UNSCALED | EXTENDED | TOO_SHARP
# With more points than this, error bars would hide them.
_MOST_BARS = 300
# Under this signal-to-noise ratio, a median flux is too unsure to divide by.
_LEAST_SNR = 3


def are_clean(flags: Integers) -> Mask:
    return np.asarray(flags & ~_HARMLESS == 0)


def time_axis(table: Table) -> tuple[Array, str]:
    """The best times that all of a table's rows have, or else the rows' numbers, and a label."""
    for column, name in (("bjd_tdb", "BJD (TDB)"), ("time", "MJD")):
        if column in table.colnames and len(table) and np.isfinite(table[column]).all():
            day = np.floor(table[column].min())
            return np.asarray(table[column] - day), f"{name} − {day:.0f}"
    return np.arange(1.0, len(table) + 1), "frame"


def draw_curve(ax: mpl.Axes, curve: Table, times: Array) -> None:
    """`curve` has rows of the light curves. Flagged points are crosses."""
    fluxes = np.asarray(curve["flux"])
    errors = np.asarray(curve["flux_err"])
    is_measured = np.isfinite(fluxes)
    level = np.median(fluxes[is_measured]) if is_measured.any() else np.nan
    is_relative = level > 0 and level > _LEAST_SNR * np.median(errors[is_measured])
    if is_relative:
        fluxes, errors = fluxes / level, errors / level
    is_clean = are_clean(np.asarray(curve["flags"]))
    is_sparse = len(curve) <= _MOST_BARS
    ax.errorbar(
        times[is_clean],
        fluxes[is_clean],
        errors[is_clean] if is_sparse else None,
        fmt="o",
        markersize=3 if is_sparse else 1,
        elinewidth=0.6,
    )
    if not is_clean.all():
        size = 5 if is_sparse else 2
        ax.plot(times[~is_clean], fluxes[~is_clean], "x", color="C3", markersize=size)
    ax.set_ylabel("flux / median" if is_relative else "flux")
    ax.ticklabel_format(useOffset=False)
