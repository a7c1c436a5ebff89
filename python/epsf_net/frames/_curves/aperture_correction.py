"""How the light in a large aperture compares with the flux that the ePSF gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.stats import mad_std

from epsf_net._base.types import Integers, Pixels
from epsf_net._native import finding
from epsf_net.frames._crowd.frame_fit import FrameFit
from epsf_net.frames._curves.averages import clipped_mean
from epsf_net.frames._run.measurement import ApertureRatio

# A radius of this many FWHM holds all but a few percent of a star. A wider one adds mostly noise.
_RADIUS_FWHMS = 4
# Sharp stars have diffraction rings and halos that reach this many pixels all the same.
_LEAST_RADIUS = 8
# The sky's ring starts at the aperture's edge, and ends at this many times its radius.
_RING_END = 1.5
# The brightest stars have nearly all of the weight, so more than this many would add only time.
_MOST_STARS = 30
_LEAST_STARS = 3
_LEAST_SNR = 20
# No star is trusted to better than this fraction, so that the brightest does not rule alone.
_FLOOR = 2e-3
# A star needs this share of good pixels in its aperture and ring. The fit stands in for the rest.
_LEAST_GOOD_SHARE = 0.9


def aperture_ratio(pixels: Pixels, fit: FrameFit, flags: Integers) -> ApertureRatio | None:
    """That of a frame's brightest clean stars, with all other stars subtracted.

    `pixels` still has the sky that the fit found, since that takes in some of the stars' wings.
    """
    radius = max(float(np.ceil(_RADIUS_FWHMS * fit.table.meta["fwhm"])), _LEAST_RADIUS)
    reach = int(np.ceil(_RING_END * radius))
    rows = _chosen(fit, flags, reach)
    if len(rows) < _LEAST_STARS:
        return None
    places = fit.positions[rows]
    fluxes = np.asarray(fit.table["flux_fit"])[rows]
    own_light = finding.draw(fit.epsf, places, fluxes, np.array(pixels.shape), 1)
    residuals = pixels - fit.light()

    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    ratios = []
    errors = []
    for (x, y), flux in zip(places, fluxes):
        box = (round(y) + down, round(x) + across)
        distances = np.hypot(box[1] - x, box[0] - y)
        is_good = np.isfinite(residuals[box])
        if is_good[distances <= reach].mean() < _LEAST_GOOD_SHARE:
            continue
        inside = residuals[box][is_good & (distances <= radius)]
        ring = residuals[box][is_good & (distances > radius) & (distances <= reach)]
        # Stars too faint to be found lie in both, so the ring's mean is not clipped.
        light = own_light[box][distances <= radius].sum() + np.sum(inside - ring.mean())
        noise = mad_std(ring) * np.sqrt(len(inside) + len(inside) ** 2 / len(ring))
        ratios.append(light / flux)
        errors.append(np.hypot(noise / flux, _FLOOR))
    if len(ratios) < _LEAST_STARS:
        return None
    mean = clipped_mean(np.array(ratios), np.array(errors))
    return ApertureRatio(mean.value, mean.error, radius) if mean.value > 0 else None


def _chosen(fit: FrameFit, flags: Integers, reach: int) -> list[int]:
    """The brightest clean stars whose rings are on the frame, and clear of each other's."""
    places = fit.positions
    fluxes = np.asarray(fit.table["flux_fit"])
    size = np.array(fit.without_sky.shape[::-1])
    is_inside = np.all((places >= reach) & (places <= size - 1 - reach), axis=1)
    is_bright = fluxes > _LEAST_SNR * np.asarray(fit.table["flux_err"])
    candidates = np.flatnonzero(is_inside & is_bright & (flags == 0))
    chosen: list[int] = []
    for row in candidates[np.argsort(-fluxes[candidates])].tolist():
        if np.all(np.hypot(*(places[chosen] - places[row]).T) > 2 * reach):
            chosen.append(row)
        if len(chosen) == _MOST_STARS:
            break
    return chosen


def of_run(frames: Sequence[ApertureRatio]) -> ApertureRatio:
    """The ratio of a run, from those of its frames.

    They measure the same stars, so only the part of the error that varies among them averages out.
    """
    ratios, errors, radii = np.transpose(frames)
    mean = clipped_mean(ratios, errors)
    shared_variance = max(np.median(errors) ** 2 - np.var(ratios), 0)
    error = max(mean.error, float(np.sqrt(shared_variance)))
    return ApertureRatio(mean.value, error, float(np.median(radii)))
