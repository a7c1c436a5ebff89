"""The figures of the report of the photometry."""

from __future__ import annotations

import math

import numpy as np

from epsf_net._base import axes, display, mpl
from epsf_net._base.types import Array
from epsf_net.frames._curves import drawing
from epsf_net.frames._report.panels import panels
from epsf_net.frames._report.photometry.record import Curve, PhotometryRecord
from epsf_net.frames._run.batch import spread

# A cloud of more stars than this shows no more.
_MOST_DOTS = 5000
# Stars that scatter by more than this, in per cent, are only noise.
_LARGEST_SCATTER = 100
# A gap is long if it is this many times the usual step, and this share of the whole run.
_GAP_STEPS = 20
_GAP_SHARE = 0.02
# In inches: the page's width, and the room on a panel's left, right, bottom and top.
_WIDTH = 12.2
_MARGINS = (0.85, 0.15, 0.55, 0.3)


def of(run: PhotometryRecord) -> dict[str, str]:
    """PNGs in base 64, by name. Those that the data cannot give are missing."""
    figures = {"scatter": _scatter(run)} if run.contest.bins else {"errors": _errors(run)}
    if run.stars["points"].max() > 1:
        timeline = _Timeline(run)
        figures["frames"] = _frames(run, timeline)
        if run.targets:
            figures["targets"] = _curves(run.targets, timeline, 1 if len(run.targets) < 4 else 2)
        if run.variables:
            figures["variables"] = _curves(run.variables, timeline, min(len(run.variables), 2))
    return {name: display.encoded(figure) for name, figure in figures.items()}


def zero_points(run: PhotometryRecord) -> Array:
    """In magnitudes, from that of the median frame. A cloud makes one negative."""
    result: Array = 2.5 * np.log10(np.asarray(run.frames["scale"]))
    return result


class _Timeline:
    """Each frame's place along an axis. If long gaps fill most of a run, frames are counted."""

    def __init__(self, run: PhotometryRecord) -> None:
        self.places, self._label = drawing.time_axis(run.frames)
        self._gaps: Array = np.empty(0)
        order = np.argsort(self.places, kind="stable")
        steps = np.diff(self.places[order])
        usual = np.median(steps[steps > 0]) if steps.any() else 0
        is_gap = steps > max(_GAP_STEPS * usual, _GAP_SHARE * steps.sum())
        if steps[is_gap].sum() > steps.sum() / 2:
            self.places = np.argsort(order).astype(float) + 1
            self._label = "frame, in order of time; a line marks a long gap"
            self._gaps = np.flatnonzero(is_gap).astype(float) + 1.5

    def mark(self, ax: mpl.Axes) -> None:
        axes.draw_guides(ax, x=self._gaps)
        ax.set_xlabel(self._label)
        ax.locator_params(nbins=5)
        if self._label.startswith("frame"):
            ax.locator_params(axis="x", integer=True)


def _row_of_panels(columns: int, rows: int, height: float) -> tuple[mpl.Figure, list[mpl.Axes]]:
    return panels(columns, rows, (_WIDTH / columns, height), _MARGINS)


def _log_percent(ax: mpl.Axes, label: str, values: Array) -> None:
    """The ticks are plain numbers, since matplotlib takes long to typeset powers of ten."""
    ticks = np.outer(10.0 ** np.arange(-4, 3), [1, 2, 5]).ravel()
    shown = values[values > 0]
    least = shown.min(initial=_LARGEST_SCATTER / 2) / 1.6
    most = min(1.6 * shown.max(initial=least), _LARGEST_SCATTER)
    ticks = ticks[(ticks >= least) & (ticks <= most)]
    ax.set(yscale="log", ylabel=label, xlabel="magnitude", ylim=(least, most))
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()


def _scatter(run: PhotometryRecord) -> mpl.Figure:
    figure, (scatter, ratio) = _row_of_panels(2, 1, 4.6)
    contest = run.contest
    dots = 100 * contest.scatters
    scatter.plot(run.magnitudes(contest.fluxes), dots, ".", color="0.7", markersize=3)
    mags = run.magnitudes([stars.flux for stars in contest.bins])
    lines = 100 * np.array([(b.scatter, b.aperture_scatter, b.noise) for b in contest.bins])
    scatter.plot(mags, lines[:, 0], "o-", label="these light curves")
    scatter.plot(mags, lines[:, 1], "s-", fillstyle="none", label="the best aperture")
    scatter.plot(mags, lines[:, 2], "k_--", label="the noise limit")
    _log_percent(scatter, "scatter (%)", np.append(dots, lines))
    scatter.legend(loc="upper left")

    ratios, errors = np.transpose([(stars.ratio, stars.ratio_error) for stars in contest.bins])
    ratio.errorbar(mags, ratios, errors, fmt="o-")
    axes.draw_guides(ratio, y=[1])
    ratio.set(xlabel="magnitude", ylabel="scatter / the best aperture's")
    ratio.set_title("Above the line, an aperture does better", fontsize="medium", y=1)
    return figure


def _errors(run: PhotometryRecord) -> mpl.Figure:
    figure, (errors, counts) = _row_of_panels(2, 1, 4.2)
    stars = run.stars[np.isfinite(run.stars["mag"])]
    counts.hist(np.asarray(stars["mag"]), 25, histtype="stepfilled")
    counts.set(xlabel="magnitude", ylabel="stars")
    counts.locator_params(axis="y", integer=True)
    stars = stars[spread(len(stars), _MOST_DOTS)]
    percent = np.asarray(100 * stars["flux_err"] / stars["flux"])
    errors.plot(stars["mag"], percent, ".", markersize=3)
    _log_percent(errors, "error of one point (%)", percent)
    return figure


def _frames(run: PhotometryRecord, timeline: _Timeline) -> mpl.Figure:
    frames = run.frames
    series = {
        "FWHM (pixels)": frames["fwhm"],
        "sky (per pixel)": frames["sky"],
        "zero point (mag)": zero_points(run),
    }
    figure, row = _row_of_panels(len(series), 1, 3)
    for ax, (label, values) in zip(row, series.items()):
        ax.plot(timeline.places, values, ".", markersize=6 if len(frames) < 300 else 1)
        ax.set_ylabel(label)
        ax.ticklabel_format(useOffset=False)
        timeline.mark(ax)
    return figure


def _curves(curves: list[Curve], timeline: _Timeline, columns: int) -> mpl.Figure:
    figure, grid = _row_of_panels(columns, math.ceil(len(curves) / columns), 3.6 - 0.5 * columns)
    for ax, curve in zip(grid, curves):
        drawing.draw_curve(ax, curve.points, timeline.places[curve.frames])
        # A title at a given height spares matplotlib a search for one.
        ax.set_title(f"Star {curve.star['star']}", fontsize="medium", parse_math=False, y=1)
        timeline.mark(ax)
    for ax in grid[len(curves) :]:
        ax.remove()
    return figure
