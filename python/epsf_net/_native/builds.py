"""What the stacking loop and the joint solve have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from epsf_net._base.types import Array, Integers
from epsf_net._native import library
from epsf_net._native.enums import MessageKind, Normalization
from epsf_net._native.records import Results, Settings
from epsf_net._native.stars import NativeStars
from epsf_net._native.structs import ArrayArgument


@dataclass(frozen=True, eq=False)
class CommonSettings:
    oversampling: Integers
    shape: Integers | None
    normalization: Normalization
    normalization_radius: float
    constrain_fluxes: bool
    constrain_centers: bool
    max_iterations: int
    center_accuracy: float
    converged_fraction: float
    threads: int


@dataclass(frozen=True, eq=False)
class BuildPass:
    """The ePSF after one pass, and how far the stars moved in it, in pixels."""

    epsf: Array
    is_refinement: bool
    converged: bool
    converged_fraction: float
    max_shift: float
    common_shift: float
    failed_fits: int


def run_build(
    function: str,
    stars: NativeStars,
    start: Array | None,
    settings: Settings,
    on_pass: Callable[[BuildPass], None],
    handlers: library.Handlers,
) -> Results:
    """Run a build, which reports each pass as it ends, and writes the stars' fits."""
    results = Results()
    return library.run(
        function,
        stars.struct(),
        None if start is None else ArrayArgument.of(start),
        settings=settings,
        handlers={MessageKind.PASS: lambda _: on_pass(results.take(BuildPass)), **handlers},
        results=results,
    )
