"""What limits an ePSF, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std
from scipy.special import ndtri

from epsf_net._base import display
from epsf_net._building.planning import LEAST_DITHER_SPREAD, WELL_SAMPLED, stars_needed
from epsf_net._diagnostics.phase_errors import Limit, PhaseErrors, PhaseMap, Validation
from epsf_net._native.planning import oversampling_for_width

# Six samples in a gridsection decide a quadratic surface.
_PER_SECTION = 6
# An error below this, as a fraction of the flux or in pixels, does not matter even if it is real.
_NEGLIGIBLE = 1e-4
# Nor does one whose RMS is below this fraction of the stars' scatter, which it raises by under 5%.
_SMALL_BESIDE_SCATTER = 0.3
# That scatter is of this brightest fraction of the views, since the error matters most to them.
_BRIGHT_FRACTION = 0.25
# A cause is named for a shared residual if it explains this fraction of it.
_MAIN_SHARE = 0.25
# These two are residuals that all stars share, as fractions of their flux.
_CLEAR_MISFIT = 0.02
_GROSS_MISFIT = 0.15
# The shared residual is summed over a box of this many pixels.
_CORE_BOX = 5
# The core chooses no oversampling for a FWHM below this, in pixels.
_LEAST_FWHM = 0.25


@dataclass(frozen=True)
class Context:
    """What the findings need to know, beyond the validation itself.

    `significance` is the p-value below which an effect is real. The joint solve's ePSF has no grid
    that could be too coarse or too thinly sampled.
    """

    has_truth: bool
    has_links: bool
    dither_spread: float
    significance: float
    epsf_sum: float
    has_grid: bool

    @property
    def is_blind(self) -> bool:
        """Whether these stars cannot show a pixel-phase error."""
        return not self.has_truth and self.dither_spread < LEAST_DITHER_SPREAD


class _Finding(NamedTuple):
    text: str
    is_error: bool = False


def of(result: Validation, context: Context) -> tuple[Limit, list[str]]:
    """The worst limit that was found, and the findings: the errors first, and then their causes."""
    misfit = _common_misfit(result, context.epsf_sum)
    if misfit > _GROSS_MISFIT:
        return "misfit", [
            f"The ePSF does not fit these stars: their residuals share a pattern of about "
            f"{100 * misfit:.0f}% of their flux. {_cause_of_misfit(result)} Its pixel-phase "
            "errors mean little until it fits."
        ]
    errors = _phase_errors(result, context)
    has_error = any(finding.is_error for finding in errors)
    texts = [finding.text for finding in errors]
    # Views of one star have related phases, which can look crowded with no bias at all. Where there
    # are links or a truth, the maps measure any bias directly.
    can_judge_phases = not (context.has_links or context.has_truth)
    if can_judge_phases and result.fit.uniformity < context.significance:
        texts.append("The fitted centres crowd at some pixel phases, so positions are biased.")
    texts += _causes(result, context, misfit, has_error)

    if context.is_blind or result.fit.flux is None:
        return "blind", texts
    if has_error:
        return "phase", texts
    return "shape" if misfit > _CLEAR_MISFIT else "", texts


def _core_of(result: Validation, pixels: float = _CORE_BOX) -> tuple[slice, slice]:
    """A box of some side in the middle of the residual map."""
    half = int(pixels * result.residual_oversampling) // 2
    rows, columns = result.residual_map.shape
    top, left = (max(size // 2 - half, 0) for size in (rows, columns))
    return slice(top, rows - top), slice(left, columns - left)


def _common_misfit(result: Validation, epsf_sum: float) -> float:
    """The QFit of the median star in its core, less what noise would give it."""
    step = result.residual_oversampling
    common = np.nansum(np.abs(result.residual_map[_core_of(result)])) / step**2
    qfits = result.qfit[np.isfinite(result.qfit)]
    # Each point of the map is a median of about one star in step², which is noisier than a mean.
    noise = np.median(qfits) * min(1.5 * step / np.sqrt(len(qfits)), 1)
    return float(np.sqrt(max((common / epsf_sum) ** 2 - noise**2, 0)))


def _cause_of_misfit(result: Validation) -> str:
    """What the stars' shared residual looks like: a level all over, or a peak of either sign."""
    core = result.residual_map[_core_of(result)]
    enough = _MAIN_SHARE * np.nansum(np.abs(core))
    outer = result.residual_map.copy()
    outer[_core_of(result, max(_CORE_BOX, 3 * result.fwhm))] = np.nan
    outer = outer[np.isfinite(outer)]
    # The fitted flux takes up a part of any sky, so the core is left with less of it.
    if outer.size and abs(np.median(outer)) * core.size > 2 * enough:
        if np.median(outer) < 0:
            return "The cutouts lie below it far from the star: too much sky was subtracted."
        return "The cutouts have light far from the star: sky that was left in, or wings it lacks."

    # A fit balances the peak against the flanks, so their difference shows the width.
    peak = np.nansum(result.residual_map[_core_of(result, result.fwhm)])
    flanks = np.nansum(core) - peak
    if peak * flanks < 0 and abs(flanks - peak) > enough:
        word = "wider" if peak < 0 else "narrower"
        return f"The stars are {word} than it is: check its oversampling, and their seeing."
    return "The residual map shows it."


def _phase_errors(result: Validation, context: Context) -> list[_Finding]:
    if context.is_blind:
        return [_Finding(_blindness(result, context))]
    fit = result.fit
    if fit.flux is None:
        return [
            _Finding("There are too few stars to map the pixel-phase errors. A cell needs three.")
        ]
    return [
        _measured_error("flux", ["flux"], result, context),
        _measured_error("position", ["x", "y"], result, context),
    ]


def _blindness(result: Validation, context: Context) -> str:
    cause = "The stars are not linked"
    if context.has_links:
        cause = "The dithers hardly change phase in x, or in y"
    if result.fwhm >= WELL_SAMPLED:
        return (
            f"{cause}, so pixel-phase errors cannot be measured. The ePSF is well sampled, and "
            "they should be small."
        )
    return (
        f"{cause}, so pixel-phase errors in flux cannot be measured, and in undersampled data they "
        "may be large. Frames dithered by fractions of a pixel would show them, and remove them."
    )


def _measured_error(
    quantity: str, residuals: list[str], result: Validation, context: Context
) -> _Finding:
    """It is an error only if it is both significant and large enough to matter."""

    def text_of(value: float) -> str:
        if quantity == "flux":
            return f"{display.rounded(100 * value)}%"
        return f"{display.rounded(1e3 * value)} millipixels"

    fitted = _maps_of(result.fit, residuals)
    real = {name: each for name, each in fitted.items() if each.p_value < context.significance}
    large = {name: each for name, each in real.items() if each.amplitude >= _NEGLIGIBLE}
    harmful = [
        each
        for name, each in large.items()
        if _rms_beyond_noise(each) > _SMALL_BESIDE_SCATTER * _bright_scatter(result.fit, name)
    ]
    if harmful:
        worst = max(harmful, key=lambda each: each.amplitude)
        text = (
            f"The ePSF leaves a pixel-phase error in {quantity}: {text_of(worst.amplitude)} peak "
            f"to peak, where noise alone would give {text_of(worst.noise_amplitude)}."
        )
        if summed := _maps_of(result.aperture, residuals):
            largest = max(each.amplitude for each in summed.values())
            text += f" Aperture photometry has {text_of(largest)}."
        return _Finding(text, is_error=True)

    if large:
        limit = "what there is adds little to the scatter of even the brighter stars"
    elif real:
        limit = "the error is negligible"
    else:
        limit = "noise limits what these stars can show"
    largest = max(each.amplitude for each in fitted.values())
    return _Finding(
        f"No pixel-phase error in {quantity} exceeds {text_of(largest)} peak to peak: {limit}."
    )


def _maps_of(errors: PhaseErrors, residuals: list[str]) -> dict[str, PhaseMap]:
    return {name: found for name in residuals if (found := getattr(errors, name))}


def _rms_beyond_noise(errors: PhaseMap) -> float:
    """The RMS over phase of the true error: that of the cells, less their noise in quadrature."""
    values = errors.values[np.isfinite(errors.values)]
    # The range of n normal numbers is about this many σ, by Blom's formula for the largest.
    usual_range = 2 * ndtri((len(values) - 0.375) / (len(values) + 0.25))
    noise = errors.noise_amplitude / usual_range
    return float(np.sqrt(max(np.var(values, ddof=1) - noise**2, 0)))


def _bright_scatter(errors: PhaseErrors, residual: str) -> float:
    """The robust σ of one residual among the brighter views, from all causes."""
    values = np.asarray(errors.stars[f"{residual}_residual"])
    is_known = np.isfinite(values)
    # A view's own flux would pick those that err upward, so its reference flux is used.
    fluxes = np.asarray(errors.stars["flux"] / (1 + errors.stars["flux_residual"]))[is_known]
    is_bright = fluxes >= np.quantile(fluxes, 1 - _BRIGHT_FRACTION)
    return float(mad_std(values[is_known][is_bright]))


def _causes(result: Validation, context: Context, misfit: float, has_error: bool) -> list[str]:
    causes = [*_faults_of_grid(result)] if context.has_grid else []
    if misfit > _CLEAR_MISFIT:
        causes.append(
            f"The ePSF's shape is off: the stars' residuals share a pattern of about "
            f"{100 * misfit:.0f}% of their flux. {_cause_of_misfit(result)}"
        )
    if has_error and not causes:
        causes.append(
            "Nothing is wrong with the ePSF's grid, so the error is in its values: too much or too "
            "little smoothing, a build without linked dithers, or stars unlike those it came from."
            if context.has_grid
            else "Its mean shape fits these stars. So either too few stars and dithers went into "
            "it, or these stars differ from each other in ways that it does not follow."
        )
    failed = np.count_nonzero(np.isnan(result.qfit))
    if failed:
        causes.append(f"{failed} of {len(result.qfit)} views were excluded or could not be fitted.")
    return causes


def _faults_of_grid(result: Validation) -> Iterator[str]:
    counts = result.samples_per_gridsection
    if counts is None:
        return
    least = oversampling_for_width(max(result.fwhm, _LEAST_FWHM), stars=0).oversampling
    if min(counts.shape) < least:
        yield (
            f"The grid is too coarse: it has {result.gridpoints_per_fwhm:.1f} points per FWHM, and "
            f"needs about 4. Use an oversampling of {least} or more."
        )
    sparse = np.count_nonzero(counts < _PER_SECTION)
    if sparse:
        yield (
            f"{sparse} of {counts.size} gridsections have under {_PER_SECTION} samples from these "
            f"stars. To build at this oversampling takes about {stars_needed(counts.shape)} stars "
            "at random phases, or fewer with uniform dithers."
        )
