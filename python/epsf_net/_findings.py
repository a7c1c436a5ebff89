"""What limits an ePSF, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._planning import WELL_SAMPLED, choose_oversampling, stars_needed
from ._validation import PhaseMap, Validation

_PER_SECTION = 6
# With dithers that spread the stars less than this, linked views share most of their error.
_LEAST_SPREAD = 0.2
_NEGLIGIBLE = 1e-4


def of(result: Validation, reference: str | None, spread: float, level: float) -> list[str]:
    """The findings. `reference` is "truth", "links" or None, and `level` a significant p-value."""
    is_blind = reference != "truth" and spread < _LEAST_SPREAD
    if is_blind:
        verdict = [_blindness(result, reference)]
    elif result.fit.flux is None:
        verdict = ["There are too few stars to map the pixel-phase errors. About 40 would do."]
    else:
        verdict = [*_measured_errors(result, level)]
    causes = [*_grid(result)]
    if not causes and any(text.startswith("The ePSF leaves") for text in verdict):
        causes.append(
            "Nothing is wrong with the ePSF's grid, so the error is in its values: too much or too "
            "little smoothing, a build without linked dithers, or stars unlike those it came from."
        )
    if result.fit.uniformity < level and not (reference == "links" and is_blind):
        verdict.append("The fitted centres crowd at some pixel phases, so positions are biased.")
    failed = np.count_nonzero(np.isnan(result.qfit))
    if failed:
        causes.append(f"{failed} of {len(result.qfit)} views were excluded or could not be fitted.")
    return verdict + causes


def _blindness(result: Validation, reference: str | None) -> str:
    cause = "The stars are not linked" if reference is None else "The dithers hardly change phase"
    if result.fwhm >= WELL_SAMPLED:
        return (
            f"{cause}, so pixel-phase errors cannot be measured. The ePSF is well sampled, and "
            "they should be small."
        )
    return (
        f"{cause}, so pixel-phase errors in flux cannot be measured, and in undersampled data they "
        "may be large. Frames dithered by fractions of a pixel would show them, and remove them."
    )


def _measured_errors(result: Validation, level: float) -> Iterator[str]:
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
                beside = f" Aperture photometry has {scale * _largest(theirs):.2g}{unit}."
            yield (
                f"The ePSF leaves a pixel-phase error in {name}: {scale * max(real):.2g}{unit} "
                f"peak to peak.{beside}"
            )
        else:
            limit = "the error is negligible" if real else "noise limits what these stars can show"
            yield (
                f"No pixel-phase error in {name} exceeds {scale * _largest(ours):.2g}{unit} peak "
                f"to peak: {limit}."
            )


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
