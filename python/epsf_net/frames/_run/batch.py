"""Many frames, each prepared when it is needed, wherever the workers are."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from astropy.table import Table

from epsf_net._base.errors import BadInputError
from epsf_net._models import distortion
from epsf_net.frames._io.frame import Frame, FrameLike, Frames, UnusableFrameError
from epsf_net.frames._io.listing import list_frames, pixel_counts
from epsf_net.frames._io.messages import FrameWarnings, collecting_warnings, warn
from epsf_net.frames._io.reading import ReadingOptions, references_in
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._prepare.calibration import chip_of
from epsf_net.frames._prepare.detection import with_gain
from epsf_net.frames._prepare.gain import NoiseSample, check_gain
from epsf_net.frames._run import cluster, resources, workers
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.options import RunOptions
from epsf_net.frames._run.preparer import FrameTask, PreparedFrame, Preparer, name_of

_Result = TypeVar("_Result")

# The stars are listed, and the ePSF built, from at most this many frames. More add only time.
MOST_SAMPLED = 100
# The chips of a camera share that number, but each has this many frames if there are so many.
_LEAST_SAMPLED_PER_CHIP = 10
# Sampled frames stay in memory up to this size, so that they need not be prepared twice.
_CACHE_BYTES = 2**29
# They take at most this share of a small memory, which leaves the rest for the work.
_CACHE_SHARE = 1 / 8
# A prepared frame holds about this many arrays of its data's size.
_PLANES_PER_FRAME = 5
# Starting local workers takes about as long as the work on this many pixels.
_PIXELS_FOR_WORKERS = 2**23
# However small a frame is, it takes time. That is counted as this many more pixels.
_OVERHEAD_PIXELS = 20_000
# A process needs this much memory for its libraries...
_PROCESS_BYTES = 3e8
# ...and a worker needs this much for each pixel of the frame that it fits.
_BYTES_PER_PIXEL = 120
# The sizes of this many frames stand for all, since a gzipped file is slow to open.
_MOST_SIZED = 8


class Batch:
    """The frames of a run. One that fails is reported once, and then passed over."""

    def __init__(
        self, frames: Frames, options: RunOptions, models: FrameModels | None = None
    ) -> None:
        self.sources = list_sources(frames, options.reading)
        if not self.sources:
            raise BadInputError("There are no frames.")
        self._options = options.workers
        asked = options.workers.workers
        self._processes = _useful_processes(self.sources) if asked == "auto" else asked
        chips = [*map(chip_of, self.sources)]
        self.sampled_numbers = sample_by_chip(chips)
        self._is_gain_final = options.reading.gain is not None
        self.preparer = Preparer(options, [*dict.fromkeys(chips)], models)
        self.skipped: dict[str, str] = {}
        self._cache: dict[int, PreparedFrame] = {}
        self._cache_bytes = min(_CACHE_BYTES, _CACHE_SHARE * resources.memory())
        self._detections: dict[int, Detections] = {}
        self._failed: set[int] = set()
        self._warnings = FrameWarnings()

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def notes(self) -> list[str]:
        """What was assumed of the sampled frames."""
        assumed = (note for frame in self._detections.values() for note in frame.notes)
        return [*dict.fromkeys(assumed), *(check.note for check in self.preparer.gains)]

    def sample(self, catalogue: Table | None) -> dict[int, Detections]:
        """The stars of the sampled frames, by the frames' numbers. It also checks their gain."""
        step = partial(_survey, not self._is_gain_final)
        surveys = dict(self.map("Finding stars", self.sampled_numbers, step, caches=True))
        self._detections = {number: survey.detections for number, survey in surveys.items()}
        self._check_gains(surveys)
        if not self._detections:
            raise self.no_frames_error()
        self._leave_out_blanks()
        if catalogue is not None and 0 not in self._detections:
            has_wcs = any(frame.wcs is not None for frame in self._detections.values())
            if not (has_wcs and "ra" in catalogue.colnames):
                name, cause = next(iter(self.skipped.items()))
                raise BadInputError(
                    f"The catalogue's x and y are in the first frame, {name}, but {cause}."
                )
        return self._detections

    def _leave_out_blanks(self) -> None:
        """A stamp that shows no star is only measured. The first stays, since it defines pixels."""
        if not any(seen.count for seen in self._detections.values()):
            raise BadInputError(
                "No stamp shows a star. For a faint one, lower `threshold` and `min_pixels`."
            )
        self._detections = {k: seen for k, seen in self._detections.items() if seen.count or not k}

    def _check_gains(self, surveys: dict[int, _Survey]) -> None:
        """Frames that are prepared from now on get the gain that is found. So do those at hand."""
        groups: dict[tuple[str | None, bool], dict[int, NoiseSample]] = {}
        for number, survey in surveys.items():
            if survey.noise is not None:
                kind = (survey.detections.chip, survey.noise.stated is not None)
                groups.setdefault(kind, {})[number] = survey.noise
        for (chip, _), samples in groups.items():
            check = check_gain(chip, [*samples.values()])
            self.preparer.gains.append(check)
            for number, sample in samples.items():
                seen = self._detections[number]
                table = with_gain(seen.table, sample.stated, check.gain_for(sample.stated))
                self._detections[number] = dataclasses.replace(seen, table=table)
        for number, prepared in self._cache.items():
            revised = dataclasses.replace(prepared, detections=self._detections[number])
            self._cache[number] = self.preparer.with_checked_gain(revised)

    def adopt(self, models: FrameModels) -> dict[int, Detections]:
        """Take the ePSFs that were built from the sample, and return it less their distortion."""
        self.preparer.models = models
        for number, seen in self._detections.items():
            epsf = models.by_chip.get(seen.chip or "", models.usual)
            positions = seen.positions - distortion.shifts(epsf, seen.positions)
            self._detections[number] = dataclasses.replace(seen, positions=positions)
        for number, prepared in self._cache.items():
            seen = self._detections.get(number, prepared.detections)
            self._cache[number] = dataclasses.replace(prepared, detections=seen)
        return self._detections

    def prepared(self, numbers: list[int]) -> Iterator[tuple[int, Frame]]:
        """Some frames themselves, in this process, by their numbers."""
        return self.map("Reading", numbers, _frame_of, caches=True)

    def prepare(self, number: int) -> PreparedFrame:
        """One frame that is known to be usable, whose warnings have been given."""
        task = FrameTask(number, self.sources[number], self._detections.get(number))
        with collecting_warnings():
            return self._take_or_prepare(task)

    def no_frames_error(self) -> BadInputError:
        name, cause = next(iter(self.skipped.items()))
        return BadInputError(f"No frame could be used. With {name}, {cause}.")

    def map(
        self,
        title: str,
        numbers: Iterable[int],
        step: Callable[[PreparedFrame], _Result],
        caches: bool = False,
    ) -> Iterator[tuple[int, _Result]]:
        """Each frame's number and result, as they come. The step is pickled for workers.

        With `caches`, frames that are prepared in this process are kept for the next call.
        """
        due = [number for number in numbers if number not in self._failed]
        outcomes = self._outcomes(due, step, caches)
        if self._options.progress_bar:
            from tqdm.auto import tqdm  # slow to import, and in a notebook it loads widgets

            outcomes = tqdm(outcomes, title, len(due), unit="frame", leave=False, disable=None)
        with self._warnings.counting(len(due)):
            for outcome, number in zip(outcomes, due):
                self._warnings.add(outcome.warnings, name_of(number, self.sources[number]))
                result = outcome.result
                if isinstance(result, UnusableFrameError):
                    self._failed.add(number)
                    self.skipped[result.name] = result.cause
                    warn(f"Skipped {result.name}: {result.cause}.")
                else:
                    yield number, result

    def _outcomes(
        self, numbers: list[int], step: Callable[[PreparedFrame], _Result], caches: bool
    ) -> Iterable[_Outcome[_Result]]:
        tasks = (FrameTask(k, self.sources[k], self._detections.get(k)) for k in numbers)
        if self._options.scheduler is not None:
            return cluster.on_cluster(_Job(self.preparer, step), tasks, self._options.scheduler)
        processes = min(self._processes, len(numbers))
        if processes > 1:
            return workers.in_processes(_Job(self.preparer, step), tasks, processes)
        return map(_Job(self._prepare_and_cache if caches else self._take_or_prepare, step), tasks)

    def _prepare_and_cache(self, task: FrameTask) -> PreparedFrame:
        if task.number in self._cache:
            return self._cache[task.number]
        prepared = self.preparer(task)
        frame_bytes = _PLANES_PER_FRAME * prepared.frame.data.nbytes
        if frame_bytes * (len(self._cache) + 1) < self._cache_bytes:
            self._cache[task.number] = prepared
        return prepared

    def _take_or_prepare(self, task: FrameTask) -> PreparedFrame:
        return self._cache.pop(task.number, None) or self.preparer(task)


def list_sources(frames: Frames, options: ReadingOptions) -> list[FrameLike]:
    """As `list_frames`, but a file of which `hdu` chooses one chip says which that is."""
    sources = list_frames(frames, options)
    if options.hdu is None:
        return sources
    for number, source in enumerate(sources):
        if isinstance(source, (str, os.PathLike)):
            # A file's fault is reported when it is read.
            with suppress(UnusableFrameError):
                reference = references_in(os.fspath(source), options)[0]
                sources[number] = dataclasses.replace(reference, name=os.fspath(source))
    return sources


def sources_by_chip(frames: Frames, options: ReadingOptions) -> dict[str | None, list[FrameLike]]:
    """The frames of each chip. There is at least one list, though it may be empty."""
    by_chip: dict[str | None, list[FrameLike]] = {}
    for source in list_sources(frames, options):
        by_chip.setdefault(chip_of(source), []).append(source)
    return by_chip or {None: []}


def sample_by_chip(chips: Sequence[str | None]) -> list[int]:
    """The numbers of some frames of each chip, from all through a list of each frame's chip."""
    by_chip: dict[str | None, list[int]] = {}
    for number, chip in enumerate(chips):
        by_chip.setdefault(chip, []).append(number)
    most = max(MOST_SAMPLED // len(by_chip), _LEAST_SAMPLED_PER_CHIP)
    return sorted(each[k] for each in by_chip.values() for k in spread(len(each), most))


def spread(count: int, most: int) -> list[int]:
    """At most so many numbers, evenly from 0 to below a count."""
    numbers: list[int] = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
    return numbers


@dataclass(frozen=True)
class _Outcome(Generic[_Result]):
    """What comes back from a worker: a frame's result or its fault, and its warnings."""

    result: _Result | UnusableFrameError
    warnings: list[str]


@dataclass(frozen=True)
class _Job(Generic[_Result]):
    prepare: Callable[[FrameTask], PreparedFrame]
    step: Callable[[PreparedFrame], _Result]

    def __call__(self, task: FrameTask) -> _Outcome[_Result]:
        with collecting_warnings() as warnings:
            try:
                return _Outcome(self.step(self.prepare(task)), warnings)
            except UnusableFrameError as error:
                return _Outcome(error, warnings)


@dataclass(frozen=True)
class _Survey:
    """A sampled frame's stars. It has no sample of noise if its errors need no gain to be found."""

    detections: Detections
    noise: NoiseSample | None


def _survey(checks_gain: bool, prepared: PreparedFrame) -> _Survey:
    seen = prepared.detections
    if not checks_gain or prepared.frame.error is not None:
        return _Survey(seen, None)
    return _Survey(seen, NoiseSample.of(prepared.frame, seen.table))


def _frame_of(prepared: PreparedFrame) -> Frame:
    return prepared.frame


def _useful_processes(sources: list[FrameLike]) -> int:
    """One for each processor, if the frames are worth it and the memory holds them."""
    processors = resources.processors()
    if processors == 1 or len(sources) == 1:
        return 1
    sizes = pixel_counts([sources[k] for k in spread(len(sources), _MOST_SIZED)])
    if not sizes or (np.mean(sizes) + _OVERHEAD_PIXELS) * len(sources) < _PIXELS_FOR_WORKERS:
        return 1
    worker_bytes = _PROCESS_BYTES + _BYTES_PER_PIXEL * max(sizes)
    spare_bytes = resources.memory() - _PROCESS_BYTES
    return int(np.clip(spare_bytes // worker_bytes, 1, processors))
