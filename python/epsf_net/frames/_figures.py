"""The figures of a build's report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from epsf_net import plots
from epsf_net._base import display
from epsf_net._diagnostics.phase_errors import UNITS, Validation
from epsf_net._models.varying import VaryingImagePSF
from epsf_net.frames._linking import Links

if TYPE_CHECKING:
    from epsf_net.frames._building import FrameBuild


def of(build: FrameBuild) -> dict[str, str]:
    """PNGs in base 64, by name. Those that the data cannot give are missing."""
    figures = {"epsf": _epsf(build), "cuts": _cuts(build.links)}
    if len(build.links.frames) > 1:
        figures["dithers"] = _dithers(build.links)
    if isinstance(build.epsf, VaryingImagePSF):
        figures["components"] = _components(build.epsf, _radius(build))
        if build.epsf.field_degree:
            figures["field"] = _field(build.epsf, _radius(build))
    if build.result.distortion is not None:
        figures["distortion"] = _distortion(build)
    if build.validation is not None:
        judged = {name: part.validation for name, part in build._judged.items()}
        figures |= {"residuals": _residuals(judged), "phases": _phases(judged)}
        if build.validation.fit.flux is not None:
            figures["maps"] = _maps(judged)
    return {name: display.encoded(figure) for name, figure in figures.items()}


def _panels(columns: int, rows: int = 1) -> tuple[Any, Any]:
    figure = Figure(figsize=(4 * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def _radius(build: FrameBuild) -> float:
    return max(2.5, 1.5 * float(np.median(build.links.frames["fwhm"])))


def _epsf(build: FrameBuild) -> Any:
    figure, (core, whole, profile) = _panels(3)
    epsf, radius = (
        build.epsf.at() if isinstance(build.epsf, VaryingImagePSF) else build.epsf,
        _radius(build),
    )
    data = epsf.data
    plots.epsf_image(epsf, radius=radius, ax=core).set_title("The core")
    y, x = np.array(data.shape) / build.epsf.oversampling / 2
    floor = 1e-4 * data.max()
    image = whole.imshow(
        np.maximum(data, floor), norm=LogNorm(floor), origin="lower", extent=(-x, x, -y, y)
    )
    figure.colorbar(image, ax=whole, label="fraction of the flux")
    whole.set(title="The wings, on a log scale", xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    plots.epsf_profile(epsf, radius=radius, ax=profile).set_title("Along Δy = 0")
    return figure


def _change(ax: Any, epsf: Any, values: Any, radius: float, reach: float) -> Any:
    """A change in the ePSF, in per cent of its peak."""
    (y, x), unit = np.array(values.shape) / epsf.oversampling / 2, 100 / epsf.data.max()
    colors = {"cmap": "RdBu_r", "vmin": -unit * reach, "vmax": unit * reach}
    image = ax.imshow(unit * values, origin="lower", extent=(-x, x, -y, y), **colors)
    ax.set(xlim=(-radius, radius), ylim=(-radius, radius))
    return image


def _components(epsf: Any, radius: float) -> Any:
    changes = [*epsf.components.items()][1:]
    columns = min(len(changes), 4)
    figure, axes = _panels(columns, -(-len(changes) // columns))
    for ax, (name, values) in zip(axes, changes):
        image = _change(ax, epsf, values, radius, np.abs(values).max())
        figure.colorbar(image, ax=ax, label="% of the peak")
        ax.set(title=name, xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    for ax in axes[len(changes) :]:
        ax.remove()
    return figure


def _field(epsf: Any, radius: float) -> Any:
    figure = Figure(figsize=(8.4, 7.4), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey=True)[::-1].ravel()
    middle, half = epsf._domain[:2], epsf._domain[2:4]
    places = [middle + half * (x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    changes = np.array([epsf.at(x, y).data for x, y in places]) - epsf.at().data
    for ax, (x, y), values in zip(axes, places, changes):
        image = _change(ax, epsf, values, radius, np.abs(changes).max())
        ax.set_title(f"x = {x:.0f}, y = {y:.0f}", fontsize="medium")
    figure.colorbar(image, ax=axes, label="difference from the middle, in % of the peak")
    figure.supxlabel("Δx (pixels)", fontsize="medium")
    figure.supylabel("Δy (pixels)", fontsize="medium")
    return figure


def _distortion(build: FrameBuild) -> Any:
    figure = Figure(figsize=(6, 5), layout="constrained")
    ax, views = figure.subplots(), build.links.views
    x, y = np.meshgrid(*(np.linspace(views[axis].min(), views[axis].max(), 15) for axis in "xy"))
    dx, dy = build.result.distortion(x, y)
    figure.colorbar(ax.quiver(x, y, dx, dy, np.hypot(dx, dy)), ax=ax, label="pixels")
    ax.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    ax.margins(0.15)
    return figure


def _residuals(judged: dict[str, Validation]) -> Any:
    figure, axes = _panels(len(judged) + 1)
    reach = max(np.nanpercentile(np.abs(found.residual_map), 99.8) for found in judged.values())
    for ax, (name, found) in zip(axes, judged.items()):
        plots.residual_map(found, ax=ax).set_title(name)
        ax.images[0].set_clim(-reach, reach)
    qfits = {name: found.qfit[np.isfinite(found.qfit)] for name, found in judged.items()}
    edges = np.linspace(0, max(np.percentile(values, 99) for values in qfits.values()), 40)
    for name, values in qfits.items():
        axes[-1].hist(values, edges, histtype="step", label=name)
    axes[-1].set(xlabel="QFit", ylabel="views")
    axes[-1].legend(fontsize="small")
    return figure


def _ways(judged: dict[str, Validation]) -> list[tuple[str, Validation, bool]]:
    """Each way of measuring: its name, its diagnostics, and whether it is the aperture's."""
    ways = [(name, found, False) for name, found in judged.items()]
    return [*ways, ("aperture", ways[0][1], True)]


def _phases(judged: dict[str, Validation]) -> Any:
    figure, axes = _panels(len(judged) + 1)
    for ax, (name, found, is_aperture) in zip(axes, _ways(judged)):
        plots.subpixel_distribution(found, aperture=is_aperture, ax=ax)
        ax.set_title("centres of mass" if is_aperture else name)
    return figure


def _maps(judged: dict[str, Validation]) -> Any:
    ways = _ways(judged)
    figure, axes = _panels(len(ways), len(UNITS))
    figure.get_layout_engine().set(w_pad=0.15)
    for row, quantity in zip(axes.reshape(len(UNITS), -1), UNITS):
        maps = [
            getattr(found.aperture if summed else found.fit, quantity) for _, found, summed in ways
        ]
        limit = max(float(np.nanmax(np.abs(m.values))) for m in maps if m is not None)
        for ax, (name, found, is_aperture), values in zip(row, ways, maps):
            if values is None:
                ax.remove()
            else:
                plots.phase_map(found, quantity, aperture=is_aperture, limit=limit, ax=ax)
                ax.set_title(f"{name}\n{ax.get_title()}", fontsize="small")
    return figure


def _dithers(links: Links) -> Any:
    figure, (pointing, phases, seeing) = _panels(3)
    frames = links.frames
    is_used = np.asarray(frames["reason"] == "")
    for chosen, style, label in ((is_used, "o", "used"), (~is_used, "x", "left out")):
        if chosen.any():
            pointing.plot(frames["dx"][chosen], frames["dy"][chosen], style)
            seeing.plot(np.flatnonzero(chosen) + 1, frames["fwhm"][chosen], style, label=label)
    pointing.set(title="Pointing", xlabel="x offset (pixels)", ylabel="y offset (pixels)")
    offsets = np.column_stack([frames["dx"], frames["dy"]])[is_used]
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    plots.dither_pattern(offsets if len(offsets) else [(0, 0)], ax=phases).set_title(
        "Within a pixel"
    )
    seeing.set(title="Seeing", xlabel="frame", ylabel="FWHM (pixels)")
    seeing.xaxis.get_major_locator().set_params(integer=True)
    seeing.legend(fontsize="small")
    return figure


def _cuts(links: Links) -> Any:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    field, fluxes = figure.subplots(1, 2)
    stars = links.stars[np.asarray(links.stars["listed"])]
    # The solve's reasons have their likely causes after a colon.
    reasons = np.array([reason.partition(":")[0] or "used" for reason in stars["reason"]])
    names = sorted(set(reasons), key=lambda name: (name != "used", name))
    for number, name in enumerate(names):
        chosen = stars[reasons == name]
        style = {"marker": "ox+^"[(number > 0) + number // 5 % 3], "color": f"C{number}"}
        field.plot(chosen["x"], chosen["y"], linestyle="", markersize=4, **style)
        fluxes.plot(chosen["flux"], np.full(len(chosen), number), linestyle="", alpha=0.6, **style)
    field.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    fluxes.set(xlabel="flux", yticks=range(len(names)), yticklabels=names, ylim=(len(names), -1))
    fluxes.set_xscale("log" if np.any(stars["flux"] > 0) else "linear")
    return figure
