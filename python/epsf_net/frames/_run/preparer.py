"""The steps that each frame goes through alone."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass

from epsf_net._base.types import PSFModel
from epsf_net.frames._io.frame import Frame, FrameLike, FrameReference, UnusableFrameError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.reading import as_frame, read_file
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._prepare.astrometry import find_solve_field, solve_wcs
from epsf_net.frames._prepare.background import subtract_background
from epsf_net.frames._prepare.calibration import calibrate, make_masters
from epsf_net.frames._prepare.detection import detect_stars
from epsf_net.frames._run.options import RunOptions


@dataclass(frozen=True)
class FrameTask:
    """A frame to prepare: its number in the run, and its stars if they were found before."""

    number: int
    source: FrameLike
    detections: Detections | None


@dataclass(frozen=True)
class PreparedFrame:
    """A calibrated frame without its sky, its number in the run, and its stars."""

    number: int
    frame: Frame
    detections: Detections


class Preparer:
    """It is pickled for workers. If the ePSF has a distortion, that is taken out of detections."""

    def __init__(self, options: RunOptions, epsf: PSFModel | None) -> None:
        self._reading = options.reading
        self._options = options.preparing
        self._epsf = epsf
        # A worker may have another working folder.
        self._folder = os.getcwd()
        if self._options.solve:
            find_solve_field()
        raw = options.calibration
        self.masters = make_masters(bias=raw.bias, dark=raw.dark, flat=raw.flat)

    def __call__(self, task: FrameTask) -> PreparedFrame:
        options = self._options
        frame = calibrate(self._read(task), **self.masters)
        if frame.background_rms is None:
            frame = subtract_background(
                frame, method=options.background, sigma=options.background_sigma
            )
        if task.detections is not None:
            frame = dataclasses.replace(frame, wcs=task.detections.wcs)
            return PreparedFrame(task.number, frame, task.detections)
        table = detect_stars(frame, threshold=options.threshold, min_pixels=options.min_pixels)
        if options.solve:
            try:
                frame = solve_wcs(frame, sources=table)
            except UnusableFrameError as error:
                warn(f"{error.name} was not solved: {error.cause}.")
        return PreparedFrame(task.number, frame, Detections.of(frame, table, self._epsf))

    def _read(self, task: FrameTask) -> Frame:
        if isinstance(task.source, (str, os.PathLike)):
            name = os.fspath(task.source)
            return read_file(os.path.join(self._folder, name), name, self._reading)
        if isinstance(task.source, FrameReference):
            path = os.path.join(self._folder, task.source.path)
            return as_frame(dataclasses.replace(task.source, path=path), options=self._reading)
        return as_frame(task.source, f"frame {task.number}", self._reading)
