"""Many frames, each prepared when it is needed, wherever the workers are."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from epsf_net._base import checks
from epsf_net.frames import _workers
from epsf_net.frames._frame import Frame, UnusableFrameError, kept_warnings, warn
from epsf_net.frames._linking import Survey
from epsf_net.frames._preparing import Preparer
from epsf_net.frames._reading import listed

_Result = TypeVar("_Result")

# The stars are listed, and the ePSF built, from at most this many frames.
MOST_SAMPLED = 100
_KEPT_BYTES = 2**29
# Starting local workers takes about as long as this many bytes of frames.
_BYTES_FOR_WORKERS = 2**25


class Batch:
    """A frame that fails is reported once, and then passed over."""

    def __init__(self, frames: Any, options: dict[str, Any], epsf: Any = None) -> None:
        options = dict(options)
        self._has_bar = checks.flag("progress_bar", options.pop("progress_bar", True))
        workers, self._scheduler = options.pop("workers", 1), options.pop("scheduler", None)
        self.sources = listed(frames)
        if not self.sources:
            raise ValueError("There are no frames.")
        self._workers = (
            self._enough() if checks.is_auto(workers) else checks.integer("workers", workers)
        )
        self.preparer = Preparer(options, epsf)
        self._kept: dict[int, tuple[Frame, Survey]] = {}
        self._surveys: dict[int, Survey] = {}
        self._failed: set[int] = set()
        self._said: set[str] = set()
        self.skipped: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self.sources)

    def sample(self, catalogue: Any) -> dict[int, Survey]:
        """The surveys of frames from all through the list, by their numbers."""
        numbers = spread(len(self), MOST_SAMPLED)
        surveys = self._surveys = dict(self.map("Finding stars", numbers, _survey_of, keeps=True))
        self.require(bool(surveys))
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

    def require(self, has_any: bool) -> None:
        if not has_any:
            name, cause = next(iter(self.skipped.items()))
            raise ValueError(f"No frame could be used. With {name}, {cause}.")

    def map(
        self,
        title: str,
        numbers: Iterable[int],
        step: Callable[[int, Frame, Survey], _Result],
        keeps: bool = False,
    ) -> Iterator[tuple[int, _Result]]:
        """Each frame's number and result, as they come. The step is pickled for workers."""
        due = [number for number in numbers if number not in self._failed]
        items = ((number, self.sources[number], self._surveys.get(number)) for number in due)
        if self._scheduler is not None:
            outcomes = _workers.on_cluster(_Job(self.preparer, step), items, self._scheduler)
        elif min(self._workers, len(due)) > 1:
            outcomes = _workers.in_processes(
                _Job(self.preparer, step), items, min(self._workers, len(due))
            )
        else:
            outcomes = map(_Job(self._keeping if keeps else self._reusing, step), items)
        if self._has_bar:
            from tqdm.auto import tqdm  # slow to import, and in a notebook it loads widgets

            outcomes = tqdm(outcomes, title, len(due), unit="frame", leave=False, disable=None)
        for (result, remarks), number in zip(outcomes, due):
            for text in remarks:
                if text not in self._said:
                    self._said.add(text)
                    warn(text)
            if isinstance(result, UnusableFrameError):
                self._failed.add(number)
                self.skipped[result.name] = result.cause
                warn(f"Skipped {result.name}: {result.cause}.")
            else:
                yield number, result

    def _enough(self) -> int:
        """One for each processor, if the frames are worth it and the memory holds them."""
        files = [s for s in self.sources[:MOST_SAMPLED] if isinstance(s, (str, os.PathLike))]
        sizes = [os.path.getsize(path) for path in files if os.path.isfile(path)]
        if not sizes or np.mean(sizes) * len(self) < _BYTES_FOR_WORKERS:
            return 1
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return int(np.clip(memory // (3e8 + 50 * max(sizes)), 1, _workers.processors()))

    def _keeping(self, number: int, source: Any, known: Survey | None) -> tuple[Frame, Survey]:
        prepared = self.preparer(number, source, known)
        if 5 * prepared[0].data.nbytes * (len(self._kept) + 1) < _KEPT_BYTES:
            self._kept[number] = prepared
        return prepared

    def _reusing(self, number: int, source: Any, known: Survey | None) -> tuple[Frame, Survey]:
        return self._kept.pop(number, None) or self.preparer(number, source, known)


def spread(count: int, most: int) -> list[int]:
    """At most so many numbers, evenly from 0 to below a count."""
    numbers: list[int] = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
    return numbers


@dataclass(frozen=True)
class _Job:
    prepare: Callable[[int, Any, Survey | None], tuple[Frame, Survey]]
    step: Callable[[int, Frame, Survey], Any]

    def __call__(self, item: tuple[int, Any, Survey | None]) -> tuple[Any, list[str]]:
        """The result or the frame's fault, and its warnings."""
        remarks: list[str] = []
        token = kept_warnings.set(remarks)
        try:
            return self.step(item[0], *self.prepare(*item)), remarks
        except UnusableFrameError as error:
            return error, remarks
        finally:
            kept_warnings.reset(token)


def _survey_of(number: int, frame: Frame, survey: Survey) -> Survey:
    return survey
