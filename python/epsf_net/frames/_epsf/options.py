"""The options of `build` alone: as users give them, and as records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto
from epsf_net.frames._run.options import RunKeywords, RunOptions, record_of

# A smaller cutout has no pixels outside a star's core.
_SMALLEST_CUTOUT = 5


class VariationKeywords(TypedDict, total=False):
    field_degree: int | Auto
    flux_degree: int | Auto
    frame_modes: int | Auto
    distortion_degree: int | Auto


class SelectionKeywords(RunKeywords, total=False):
    """The keyword arguments for finding stars, and the cuts of `select_stars`."""

    region: Sequence[float] | None
    flux_range: Sequence[float] | None
    seeing_tolerance: float | None
    min_separation: float | None
    min_snr: float | None
    min_frames: int | None
    size: int | None


class BuildKeywords(SelectionKeywords, VariationKeywords, total=False):
    """All that `build` takes as ``**options``."""


@dataclass(frozen=True, kw_only=True)
class Cuts:
    """The limits that a user gave. `select_stars` describes each. None is automatic."""

    region: Sequence[float] | None = None
    flux_range: Sequence[float] | None = None
    seeing_tolerance: float | None = None
    min_separation: float | None = None
    min_snr: float | None = None
    min_frames: int | None = None
    size: int | None = None

    def __post_init__(self) -> None:
        if self.region is not None:
            _check_ranges("region", self.region, 4)
        if self.flux_range is not None:
            _check_ranges("flux_range", self.flux_range, 2)
        for name in ("seeing_tolerance", "min_separation", "min_snr"):
            if getattr(self, name) is not None:
                checks.non_negative(name, getattr(self, name))
        if self.min_frames is not None:
            checks.integer("min_frames", self.min_frames)
        if self.size is not None:
            checks.box("size", checks.integer("size", self.size, least=_SMALLEST_CUTOUT))


@dataclass(frozen=True, kw_only=True)
class Variation:
    """The highest degree allowed for each kind of variation, as `EPSFBuilder` takes it."""

    field_degree: int | Auto = 0
    flux_degree: int | Auto = 0
    frame_modes: int | Auto = 0
    distortion_degree: int | Auto = 0

    @property
    def kinds(self) -> list[str]:
        """What the ePSF may vary with, in the words of `select_stars`."""
        degrees = {"place": self.field_degree, "flux": self.flux_degree, "frame": self.frame_modes}
        return [kind for kind, degree in degrees.items() if degree != 0]


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    run: RunOptions
    cuts: Cuts
    variation: Variation

    @classmethod
    def of(cls, keywords: BuildKeywords, may_vary: bool) -> BuildOptions:
        """With `may_vary`, each kind of variation that is not given is "auto"."""
        defaults = dict.fromkeys(VariationKeywords.__annotations__, "auto" if may_vary else 0)
        return cls(
            run=RunOptions.of(keywords),
            cuts=record_of(Cuts, keywords),
            variation=record_of(Variation, {**defaults, **keywords}),
        )


def _check_ranges(name: str, value: Sequence[float], count: int) -> None:
    limits = np.asarray(value)
    if limits.shape != (count,) or limits.dtype.kind not in "iuf":
        raise BadInputError(f"{name} must be {count} numbers, not {value!r}.")
    if not np.all(limits[::2] < limits[1::2]):
        raise BadInputError(f"{name} must have each lower limit below its upper, not {value!r}.")
