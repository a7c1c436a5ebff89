"""The options that `build` and `measure` share: as users give them, and as records.

`build` describes each. To add one, add a key to `RunKeywords` and a field to one of the records.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypedDict, TypeVar

from epsf_net._base import checks
from epsf_net._base.types import Auto
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._io.reading import ReadingOptions
from epsf_net.frames._prepare.background import DEFAULT_SIGMA, LARGEST_SIGMA, METHODS
from epsf_net.frames._prepare.detection import DEFAULT_MIN_PIXELS, DEFAULT_THRESHOLD
from epsf_net.frames._run.cluster import DaskClient


class RunKeywords(TypedDict, total=False):
    """The keyword arguments for reading and preparing frames, and for the workers."""

    hdu: int | str | None
    gain: float | None
    saturation: float | None
    plane: int | None
    bad_bits: int | str | None
    bias: Frames | None
    dark: Frames | None
    flat: Frames | None
    background: str
    background_sigma: float
    threshold: float
    min_pixels: int
    solve: bool
    pixel_area: bool | Auto
    workers: int | Auto
    scheduler: str | DaskClient | None
    progress_bar: bool


@dataclass(frozen=True, kw_only=True)
class CalibrationOptions:
    """The frames that the masters are made from."""

    bias: Frames | None = None
    dark: Frames | None = None
    flat: Frames | None = None


@dataclass(frozen=True, kw_only=True)
class PreparingOptions:
    """How the sky, the stars, the WCS and the pixels' areas of each frame are found."""

    background: str = "gaussian"
    background_sigma: float = DEFAULT_SIGMA
    threshold: float = DEFAULT_THRESHOLD
    min_pixels: int = DEFAULT_MIN_PIXELS
    solve: bool = False
    pixel_area: bool | Auto = "auto"

    def __post_init__(self) -> None:
        checks.choice("background", self.background, METHODS)
        checks.positive("background_sigma", self.background_sigma, most=LARGEST_SIGMA)
        checks.positive("threshold", self.threshold)
        checks.integer("min_pixels", self.min_pixels)
        if self.pixel_area != "auto":
            checks.flag("pixel_area", self.pixel_area)


@dataclass(frozen=True, kw_only=True)
class WorkerOptions:
    """Where the frames are processed. None of this changes a result."""

    workers: int | Auto = 1
    scheduler: str | DaskClient | None = None
    progress_bar: bool = True

    def __post_init__(self) -> None:
        checks.flag("progress_bar", self.progress_bar)
        if self.workers != "auto":
            checks.integer("workers", self.workers)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    reading: ReadingOptions
    calibration: CalibrationOptions
    preparing: PreparingOptions
    workers: WorkerOptions

    @classmethod
    def of(cls, keywords: RunKeywords) -> RunOptions:
        return cls(
            reading=record_of(ReadingOptions, keywords),
            calibration=record_of(CalibrationOptions, keywords),
            preparing=record_of(PreparingOptions, keywords),
            workers=record_of(WorkerOptions, keywords),
        )


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]


_Record = TypeVar("_Record", bound=_Dataclass)


def record_of(kind: type[_Record], keywords: Mapping[str, Any]) -> _Record:
    """A record, from those of the keywords that are its fields."""
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: keywords[name] for name in names if name in keywords})


def refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    """Python does not check the keys of ``**options`` when it runs."""
    for name in given:
        if name not in known:
            raise TypeError(f"There is no option {name!r}.")
