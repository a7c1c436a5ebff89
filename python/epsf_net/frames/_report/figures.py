"""The figures of a build's report."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epsf_net import plots
from epsf_net._base import display, mpl
from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._diagnostics.phase_errors import UNITS, PhaseMap, Validation
from epsf_net._models.distortion import Distortion
from epsf_net._models.varying import VaryingImagePSF
from epsf_net.frames._link.links import Links
from epsf_net.frames._report.panels import panels
from epsf_net.frames._report.record import BuildRecord

# The core is shown out to this many FWHM...
_CORE_FWHMS = 1.5
# ...and to at least this many pixels.
_LEAST_CORE_RADIUS = 2.5
# The wings are shown down to this fraction of the peak. Below it there is mostly noise.
_FAINTEST_WING = 1e-4
# This many panels fit across the page.
_MOST_COLUMNS = 4
# The distortion is drawn with this many arrows along each axis.
_ARROWS = 15


def of(build: BuildRecord) -> dict[str, str]:
    """PNGs in base 64, by name. Those that the data cannot give are missing."""
    links = build.links
    radius = max(_LEAST_CORE_RADIUS, _CORE_FWHMS * float(np.median(links.frames["fwhm"])))
    figures = {"epsf": _epsf(build.epsf, radius), "cuts": _cuts(links)}
    if len(links.frames) > 1:
        figures["dithers"] = _dithers(links)
    if isinstance(build.epsf, VaryingImagePSF):
        figures["components"] = _components(build.epsf, radius)
        if build.epsf.field_degree:
            figures["field"] = _field(build.epsf, radius)
    if build.result.distortion is not None:
        figures["distortion"] = _distortion(build.result.distortion, links)
    if build.validation is not None:
        judged = {name: held_out.validation for name, held_out in build.judged.items()}
        figures["residuals"] = _residuals(judged)
        figures["phases"] = _phases(judged)
        if build.validation.fit.flux is not None:
            figures["maps"] = _maps(judged)
    return {name: display.encoded(figure) for name, figure in figures.items()}


def _extent(epsf: TabulatedPSF) -> tuple[float, float, float, float]:
    """The edges of an ePSF's table, in pixels from the star."""
    y, x = np.array(epsf.data.shape) / epsf.oversampling / 2
    return -x, x, -y, y


def _epsf(epsf: TabulatedPSF, radius: float) -> mpl.Figure:
    figure, (core, whole, profile) = panels(3)
    typical = epsf.at() if isinstance(epsf, VaryingImagePSF) else epsf
    plots.epsf_image(typical, radius=radius, ax=core).set_title("The core")
    floor = _FAINTEST_WING * typical.data.max()
    wings = np.maximum(typical.data, floor)
    image = whole.imshow(wings, norm="log", vmin=floor, origin="lower", extent=_extent(typical))
    figure.colorbar(image, ax=whole, label="fraction of the flux")
    whole.set(title="The wings, on a log scale", xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    plots.epsf_profile(typical, radius=radius, ax=profile).set_title("Along Δy = 0")
    return figure


def _draw_change(
    ax: mpl.Axes, epsf: VaryingImagePSF, change: Array, radius: float, largest: float
) -> None:
    """A change in the ePSF, in per cent of its peak."""
    percent = 100 / epsf.data.max()
    limit = percent * largest
    ax.imshow(
        percent * change,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        origin="lower",
        extent=_extent(epsf),
    )
    ax.set(xlim=(-radius, radius), ylim=(-radius, radius))


def _components(epsf: VaryingImagePSF, radius: float) -> mpl.Figure:
    # The first component is the ePSF of a typical star.
    changes = [*epsf.components.items()][1:]
    columns = min(len(changes), _MOST_COLUMNS)
    figure, axes = panels(columns, math.ceil(len(changes) / columns))
    for ax, (name, change) in zip(axes, changes):
        _draw_change(ax, epsf, change, radius, np.abs(change).max())
        figure.colorbar(ax.images[0], ax=ax, label="% of the peak")
        ax.set(title=name, xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    for ax in axes[len(changes) :]:
        ax.remove()
    return figure


def _field(epsf: VaryingImagePSF, radius: float) -> mpl.Figure:
    figure = mpl.Figure(figsize=(8.4, 7.4))
    figure.subplots_adjust(left=0.08, right=0.85, bottom=0.08, top=0.95, wspace=0.05, hspace=0.2)
    # The rows are reversed, so that y rises up the page.
    axes = figure.subplots(3, 3, sharex=True, sharey=True)[::-1].ravel()
    middle = epsf._domain[:2]
    half_size = epsf._domain[2:4]
    places = [middle + half_size * (x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    changes = np.array([epsf.at(x, y).data for x, y in places]) - epsf.at().data
    for ax, (x, y), change in zip(axes, places, changes):
        _draw_change(ax, epsf, change, radius, np.abs(changes).max())
        ax.set_title(f"x = {x:.0f}, y = {y:.0f}", fontsize="medium")
    label = "difference from the middle, in % of the peak"
    figure.colorbar(axes[-1].images[0], cax=figure.add_axes((0.87, 0.08, 0.03, 0.87)), label=label)
    figure.supxlabel("Δx (pixels)", fontsize="medium")
    figure.supylabel("Δy (pixels)", fontsize="medium")
    return figure


def _distortion(distortion: Distortion, links: Links) -> mpl.Figure:
    figure, (ax,) = panels(1, panel=(6, 5))
    views = links.views
    x, y = np.meshgrid(
        np.linspace(views["x"].min(), views["x"].max(), _ARROWS),
        np.linspace(views["y"].min(), views["y"].max(), _ARROWS),
    )
    dx, dy = distortion(x, y)
    figure.colorbar(ax.quiver(x, y, dx, dy, np.hypot(dx, dy)), ax=ax, label="pixels")
    ax.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    ax.margins(0.15)
    return figure


def _residuals(judged: dict[str, Validation]) -> mpl.Figure:
    figure, axes = panels(len(judged) + 1)
    reach = max(np.nanpercentile(np.abs(found.residual_map), 99.8) for found in judged.values())
    for ax, (name, found) in zip(axes, judged.items()):
        plots.residual_map(found, ax=ax).set_title(name)
        ax.images[0].set_clim(-reach, reach)
    qfits = {name: found.qfit[np.isfinite(found.qfit)] for name, found in judged.items()}
    edges = np.linspace(0, max(np.percentile(values, 99) for values in qfits.values()), 40)
    for name, values in qfits.items():
        axes[-1].hist(values, edges.tolist(), histtype="step", label=name)
    axes[-1].set(xlabel="QFit", ylabel="views")
    axes[-1].legend(fontsize="small")
    return figure


@dataclass(frozen=True)
class _Method:
    """One way of measuring the held-out stars: by some builder's ePSF, or by apertures."""

    name: str
    validation: Validation
    is_aperture: bool

    def phase_map(self, quantity: str) -> PhaseMap | None:
        errors = self.validation.aperture if self.is_aperture else self.validation.fit
        found: PhaseMap | None = getattr(errors, quantity)
        return found


def _methods(judged: dict[str, Validation]) -> list[_Method]:
    fits = [_Method(name, validation, is_aperture=False) for name, validation in judged.items()]
    return [*fits, _Method("aperture", fits[0].validation, is_aperture=True)]


def _phases(judged: dict[str, Validation]) -> mpl.Figure:
    methods = _methods(judged)
    figure, axes = panels(len(methods))
    for ax, method in zip(axes, methods):
        plots.subpixel_distribution(method.validation, aperture=method.is_aperture, ax=ax)
        ax.set_title("centres of mass" if method.is_aperture else method.name)
    return figure


def _maps(judged: dict[str, Validation]) -> mpl.Figure:
    methods = _methods(judged)
    figure, axes = panels(len(methods), len(UNITS))
    for row, quantity in enumerate(UNITS):
        maps = [method.phase_map(quantity) for method in methods]
        # The panels of a row share one colour scale.
        peaks = [float(np.nanmax(np.abs(found.values))) for found in maps if found is not None]
        for ax, method, found in zip(axes[row * len(methods) :], methods, maps):
            if found is None:
                ax.remove()
                continue
            plots.phase_map(
                method.validation, quantity, aperture=method.is_aperture, limit=max(peaks), ax=ax
            )
            ax.set_title(f"{method.name}\n{ax.get_title()}", fontsize="small")
    return figure


def _dithers(links: Links) -> mpl.Figure:
    figure, (pointing, phases, seeing) = panels(3)
    frames = links.frames
    is_used = np.asarray(frames["reason"] == "")
    for chosen, style, label in ((is_used, "o", "used"), (~is_used, "x", "left out")):
        if chosen.any():
            pointing.plot(frames["dx"][chosen], frames["dy"][chosen], style)
            seeing.plot(np.flatnonzero(chosen) + 1, frames["fwhm"][chosen], style, label=label)
    pointing.set(title="Pointing", xlabel="x offset (pixels)", ylabel="y offset (pixels)")
    offsets = np.column_stack([frames["dx"], frames["dy"]])[is_used]
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    plots.dither_pattern(offsets if len(offsets) else np.zeros((1, 2)), ax=phases)
    phases.set_title("Within a pixel")
    seeing.set(title="Seeing", xlabel="frame", ylabel="FWHM (pixels)")
    seeing.locator_params(axis="x", integer=True)
    seeing.legend(fontsize="small")
    return figure


def _cuts(links: Links) -> mpl.Figure:
    # The names of the cuts need a wide margin.
    figure, (field, fluxes) = panels(2, panel=(6, 4.6), margins=(1.4, 0.2, 0.55, 0.2))
    stars = links.stars[np.asarray(links.stars["listed"])]
    # The solve's reasons have their likely causes after a colon.
    reasons = np.array([reason.partition(":")[0] or "used" for reason in stars["reason"]])
    names = sorted(set(reasons), key=lambda name: (name != "used", name))
    for number, name in enumerate(names):
        chosen = stars[reasons == name]
        # The first row has dots. The others change their marker every five colours.
        marker = "o" if number == 0 else "x+^"[number // 5 % 3]
        color = f"C{number}"
        field.plot(chosen["x"], chosen["y"], marker, color=color, markersize=4)
        fluxes.plot(chosen["flux"], np.full(len(chosen), number), marker, color=color, alpha=0.6)
    field.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    fluxes.set(xlabel="flux", yticks=range(len(names)), yticklabels=names, ylim=(len(names), -1))
    fluxes.set_xscale("log" if np.any(stars["flux"] > 0) else "linear")
    return figure
