"""Godden and Blundell's cuts: which stars, frames and views an ePSF is built from."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net._base import checks
from epsf_net._base.types import Array, Integers, Mask
from epsf_net.frames._epsf.options import Cuts
from epsf_net.frames._epsf.reasons import Selection
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.star_list import are_confirmed

# An automatic cut relaxes rather than leave fewer stars than this.
_ENOUGH_STARS = 100
# Beyond so many views, more add time and little accuracy.
_MOST_VIEWS = 4000
# Cutouts with a longer side than this take more time each, so proportionally fewer are used.
_SIDE_FOR_MOST_VIEWS = 13
# Among too many views, a star keeps at least this many, which is enough for its pixel phases to
# differ. Real stars differ from each other, so another star tells more than another view.
_LEAST_VIEWS_OF_STAR = 6
# An ePSF that does not vary is for a square of this side, in the detector's middle...
_CENTRAL_SIDE = 1024
# ...for fluxes within this factor...
_FLUX_RATIO = 10
# ...and for frames whose FWHM is within this fraction of the median.
_SEEING_TOLERANCE = 0.1
# Frame modes can follow the seeing over this wider range.
_MODELLED_SEEING = 0.5
# The brightest one star in this many may be past the detector's linear range.
_STARS_PER_NONLINEAR = 50
# At this S/N, a star's position is known to a small part of a pixel.
_USUAL_SNR = 20.0
# The cut relaxes to this when stars are few.
_LEAST_SNR = 10.0
# A neighbour with less of a star's flux does it no harm.
_HARMLESS_FLUX = 0.01
# So little of their light on a star does it no harm, once they have been subtracted.
_HARMLESS_SHARE = 0.1
# At this distance in FWHM, the cores of two like stars do not overlap.
_SEPARATION_FWHMS = 3
# No neighbour counts beyond this many separations, however bright.
_FARTHEST_SEPARATIONS = 3
# A cutout of this side in FWHM holds a star's core and its near wings.
_CUTOUT_FWHMS = 6
# The wings of sharp stars still need this many pixels.
_LEAST_CUTOUT = 9
# Larger cutouts than this make a build slow.
LARGEST_CUTOUT = 51
# A frame that is narrower than this many cutouts is a stamp.
_STAMP_CUTOUTS = 2
# There, a star's centre must be this many pixels within the outermost ones.
_LEAST_MARGIN = 1
# A limit that is taken from the data is widened by this, so that round-off cuts nothing.
_SLACK = 1e-9


def select_stars(
    links: Links,
    *,
    region: Sequence[float] | None = None,
    flux_range: Sequence[float] | None = None,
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
    cuts = Cuts(
        region=region,
        flux_range=flux_range,
        seeing_tolerance=seeing_tolerance,
        min_separation=min_separation,
        min_snr=min_snr,
        min_frames=min_frames,
        size=size,
    )
    return apply_cuts(links, cuts, varying)


def apply_cuts(
    links: Links, cuts: Cuts, varying: Collection[str], contamination: Array | None = None
) -> Links:
    """The order matters: an automatic limit depends on the stars that earlier cuts have left.

    If each star's contamination is given, blends are cut by that, and not by their separation.
    """
    is_auto = not links._has_catalogue
    selection = Selection(links, links.views if is_auto else _with_undetected_views(links))
    fwhm = float(np.median(links.frames["fwhm"]))
    usual_size = int(np.clip(_CUTOUT_FWHMS * fwhm, _LEAST_CUTOUT, LARGEST_CUTOUT)) | 1
    size = usual_size if cuts.size is None else int(cuts.size)

    selection.cut_stars("not in the catalogue", "", ~links.stars["listed"])
    if cuts.min_frames is not None or is_auto:
        _cut_rarely_seen(selection, links.stars, cuts.min_frames)
    if cuts.seeing_tolerance is not None or is_auto:
        _cut_seeing(selection, links.frames, cuts.seeing_tolerance, "frame" in varying)
    _cut_edge(selection, size, may_overhang=cuts.size is None)
    selection.cut_views("saturated", "any pixel in the core", selection.views["saturated"])
    if contamination is None and (cuts.min_separation is not None or is_auto):
        apart = _SEPARATION_FWHMS * fwhm if cuts.min_separation is None else cuts.min_separation
        limit = f"a neighbour within {apart:.1f} pixels"
        selection.cut_stars("blended", limit, _are_blended(links, apart))
    if cuts.min_snr is not None or is_auto:
        _cut_low_signal(selection, cuts.min_snr)
    if contamination is not None:
        _cut_contaminated(selection, contamination)
    if cuts.region is not None or (is_auto and "place" not in varying):
        _cut_region(selection, cuts.region)
    if cuts.flux_range is not None or (is_auto and "flux" not in varying):
        _cut_flux_range(selection, links.stars, cuts.flux_range)
    _cut_surplus(selection, size)
    return selection.to_links(size)


def _with_undetected_views(links: Links) -> Table:
    """A view of each listed star wherever a frame covers it, and what else was detected."""
    is_listed = np.asarray(links.stars["listed"])
    parts = []
    for frame, (wcs, shape) in enumerate(zip(links.wcs, links._shapes)):
        found = links.views[links.views["frame"] == frame]
        at = coordinates.to_pixels(wcs, links._places, shape)
        covered = np.flatnonzero(is_listed & coordinates.are_inside(at, shape))
        stars = np.union1d(covered, found["star"])
        part = {"frame": np.full(len(stars), frame), "star": stars}
        part |= {"x": at[stars, 0], "y": at[stars, 1]}
        for name, dtype in (("flux", float), ("snr", float), ("saturated", bool)):
            part[name] = np.zeros(len(stars), dtype)
            part[name][np.searchsorted(stars, found["star"])] = found[name]
        parts.append(part)
    return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _cut_rarely_seen(selection: Selection, stars: Table, least: int | None) -> None:
    if least is None:
        is_rare = 2 * stars["detections"] <= stars["frames"]
        selection.cut_stars("few frames", "half or fewer of those that cover it", is_rare)
    else:
        selection.cut_stars("few frames", f"under {least}", stars["detections"] < least)


def _cut_seeing(
    selection: Selection, frames: Table, tolerance: float | None, has_modes: bool
) -> None:
    fwhm = float(np.median(frames["fwhm"]))
    departures = np.abs(np.asarray(frames["fwhm"]) / fwhm - 1)
    if tolerance is None:
        keeping_half = float(np.median(departures)) + _SLACK
        tolerance = max(_MODELLED_SEEING if has_modes else _SEEING_TOLERANCE, keeping_half)
    limit = f"FWHM over {100 * tolerance:.3g}% from {fwhm:.2f} pixels"
    selection.cut_frames("seeing", limit, departures > tolerance)


def _cut_edge(selection: Selection, size: int, may_overhang: bool) -> None:
    """In a stamp few stars have room for a whole cutout, so there one may overhang the edge."""
    positions = selection.positions
    margins = np.minimum(positions, selection.frame_sizes - 1 - positions).min(axis=1)
    is_stamp = selection.frame_sizes.min(axis=1) < _STAMP_CUTOUTS * size
    if may_overhang and is_stamp.all():
        limit = f"under {_LEAST_MARGIN} pixel from it"
        selection.cut_views("edge", limit, ~(margins > _LEAST_MARGIN))
    else:
        selection.cut_views("edge", f"cutouts of {size} pixels", ~(margins > size // 2))


def _are_blended(links: Links, separation: float) -> Mask:
    """A brighter neighbour's wings reach further: here, as the sixth root of its flux."""
    places = links._places
    flux = np.asarray(links.stars["flux"])
    pixel = coordinates.pixel_angle(links.wcs[0])
    farthest = _FARTHEST_SEPARATIONS * separation * pixel
    close = KDTree(places).query_pairs(farthest, output_type="ndarray")
    star, neighbor = np.concatenate([close, close[:, ::-1]]).T
    ratio = np.nan_to_num(flux[neighbor] / flux[star], nan=1)
    distance = np.linalg.norm(places[star] - places[neighbor], axis=1) / pixel
    reach = separation * np.maximum(ratio, 1) ** (1 / 6)
    is_harmful = (ratio > _HARMLESS_FLUX) & (distance < reach)
    return np.isin(np.arange(len(flux)), star[is_harmful & are_confirmed(links.stars)[neighbor]])


def _cut_contaminated(selection: Selection, shares: Array) -> None:
    of_views = shares[selection.views["star"]]
    known = -selection.star_means(-of_views)
    enough = min(_ENOUGH_STARS, len(known) // 2)
    most = max(_HARMLESS_SHARE, known[enough]) if len(known) else _HARMLESS_SHARE
    limit = f"over {100 * most:.2g}% of its light from neighbours, which are subtracted"
    selection.cut_stars("blended", limit, ~(shares <= most * (1 + _SLACK)))


def _cut_low_signal(selection: Selection, least: float | None) -> None:
    snr = np.asarray(selection.views["snr"])
    if least is None:
        least = float(np.clip(_level_keeping_enough(selection, snr), _LEAST_SNR, _USUAL_SNR))
    selection.cut_views("low signal", f"S/N under {least:.3g}", ~(snr >= least))


def _cut_region(selection: Selection, region: Sequence[float] | None) -> None:
    left, right, bottom, top = _central_region(selection) if region is None else region
    x, y = selection.positions.T
    is_outside = (x < left) | (x > right) | (y < bottom) | (y > top)
    limit = f"outside x {left:.0f} to {right:.0f}, y {bottom:.0f} to {top:.0f}"
    selection.cut_views("region", limit, is_outside)


def _central_region(selection: Selection) -> Array:
    from_middle = np.abs(selection.positions - selection.frame_sizes / 2).max(axis=1)
    half = max(-_level_keeping_enough(selection, -from_middle), _CENTRAL_SIDE / 2)
    size = selection.frame_sizes.max(axis=0)[:, None]
    region: Array = np.clip(size / 2 + [-half, half], 0, size).ravel()
    return region


def _cut_flux_range(selection: Selection, stars: Table, limits: Sequence[float] | None) -> None:
    low, high = _usual_flux_range(selection) if limits is None else limits
    is_outside = (stars["flux"] < low) | (stars["flux"] > high)
    selection.cut_stars("flux range", f"outside {low:.3g} to {high:.3g}", is_outside)


def _usual_flux_range(selection: Selection) -> tuple[float, float]:
    fluxes = selection.star_means(selection.fluxes)
    if not len(fluxes):
        return 0.0, np.inf
    too_bright = len(fluxes) // _STARS_PER_NONLINEAR
    high = fluxes[too_bright] if len(fluxes) > _ENOUGH_STARS else np.inf
    keeping_enough = fluxes[: too_bright + _ENOUGH_STARS][-1]
    low = min(high / _FLUX_RATIO, keeping_enough)
    return low * (1 - _SLACK), high * (1 + _SLACK)


def _cut_surplus(selection: Selection, size: int) -> None:
    """Keep some views of many stars, and not all the views of a few, so as to cover the field."""
    rows = np.flatnonzero(selection.is_kept)
    most = _MOST_VIEWS * _SIDE_FOR_MOST_VIEWS // max(size, _SIDE_FOR_MOST_VIEWS)
    if len(rows) <= most:
        return
    stars = np.asarray(selection.views["star"])[rows]
    counts = np.bincount(stars)
    each = _LEAST_VIEWS_OF_STAR
    while np.minimum(counts, each + 1).sum() <= most:
        each += 1
    rows = rows[_turns(stars) < each]
    brightest = rows[np.argsort(-np.nan_to_num(selection.fluxes[rows]), kind="stable")]
    is_needed = np.isin(np.arange(len(selection.views)), brightest[:most])
    limit = f"beyond {each} views of a star, or the brightest {most} of those"
    selection.cut_views("not needed", limit, ~is_needed)


def _turns(stars: Integers) -> Integers:
    """Each view's place among those of its star, in an order that favours no frame."""
    # The seed is fixed, so that a build can be repeated.
    order = np.lexsort((np.random.default_rng(0).random(len(stars)), stars))
    turns = np.empty(len(stars), int)
    turns[order] = np.arange(len(stars)) - np.searchsorted(stars[order], stars[order])
    return turns


def _level_keeping_enough(selection: Selection, values: Array) -> float:
    """The level that enough stars reach, or -∞ if there are not that many."""
    means = selection.star_means(values)
    return float(means[_ENOUGH_STARS - 1]) if len(means) > _ENOUGH_STARS else -np.inf
