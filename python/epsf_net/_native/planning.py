"""The paper's rules for kernels, stars and oversampling. The other side is PlanningCalls.cs."""

from __future__ import annotations

from dataclasses import dataclass

from epsf_net._base.types import Array, Integers
from epsf_net._native import library
from epsf_net._native.stars import NativeStars


@dataclass(frozen=True)
class OversamplingChoice:
    oversampling: int
    fwhm: float
    stars_needed: int


def polynomial_kernel(size: int, degree: int) -> Array:
    return library.run("kernel", settings={"size": size, "degree": degree}).take_array("kernel")


def stars_needed(oversampling: Integers, per_section: int, probability: float) -> int:
    results = library.run(
        "stars_needed",
        settings={
            "oversampling": oversampling,
            "per_section": per_section,
            "probability": probability,
        },
    )
    return int(results.take_array("stars"))


def oversampling_for_width(fwhm: float, stars: int) -> OversamplingChoice:
    results = library.run("oversampling_for_width", settings={"fwhm": fwhm, "stars": stars})
    return results.take(OversamplingChoice)


def oversampling_for_stars(stars: NativeStars, threads: int) -> OversamplingChoice:
    results = library.run("oversampling_for_stars", stars.struct(), settings={"threads": threads})
    return results.take(OversamplingChoice)
