"""The sampled frames of a run, linked by their own detections, and ready for a deep search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array
from epsf_net._models import distortion
from epsf_net.frames._crowd.deep_search import DeepSearch, DeepStars
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.field import Footprint
from epsf_net.frames._io.frame import Frame
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.defects import Defects, find_defects
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.master_list import MasterList, merge_frames
from epsf_net.frames._link.registration import Placement
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.models import FrameModels


@dataclass(frozen=True, eq=False)
class Survey:
    """The lists have a row for each sampled frame that could be used. `numbers` are in the run."""

    batch: Batch
    numbers: list[int]
    frames: list[Detections]
    placements: list[Placement]
    stars: MasterList
    defects: Defects

    @classmethod
    def of(cls, batch: Batch, catalogue: Table | None) -> Survey:
        return cls.linking(batch, batch.sample(catalogue))

    @classmethod
    def linking(cls, batch: Batch, sample: dict[int, Detections]) -> Survey:
        """From the stars of the sampled frames, by the frames' numbers."""
        defects = find_defects([*sample.values()])
        frames = [defects.removed_from(frame) for frame in sample.values()]
        stars, placements = merge_frames(frames)
        return cls(batch, [*sample], frames, placements, stars, defects)

    def with_models(self, models: FrameModels) -> Survey:
        """As if its batch had had these ePSFs from the start. No frame is read again."""
        sample = self.batch.adopt(models)
        is_distorted = any(map(distortion.of, models.all))
        return self.linking(self.batch, sample) if is_distorted else self

    @property
    def match_angle(self) -> float:
        """How far apart two detections of one star can be, in radians."""
        radius = float(np.median([frame.match_radius for frame in self.frames]))
        return radius * coordinates.pixel_angle(self.placements[0].wcs)

    def search(self, models: FrameModels, options: CrowdOptions) -> DeepStars:
        pairs = zip(self.placements, self.frames)
        footprints = [Footprint(placement.wcs, frame.shape) for placement, frame in pairs]
        search = DeepSearch(
            self.frames, footprints, self._scales(), self._frames_at, models, options
        )
        return search.run(self.defects)

    def _scales(self) -> Array:
        views = self.stars.views
        ratios = np.asarray(views["flux"] / self.stars.stars["flux"][views["star"]])
        of_frames = (ratios[views["frame"] == row] for row in range(len(self.frames)))
        scales = np.array([np.median(part) if len(part) else 1.0 for part in of_frames])
        return np.where(scales > 0, scales, 1.0)

    def _frames_at(self, rows: list[int]) -> dict[int, Frame]:
        prepared = self.batch.prepared([self.numbers[row] for row in rows])
        return {self.numbers.index(number): frame for number, frame in prepared}
