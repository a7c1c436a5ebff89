"""What limits an ePSF, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epsf_net._base import display
from epsf_net._building.planning import LEAST_DITHER_SPREAD, WELL_SAMPLED, stars_needed
from epsf_net._diagnostics.phase_errors import Limit, PhaseMap, Validation
from epsf_net._native.planning import oversampling_for_width

# Six samples in a gridsection decide a quadratic surface.
_PER_SECTION = 6
# An error below this, as a fraction of the flux or in pixels, does not matter even if it is real.
_NEGLIGIBLE = 1e-4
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
            f"{100 * misfit:.0f}% of their flux. Check its oversampling and its width, and that "
            "the sky is subtracted. Its pixel-phase errors mean little until it fits."
        ]
    errors = _phase_errors(result, context)
    has_error = any(finding.is_error for finding in errors)
    texts = [finding.text for finding in errors]
    # Linked views without dithers share their phases, which then look crowded in any case.
    can_judge_phases = not (context.has_links and context.is_blind)
    if can_judge_phases and result.fit.uniformity < context.significance:
        texts.append("The fitted centres crowd at some pixel phases, so positions are biased.")
    texts += _causes(result, context, misfit, has_error)

    if context.is_blind or result.fit.flux is None:
        return "blind", texts
    if has_error:
        return "phase", texts
    return "shape" if misfit > _CLEAR_MISFIT else "", texts


def _common_misfit(result: Validation, epsf_sum: float) -> float:
    """The QFit of the median star in its core, less what noise would give it."""
    step = result.residual_oversampling
    rows, columns = result.residual_map.shape
    top, left = (max(size // 2 - _CORE_BOX * step // 2, 0) for size in (rows, columns))
    core = result.residual_map[top : rows - top, left : columns - left]
    common = np.nansum(np.abs(core)) / step**2
    qfits = result.qfit[np.isfinite(result.qfit)]
    # Each point of the map is a median of about one star in step², which is noisier than a mean.
    noise = np.median(qfits) * min(1.5 * step / np.sqrt(len(qfits)), 1)
    return float(np.sqrt(max((common / epsf_sum) ** 2 - noise**2, 0)))


def _phase_errors(result: Validation, context: Context) -> list[_Finding]:
    if context.is_blind:
        return [_Finding(_blindness(result, context))]
    fit = result.fit
    aperture = result.aperture
    if fit.flux is None:
        return [
            _Finding("There are too few stars to map the pixel-phase errors. A cell needs three.")
        ]
    return [
        _measured_error("flux", [fit.flux], [aperture.flux], context),
        _measured_error("position", [fit.x, fit.y], [aperture.x, aperture.y], context),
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
    quantity: str, fitted: list[PhaseMap | None], summed: list[PhaseMap | None], context: Context
) -> _Finding:
    def largest(maps: list[PhaseMap | None]) -> str:
        amplitude = max(each.amplitude for each in maps if each)
        if quantity == "flux":
            return f"{display.rounded(100 * amplitude)}%"
        return f"{display.rounded(1e3 * amplitude)} millipixels"

    real = [each for each in fitted if each and each.p_value < context.significance]
    if any(each.amplitude >= _NEGLIGIBLE for each in real):
        text = (
            f"The ePSF leaves a pixel-phase error in {quantity}: {largest([*real])} peak to peak."
        )
        if any(summed):
            text += f" Aperture photometry has {largest(summed)}."
        return _Finding(text, is_error=True)
    limit = "the error is negligible" if real else "noise limits what these stars can show"
    return _Finding(
        f"No pixel-phase error in {quantity} exceeds {largest(fitted)} peak to peak: {limit}."
    )


def _causes(result: Validation, context: Context, misfit: float, has_error: bool) -> list[str]:
    causes = [*_faults_of_grid(result)] if context.has_grid else []
    if misfit > _CLEAR_MISFIT:
        causes.append(
            f"The ePSF's shape is off: the stars' residuals share a pattern of about "
            f"{100 * misfit:.0f}% of their flux. The residual map shows it."
        )
    if has_error and not causes:
        causes.append(
            "Nothing is wrong with the ePSF's grid, so the error is in its values: too much or too "
            "little smoothing, a build without linked dithers, or stars unlike those it came from."
            if context.has_grid
            else "If that matters, build it from more stars or dithers, or stars more like these."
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
