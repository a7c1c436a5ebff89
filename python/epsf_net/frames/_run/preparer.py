"""The steps that each frame goes through alone."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Pixels
from epsf_net.frames._io.frame import Frame, FrameLike, FrameReference, UnusableFrameError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.reading import as_frame, read_file
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._prepare.astrometry import find_solve_field, solve_wcs
from epsf_net.frames._prepare.background import is_stamp, subtract_background
from epsf_net.frames._prepare.calibration import calibrate, chip_of, make_masters
from epsf_net.frames._prepare.detection import detect_stars
from epsf_net.frames._prepare.gain import GainCheck
from epsf_net.frames._prepare.pixel_area import pixel_areas, times_areas
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.options import RunOptions

# A stamp that shows no star is taken to have this FWHM, in pixels, as Kepler and TESS about have.
_STAMP_FWHM = 1.7


@dataclass(frozen=True)
class FrameTask:
    """A frame to prepare: its number in the run, and its stars if they were found before."""

    number: int
    source: FrameLike
    detections: Detections | None


@dataclass(frozen=True)
class PreparedFrame:
    """A frame's number in the run, the frame, and its stars.

    The frame is calibrated, has no sky, and is corrected for the area of its pixels.
    """

    number: int
    frame: Frame
    detections: Detections


class Preparer:
    """It is pickled for workers. If an ePSF has a distortion, that is taken out of detections.

    `masters` are by chip. `gains` is empty until the run has checked them. A test of completeness
    sets `add_stars`, which takes a calibrated frame, its number, and the areas of its pixels.
    """

    def __init__(
        self, options: RunOptions, chips: list[str | None], models: FrameModels | None
    ) -> None:
        self._reading = options.reading
        self._options = options.preparing
        self.models = models
        # A worker may have another working folder.
        self._folder = os.getcwd()
        if self._options.solve:
            find_solve_field()
        raw = options.calibration
        self.masters = {
            chip: make_masters(bias=raw.bias, dark=raw.dark, flat=raw.flat, chip=chip)
            for chip in chips
        }
        _refuse_shared_masters(self.masters)
        self.gains: list[GainCheck] = []
        self.add_stars: Callable[[Frame, int, Pixels | None], Frame] | None = None

    def __call__(self, task: FrameTask) -> PreparedFrame:
        options = self._options
        frame = self._read(task)
        frame = calibrate(frame, **self.masters[chip_of(task.source)])
        # The file's own WCS is used, so that a frame is the same each time that it is prepared.
        areas = pixel_areas(frame, options.pixel_area)
        if self.add_stars is not None:
            frame = self.add_stars(frame, task.number, areas)
        if frame.background_rms is None:
            frame = subtract_background(
                frame, method=options.background, sigma=options.background_sigma
            )
        if areas is not None:
            frame = times_areas(frame, areas)
        if task.detections is not None:
            frame = dataclasses.replace(frame, wcs=task.detections.wcs)
            return self.with_checked_gain(PreparedFrame(task.number, frame, task.detections))
        table = self._detect(frame)
        if options.solve:
            try:
                frame = solve_wcs(frame, sources=table)
            except UnusableFrameError as error:
                warn(f"{error.name} was not solved: {error.cause}.")
        epsf = None if self.models is None else self.models.of_chip(frame)
        prepared = PreparedFrame(task.number, frame, Detections.of(frame, table, epsf))
        return self.with_checked_gain(prepared)

    def with_checked_gain(self, prepared: PreparedFrame) -> PreparedFrame:
        """Its detections keep their signal-to-noise ratios, which only a sample's need."""
        frame = prepared.frame
        check = next((check for check in self.gains if check.applies_to(frame)), None)
        if check is None or frame.error is not None:
            return prepared
        gain = check.gain_for(frame.gain)
        frame = dataclasses.replace(frame, gain=gain, notes=(*frame.notes, check.note))
        return dataclasses.replace(prepared, frame=frame)

    def _detect(self, frame: Frame) -> Table:
        """A stamp's only star may fade from sight. Its WCS still says where to measure that."""
        options = self._options
        try:
            return detect_stars(frame, threshold=options.threshold, min_pixels=options.min_pixels)
        except UnusableFrameError:
            is_saturated = frame.saturated is not None and np.any(frame.saturated)
            if not is_stamp(frame) or frame.wcs is None or is_saturated:
                raise
        columns = [*((name, float) for name in ("x", "y", "flux", "snr")), ("saturated", bool)]
        return Table(dtype=columns, meta={"fwhm": _STAMP_FWHM})

    def _read(self, task: FrameTask) -> Frame:
        if isinstance(task.source, (str, os.PathLike)):
            name = os.fspath(task.source)
            return read_file(os.path.join(self._folder, name), name, self._reading)
        if isinstance(task.source, FrameReference):
            path = os.path.join(self._folder, task.source.path)
            return as_frame(dataclasses.replace(task.source, path=path), options=self._reading)
        return as_frame(task.source, name_of(task.number, task.source), self._reading)


def name_of(number: int, source: FrameLike) -> str:
    """What messages call a frame of a run."""
    if isinstance(source, (str, os.PathLike)):
        return os.fspath(source)
    return source.name if isinstance(source, (Frame, FrameReference)) else f"frame {number}"


def _refuse_shared_masters(masters: dict[str | None, dict[str, Frame]]) -> None:
    """A master of only one chip cannot be right for several."""
    chips = [chip for chip in masters if chip is not None]
    if len(chips) < 2:
        return
    for kind, master in masters[chips[0]].items():
        if master.chip is None:
            raise BadInputError(
                f"The frames have {len(chips)} chips, but the {kind} has one. Give a {kind} with "
                "all of them, or choose its chip with `hdu`."
            )
