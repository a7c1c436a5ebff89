"""Which ePSF each frame of a run is measured with."""

from __future__ import annotations

import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np
from astropy.io import fits
from photutils.psf import GriddedPSFModel

from epsf_net import _files
from epsf_net._base import photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath, PSFModel
from epsf_net._files.own import VERSION_KEY
from epsf_net.frames._io.frame import Frame
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.outputs import BuildFiles

# In the `meta` of the first chip's ePSF, the folder of each chip's own, from its file's folder.
CHIPS_KEY = "chips"


@dataclass(frozen=True)
class FrameModels:
    """The ePSFs of a run. `usual` is for any frame that has none of its own.

    `by_chip` is from a build of several chips, and `by_detector` from a library of several. A
    library places its ePSFs on the whole chip, and a build places them in its frames' pixels.
    """

    usual: PSFModel
    by_chip: dict[str, PSFModel] = field(default_factory=dict)
    by_detector: dict[int, PSFModel] = field(default_factory=dict)
    is_library: bool = False

    @classmethod
    def read(cls, path: FilePath, detector_id: int | None) -> FrameModels:
        """From an ePSF's file, or from the folder that `epsf build` wrote."""
        file = BuildFiles.inside(path).epsf if os.path.isdir(path) else path
        usual = _files.read(file, detector_id=detector_id)
        if not _is_own(file):
            detectors = _each_detector(file) if detector_id is None else {}
            return cls(usual, by_detector=detectors, is_library=True)
        by_chip: dict[str, PSFModel] = {}
        for chip, folder in usual.meta.get(CHIPS_KEY, {}).items():
            own_file = BuildFiles.inside(Path(file).parent / folder).epsf
            by_chip[chip] = _files.read(own_file) if folder else usual
        return cls(usual, by_chip=by_chip)

    @property
    def all(self) -> list[PSFModel]:
        return [self.usual, *self.by_chip.values(), *self.by_detector.values()]

    def of(self, frame: Frame) -> PSFModel:
        """The ePSF of a frame's chip, in that frame's own pixels."""
        model = self.of_chip(frame)
        if self.is_library and any(frame.offset) and isinstance(model, GriddedPSFModel):
            places = np.array(model.grid_xypos, float) - frame.offset
            oversampling = np.full(2, model.oversampling).tolist()
            moved: PSFModel = photutils_versions.make_grid(
                model.data, [(x, y) for x, y in places], oversampling, 0.0
            )
            return moved
        return model

    def of_chip(self, frame: Frame) -> PSFModel:
        if self.by_chip:
            if (frame.chip or "") in self.by_chip:
                return self.by_chip[frame.chip or ""]
            whose = "frames of one chip" if frame.chip is None else f"chip {frame.chip}"
            warn(f"The build has no ePSF for {whose}, so that of its first chip is used.")
        if self.by_detector:
            if frame.detector_id in self.by_detector:
                return self.by_detector[frame.detector_id]
            warn(
                "The ePSF's file has several detectors, and the frames do not say which is theirs. "
                "They are taken to cover the whole mosaic. Choose one with `detector_id`."
            )
        return self.usual


def chip_folders(chips: list[str]) -> dict[str, str]:
    """Where a build writes each chip's files. The first chip's are in the build's own folder."""
    folders = {chips[0]: ""}
    for number, chip in enumerate(chips[1:], 2):
        folders[chip] = f"{CHIPS_KEY}/{number}-{re.sub('[^A-Za-z0-9]+', '_', chip)}"
    return folders


def _is_own(path: FilePath) -> bool:
    with warnings.catch_warnings():
        # The libraries' files bend the standard.
        warnings.simplefilter("ignore")
        return VERSION_KEY in fits.getheader(path, ignore_missing_end=True)


def _each_detector(path: FilePath) -> dict[int, PSFModel]:
    """The detectors of a library by their numbers, or none if it has only one."""
    models: dict[int, PSFModel] = {}
    with suppress(BadInputError):
        for number in count(1):
            models[number] = _files.read(path, detector_id=number)
    return models if len(models) > 1 else {}
