"""Godden and Blundell's cuts: which stars, frames and views an ePSF is built from."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net._base import checks
from epsf_net._base.types import Array
from epsf_net.frames import _sky
from epsf_net.frames._linking import Links

# An automatic cut relaxes rather than leave fewer stars than this.
_ENOUGH = 100
_MOST_VIEWS = 20_000
_CENTRAL_SIDE = 1024
_SEEING_TOLERANCE, _MODELLED_SEEING = 0.1, 0.5
_USUAL_SNR, _LEAST_SNR = 20.0, 10.0
# A neighbour with less of a star's flux does it no harm.
_HARMLESS = 0.01
_SEPARATION_FWHMS, _CUTOUT_FWHMS = 3, 6
_LEAST_CUTOUT, _LARGEST_CUTOUT = 9, 51


def select_stars(
    links: Links,
    *,
    region: Any = None,
    flux_range: Any = None,
    seeing_tolerance: float | None = None,
    min_separation: float | None = None,
    min_snr: float | None = None,
    min_frames: int | None = None,
    size: int | None = None,
    varying: Collection[str] = (),
) -> Links:
    """Choose the stars for an ePSF, and say why each other is not used.

    A cut that is not given is automatic, or off if the stars came from a catalogue. Saturated views
    and those at a frame's edge are always left out. Variable stars show only once there is an ePSF,
    so `build` removes those.

    Parameters
    ----------
    links : Links
        From `link_frames`.
    region : tuple of float, optional
        ``(x_min, x_max, y_min, y_max)`` on the detector. By default, the middle 1024 pixels square,
        widened until it has 100 stars.
    flux_range : tuple of float, optional
        The least and greatest flux. By default a factor of 10, widened until it has 100 stars, from
        below the brightest 2%.
    seeing_tolerance : float, optional
        The fraction by which a frame's FWHM may differ from the median. By default 0.1, or more if
        that would lose half of the frames.
    min_separation : float, optional
        The pixels to any neighbour with over 1% of a star's flux, and more for a brighter one. By
        default 3 FWHM.
    min_snr : float, optional
        A view's least signal-to-noise ratio. By default 20, or down to 10 to keep 100 stars.
    min_frames : int, optional
        The frames in which a star must be detected. By default, half of those that cover it.
    size : int, optional
        The odd size of the cutouts. By default 6 FWHM, and at least 9 pixels.
    varying : collection of {"place", "flux", "frame"}, optional
        What the ePSF will be allowed to vary with. The automatic cuts then keep the whole detector,
        all fluxes, and frames up to 50% from the median FWHM.

    Returns
    -------
    Links
        A copy, with a ``reason`` in each table.
    """
    for name in varying:
        checks.choice("varying", name, ("place", "flux", "frame"))
    sample, is_auto = _Sample(links), not links._has_catalogue
    widths = np.asarray(links.frames["fwhm"]) / np.median(links.frames["fwhm"])
    fwhm = float(np.median(links.frames["fwhm"]))
    if size is None:
        size = int(np.clip(_CUTOUT_FWHMS * fwhm, _LEAST_CUTOUT, _LARGEST_CUTOUT)) | 1
    size = int(checks.box("size", checks.integer("size", size, least=5))[0])
    stars, views = links.stars, sample.views

    sample.cut_stars("not in the catalogue", "", ~stars["listed"])
    if min_frames is not None:
        least = checks.integer("min_frames", min_frames)
        sample.cut_stars("few frames", f"under {least}", stars["detections"] < least)
    elif is_auto:
        sample.cut_stars("few frames", "half or fewer of those that cover it", ~_are_steady(stars))
    if seeing_tolerance is not None or is_auto:
        usual = _MODELLED_SEEING if "frame" in varying else _SEEING_TOLERANCE
        usual = max(usual, float(np.median(np.abs(widths - 1))) + 1e-9)
        most = _given("seeing_tolerance", seeing_tolerance, usual)
        limit = f"FWHM over {100 * most:.3g}% from {fwhm:.2f} pixels"
        sample.cut_frames("seeing", limit, np.abs(widths - 1) > most)
    sample.cut_views("edge", f"cutouts of {size} pixels", ~sample.are_inside(size // 2 + 1))
    sample.cut_views("saturated", "any pixel in the core", views["saturated"])
    if min_separation is not None or is_auto:
        apart = _given("min_separation", min_separation, _SEPARATION_FWHMS * fwhm)
        sample.cut_stars("blended", f"a neighbour within {apart:.1f} pixels", _blends(links, apart))
    if min_snr is not None or is_auto:
        usual = np.clip(sample.level_keeping(np.asarray(views["snr"])), _LEAST_SNR, _USUAL_SNR)
        snr = _given("min_snr", min_snr, usual)
        sample.cut_views("low signal", f"S/N under {snr:.3g}", ~(views["snr"] >= snr))
    if region is not None or (is_auto and "place" not in varying):
        box = _central(sample) if region is None else _ranges("region", region, 4)
        is_outside = (views["x"] < box[0]) | (views["x"] > box[1])
        is_outside |= (views["y"] < box[2]) | (views["y"] > box[3])
        sample.cut_views(
            "region", "outside x {:.0f} to {:.0f}, y {:.0f} to {:.0f}".format(*box), is_outside
        )
    if flux_range is not None or (is_auto and "flux" not in varying):
        low, high = _decade(sample) if flux_range is None else _ranges("flux_range", flux_range, 2)
        is_outside = (stars["flux"] < low) | (stars["flux"] > high)
        sample.cut_stars("flux range", f"outside {low:.3g} to {high:.3g}", is_outside)
    sample.cut_surplus()
    return sample.links(size)


def with_reasons(links: Links, reasons: Any, limits: dict[str, str]) -> Links:
    """New reasons for the views. A star with no view left has the commonest of theirs."""
    stars, views = links.stars.copy(), links.views.copy()
    views["reason"] = np.array(reasons, dtype=str)
    names, codes = np.unique(np.append(views["reason"], ""), return_inverse=True)
    counts = np.zeros((len(stars), len(names)), int)
    np.add.at(counts, (views["star"], codes[:-1]), 1)
    stars["views_used"] = counts[:, 0]
    commonest = np.where(counts.any(axis=1), names[counts.argmax(axis=1)], "off the frames")
    stars["reason"] = np.where(counts[:, 0] > 0, "", commonest)
    frames, used = links.frames.copy(), views["frame"][views["reason"] == ""]
    is_idle = ~np.isin(np.arange(len(frames)), used) & (frames["reason"] == "")
    frames["reason"] = np.where(is_idle, "no usable star", frames["reason"])
    return dataclasses.replace(
        links, frames=frames, stars=stars, views=views, _limits=links._limits | limits
    )


class _Sample:
    """The views, each with the first reason found to leave it out."""

    def __init__(self, links: Links) -> None:
        self._links, self.views = links, _all_views(links) if links._has_catalogue else links.views
        self._stars, self._frames = np.asarray(self.views["star"]), np.asarray(self.views["frame"])
        self._reasons = np.full(len(self.views), "", object)
        self._frame_reasons = np.full(len(links.frames), "", object)
        self._limits: dict[str, str] = {}
        self.pixels = np.column_stack([self.views["x"], self.views["y"]])
        self.sizes = np.array(links._shapes)[self._frames, ::-1]
        self.fluxes = np.asarray(links.stars["flux"])[self._stars]

    def cut_views(self, reason: str, limit: str, is_cut: Any) -> None:
        self._reasons[np.asarray(is_cut) & (self._reasons == "")] = reason
        self._limits[reason] = limit

    def cut_stars(self, reason: str, limit: str, is_cut: Any) -> None:
        self.cut_views(reason, limit, np.asarray(is_cut)[self._stars])

    def cut_frames(self, reason: str, limit: str, is_cut: Any) -> None:
        self._frame_reasons[is_cut] = reason
        self.cut_views(reason, limit, is_cut[self._frames])

    def cut_surplus(self) -> None:
        """Beyond so many views, the faintest stars add time and no accuracy."""
        kept = np.sort(np.nan_to_num(self.fluxes[self._reasons == ""]))
        if len(kept) > _MOST_VIEWS:
            limit = f"beyond the brightest {_MOST_VIEWS} views"
            self.cut_views("not needed", limit, self.fluxes < kept[-_MOST_VIEWS])

    def are_inside(self, margin: int) -> Any:
        return np.all((self.pixels > margin - 1) & (self.pixels < self.sizes - margin), axis=1)

    def by_star(self, values: Array) -> Array:
        """The mean over each remaining star's views, highest first."""
        is_kept = self._reasons == ""
        sums, counts = (np.bincount(self._stars[is_kept], v) for v in (values[is_kept], None))
        return np.sort(sums[counts > 0] / counts[counts > 0])[::-1]

    def level_keeping(self, values: Array) -> float:
        """The level that enough stars reach, or -∞ if there are not that many."""
        means = self.by_star(values)
        return float(means[_ENOUGH - 1]) if len(means) > _ENOUGH else -np.inf

    def links(self, size: int) -> Links:
        frames = self._links.frames.copy()
        frames["reason"] = self._frame_reasons.astype(str)
        links = dataclasses.replace(self._links, frames=frames, views=self.views, _size=size)
        return with_reasons(dataclasses.replace(links, _limits={}), self._reasons, self._limits)


def _all_views(links: Links) -> Any:
    """A view of each listed star wherever a frame covers it, and what else was detected."""
    parts, is_listed = [], np.asarray(links.stars["listed"])
    for frame, (wcs, shape) in enumerate(zip(links.wcs, links._shapes)):
        found = links.views[links.views["frame"] == frame]
        at = _sky.to_pixels(wcs, links._places, shape)
        measures = np.zeros((3, len(at)))
        measures[:, found["star"]] = [found["flux"], found["snr"], found["saturated"]]
        rows = np.union1d(np.flatnonzero(is_listed & _sky.are_inside(at, shape)), found["star"])
        parts.append([np.full(len(rows), frame), rows, *at[rows].T, *measures[:, rows]])
    columns = [np.concatenate(column) for column in zip(*parts)]
    columns[-1] = columns[-1] > 0
    return Table(columns, names=("frame", "star", "x", "y", "flux", "snr", "saturated"))


def _are_steady(stars: Any) -> Any:
    return np.asarray(2 * stars["detections"] > stars["frames"])


def _blends(links: Links, separation: float) -> Any:
    """A brighter neighbour's wings reach further: here, as the sixth root of its flux."""
    stars, places = links.stars, links._places
    pixel = np.linalg.norm(np.diff(_sky.from_pixels(links.wcs[0], [(0, 0), (1, 0)]), axis=0))
    is_real = np.asarray(stars["detections"] >= np.minimum(stars["frames"], 2))
    close = KDTree(places).query_pairs(3 * separation * pixel, output_type="ndarray")
    star, neighbor = np.concatenate([close, close[:, ::-1]]).T
    ratio = np.nan_to_num(np.asarray(stars["flux"][neighbor] / stars["flux"][star]), nan=1)
    distance = np.linalg.norm(places[star] - places[neighbor], axis=1) / pixel
    is_near = (ratio > _HARMLESS) & (distance < separation * np.maximum(ratio, 1) ** (1 / 6))
    return np.isin(np.arange(len(stars)), star[is_near & is_real[neighbor]])


def _central(sample: _Sample) -> Array:
    offsets = np.abs(sample.pixels - sample.sizes / 2).max(axis=1)
    half, size = max(-sample.level_keeping(-offsets), _CENTRAL_SIDE / 2), sample.sizes.max(axis=0)
    box: Array = np.clip(size[:, None] / 2 + [-half, half], 0, size[:, None]).ravel()
    return box


def _decade(sample: _Sample) -> Array:
    """The very brightest may be past the detector's linear range."""
    fluxes = sample.by_star(sample.fluxes)
    high = fluxes[len(fluxes) // 50] if len(fluxes) > _ENOUGH else np.inf
    low = min(
        high / 10, fluxes[min(len(fluxes) // 50 + _ENOUGH, len(fluxes)) - 1] if len(fluxes) else 0
    )
    return np.array([low * (1 - 1e-9), high * (1 + 1e-9)])


def _given(name: str, value: Any, usual: Any) -> float:
    return float(usual) if value is None else checks.non_negative(name, value)


def _ranges(name: str, value: Any, count: int) -> Array:
    limits = np.asarray(value)
    if limits.shape != (count,) or limits.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be {count} numbers, not {value!r}.")
    if not np.all(limits[::2] < limits[1::2]):
        raise ValueError(f"Each lower limit of {name} must be below its upper one, not {value!r}.")
    return limits.astype(float)
