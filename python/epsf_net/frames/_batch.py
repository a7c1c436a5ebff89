"""The steps that each frame goes through alone, over many frames."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import _checks
from ._astrometry import solve_field, solve_wcs
from ._background import DEFAULT_SIGMA, METHODS, subtract_background
from ._calibration import calibrate, make_masters
from ._detection import detect_stars
from ._frame import Frame, UnusableFrameError, warn
from ._linking import Survey
from ._reading import as_frame, listed

_Result = TypeVar("_Result")

# The stars are listed, and the ePSF built, from at most this many frames.
MOST_SAMPLED = 100
_KEPT_BYTES = 2**29


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The options that `build` and `measure` share. `build` describes them."""

    hdu: int | str | None = None
    gain: float | None = None
    saturation: float | None = None
    bias: Any = None
    dark: Any = None
    flat: Any = None
    background: str = "gaussian"
    background_sigma: float = DEFAULT_SIGMA
    threshold: float = 5.0
    min_pixels: int = 4
    solve: bool = False
    progress_bar: bool = True


class Batch:
    """Frames that are read when needed. One that fails is reported once, and then passed over."""

    def __init__(self, frames: Any, options: dict[str, Any], epsf: Any = None) -> None:
        """Stars are linked with the ePSF's distortion taken out, if it has one."""
        unknown = set(options) - set(Preparation.__dataclass_fields__)
        if unknown:
            raise TypeError(f"There is no option {min(unknown)!r}.")
        self._options, self._sources = Preparation(**options), listed(frames)
        if not self._sources:
            raise ValueError("There are no frames.")
        _checks.choice("background", self._options.background, METHODS)
        if self._options.solve:
            solve_field()
        self._masters = make_masters(**{k: options.get(k) for k in ("bias", "dark", "flat")})
        self._kept: dict[int, tuple[Frame, Survey]] = {}
        self._epsf = epsf
        self._failed: set[int] = set()
        self.skipped: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._sources)

    def sample(self, catalogue: Any) -> dict[int, Survey]:
        """The surveys of frames from all through the list, by their numbers."""
        numbers = np.linspace(0, len(self) - 1, min(len(self), MOST_SAMPLED)).round().astype(int)
        surveys = self.map("Finding stars", numbers.tolist(), lambda _, __, survey: survey)
        if not surveys:
            name, cause = next(iter(self.skipped.items()))
            raise ValueError(f"No frame could be used. With {name}, {cause}.")
        has_wcs = any(survey.sighting.wcs is not None for survey in surveys.values())
        if (
            catalogue is not None
            and 0 not in surveys
            and not (has_wcs and "ra" in catalogue.colnames)
        ):
            name, cause = next(iter(self.skipped.items()))
            raise ValueError(
                f"The catalogue's x and y are in the first frame, {name}, but {cause}."
            )
        return surveys

    def map(
        self, title: str, numbers: Iterable[int], step: Callable[[int, Frame, Survey], _Result]
    ) -> dict[int, _Result]:
        from tqdm.auto import tqdm  # slow to import

        results, due = {}, [number for number in numbers if number not in self._failed]
        is_hidden = None if self._options.progress_bar else True
        for number in tqdm(due, title, unit="frame", leave=False, disable=is_hidden):
            try:
                results[number] = step(number, *self._prepared(number))
            except UnusableFrameError as error:
                self._failed.add(number)
                self.skipped[error.name] = error.cause
                warn(f"Skipped {error.name}: {error.cause}.")
        return results

    def _prepared(self, number: int) -> tuple[Frame, Survey]:
        if number in self._kept:
            return self._kept[number]
        options, source = self._options, self._sources[number]
        reading: dict[str, Any] = {"gain": options.gain, "saturation": options.saturation}
        if isinstance(source, (str, os.PathLike)):
            reading |= {"hdu": options.hdu}
        frame = calibrate(as_frame(source, f"frame {number}", **reading), **self._masters)
        if frame.background_rms is None:
            frame = subtract_background(
                frame, method=options.background, sigma=options.background_sigma
            )
        sources = detect_stars(frame, threshold=options.threshold, min_pixels=options.min_pixels)
        if options.solve:
            try:
                frame = solve_wcs(frame, sources=sources)
            except UnusableFrameError as error:
                warn(f"{error.name} was not solved: {error.cause}.")
        prepared = frame, Survey.of(frame, sources, self._epsf)
        if 5 * frame.data.nbytes * (len(self._kept) + 1) < _KEPT_BYTES:
            self._kept[number] = prepared
        return prepared
