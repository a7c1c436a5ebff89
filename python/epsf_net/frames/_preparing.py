"""The steps that each frame goes through alone."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from epsf_net._base import checks
from epsf_net.frames._astrometry import solve_field, solve_wcs
from epsf_net.frames._background import DEFAULT_SIGMA, METHODS, subtract_background
from epsf_net.frames._calibration import calibrate, make_masters
from epsf_net.frames._detection import detect_stars
from epsf_net.frames._frame import Frame, UnusableFrameError, warn
from epsf_net.frames._linking import Survey
from epsf_net.frames._reading import as_frame, read_named


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The options that `build` and `measure` share. `build` describes them."""

    hdu: int | str | None = None
    gain: float | None = None
    saturation: float | None = None
    background: str = "gaussian"
    background_sigma: float = DEFAULT_SIGMA
    threshold: float = 5.0
    min_pixels: int = 4
    solve: bool = False


class Preparer:
    def __init__(self, options: dict[str, Any], epsf: Any) -> None:
        """Stars are linked with the ePSF's distortion taken out, if it has one."""
        raw = {kind: options.pop(kind, None) for kind in ("bias", "dark", "flat")}
        if unknown := set(options) - set(Preparation.__dataclass_fields__):
            raise TypeError(f"There is no option {min(unknown)!r}.")
        self.options, self._epsf, self._folder = Preparation(**options), epsf, os.getcwd()
        checks.choice("background", self.options.background, METHODS)
        if self.options.solve:
            solve_field()
        self.masters = make_masters(**raw)

    def __call__(self, number: int, source: Any, known: Survey | None) -> tuple[Frame, Survey]:
        """A frame without its sky, and its stars unless they are known."""
        options = self.options
        reading: dict[str, Any] = {"gain": options.gain, "saturation": options.saturation}
        if isinstance(source, (str, os.PathLike)):
            # A worker may have another working folder.
            path = os.path.join(self._folder, source)
            frame = read_named(path, os.fspath(source), options.hdu, **reading)
        else:
            frame = as_frame(source, f"frame {number}", **reading)
        frame = calibrate(frame, **self.masters)
        if frame.background_rms is None:
            frame = subtract_background(
                frame, method=options.background, sigma=options.background_sigma
            )
        if known is not None:
            return dataclasses.replace(frame, wcs=known.sighting.wcs), known
        sources = detect_stars(frame, threshold=options.threshold, min_pixels=options.min_pixels)
        if options.solve:
            try:
                frame = solve_wcs(frame, sources=sources)
            except UnusableFrameError as error:
                warn(f"{error.name} was not solved: {error.cause}.")
        return frame, Survey.of(frame, sources, self._epsf)
