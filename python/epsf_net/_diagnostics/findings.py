"""What limits an ePSF, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epsf_net._base import display
from epsf_net._building.planning import (
    LEAST_DITHER_SPREAD,
    WELL_SAMPLED,
    choose_oversampling,
    stars_needed,
)
from epsf_net._diagnostics.phase_errors import PhaseMap, Validation

_PER_SECTION = 6
_NEGLIGIBLE = 1e-4
_CLEAR_MISFIT, _GROSS_MISFIT = 0.02, 0.15


def of(
    result: Validation,
    reference: str | None,
    spread: float,
    level: float,
    total: float,
    has_grid: bool,
) -> tuple[str, list[str]]:
    """The worst limit found ("misfit", "blind", "phase", "shape" or ""), and the findings.

    `reference` is "truth", "links" or None, `level` a significant p-value, and `total` the ePSF's
    sum over pixels. The joint solve's ePSF has no grid to be too coarse or too thinly sampled.
    """
    misfit = _common_misfit(result, total)
    if misfit > _GROSS_MISFIT:
        return "misfit", [
            f"The ePSF does not fit these stars: their residuals share a pattern of about "
            f"{100 * misfit:.0f}% of their flux. Check its oversampling and its width, and that "
            "the sky is subtracted. Its pixel-phase errors mean little until it fits."
        ]
    is_blind = reference != "truth" and spread < LEAST_DITHER_SPREAD
    has_error = False
    if is_blind:
        verdict = [_blindness(result, reference)]
    elif result.fit.flux is None:
        verdict = ["There are too few stars to map the pixel-phase errors. A cell needs three."]
    else:
        measured = [*_measured_errors(result, level)]
        verdict, has_error = [text for _, text in measured], any(real for real, _ in measured)
    causes = [*_grid(result)] if has_grid else []
    if misfit > _CLEAR_MISFIT:
        causes.append(
            f"The ePSF's shape is off: the stars' residuals share a pattern of about "
            f"{100 * misfit:.0f}% of their flux. The residual map shows it."
        )
    if has_error and not causes:
        causes.append(
            "Nothing is wrong with the ePSF's grid, so the error is in its values: too much or too "
            "little smoothing, a build without linked dithers, or stars unlike those it came from."
            if has_grid
            else "If that matters, build it from more stars or dithers, or stars more like these."
        )
    if result.fit.uniformity < level and not (reference == "links" and is_blind):
        verdict.append("The fitted centres crowd at some pixel phases, so positions are biased.")
    failed = np.count_nonzero(np.isnan(result.qfit))
    if failed:
        causes.append(f"{failed} of {len(result.qfit)} views were excluded or could not be fitted.")
    limits = {
        "blind": is_blind or result.fit.flux is None,
        "phase": has_error,
        "shape": misfit > _CLEAR_MISFIT,
    }
    return next((name for name, holds in limits.items() if holds), ""), verdict + causes


def _common_misfit(result: Validation, total: float) -> float:
    """The QFit of the median star in the middle 5 by 5 pixels, less what noise would give it."""
    step, values = result.residual_oversampling, result.residual_map
    y, x = (max(size // 2 - 5 * step // 2, 0) for size in values.shape)
    common = np.nansum(np.abs(values[y : len(values) - y, x : values.shape[1] - x])) / step**2
    qfits = result.qfit[np.isfinite(result.qfit)]
    noise = np.median(qfits) * min(1.5 * step / np.sqrt(len(qfits)), 1)
    return float(np.sqrt(max((common / total) ** 2 - noise**2, 0)))


def _blindness(result: Validation, reference: str | None) -> str:
    cause = (
        "The stars are not linked"
        if reference is None
        else "The dithers hardly change phase in x, or in y"
    )
    if result.fwhm >= WELL_SAMPLED:
        return (
            f"{cause}, so pixel-phase errors cannot be measured. The ePSF is well sampled, and "
            "they should be small."
        )
    return (
        f"{cause}, so pixel-phase errors in flux cannot be measured, and in undersampled data they "
        "may be large. Frames dithered by fractions of a pixel would show them, and remove them."
    )


def _measured_errors(result: Validation, level: float) -> Iterator[tuple[bool, str]]:
    """For flux and for position: whether there is an error that matters, and a sentence on it."""
    fit, aperture = result.fit, result.aperture
    kinds = [
        ("flux", [fit.flux], [aperture.flux], 100, "%"),
        ("position", [fit.x, fit.y], [aperture.x, aperture.y], 1e3, " millipixels"),
    ]
    for name, ours, theirs, scale, unit in kinds:
        real = [m.amplitude for m in ours if m and m.p_value < level]
        if real and max(real) >= _NEGLIGIBLE:
            beside = ""
            if any(theirs):
                beside = (
                    f" Aperture photometry has {display.rounded(scale * _largest(theirs))}{unit}."
                )
            size = f"{display.rounded(scale * max(real))}{unit} peak to peak"
            yield True, f"The ePSF leaves a pixel-phase error in {name}: {size}.{beside}"
        else:
            limit = "the error is negligible" if real else "noise limits what these stars can show"
            size = f"{display.rounded(scale * _largest(ours))}{unit} peak to peak"
            yield False, f"No pixel-phase error in {name} exceeds {size}: {limit}."


def _largest(maps: list[PhaseMap | None]) -> float:
    return max(errors.amplitude for errors in maps if errors)


def _grid(result: Validation) -> Iterator[str]:
    counts, density = result.samples_per_gridsection, result.gridpoints_per_fwhm
    if density is None:
        return
    least = choose_oversampling(fwhm=max(result.fwhm, 0.25), stars=0).oversampling
    if min(counts.shape) < least:
        yield (
            f"The grid is too coarse: it has {density:.1f} points per FWHM, and needs about 4. "
            f"Use an oversampling of {least} or more."
        )
    sparse = np.count_nonzero(counts < _PER_SECTION)
    if sparse:
        yield (
            f"{sparse} of {counts.size} gridsections have under {_PER_SECTION} samples from these "
            f"stars. To build at this oversampling takes about {stars_needed(counts.shape)} stars "
            "at random phases, or fewer with uniform dithers."
        )
