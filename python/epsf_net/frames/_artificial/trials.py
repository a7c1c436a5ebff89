"""Runs of `measure` in a temporary folder: one of the frames as they are, and then with stars."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array
from epsf_net.frames._artificial.recovery import Stars
from epsf_net.frames._artificial.scene import Scene
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.listing import list_stars
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._curves.averages import group_medians
from epsf_net.frames._curves.magnitudes import magnitudes
from epsf_net.frames._curves.measurer import FittingOptions, FrameMeasurer
from epsf_net.frames._curves.photometry import Photometry
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.store import Store


@dataclass(frozen=True, eq=False)
class Run:
    """`numbers` has the number in the batch of each frame of the result."""

    result: Photometry
    numbers: list[int]
    measurer: FrameMeasurer

    @classmethod
    def of(
        cls,
        batch: Batch,
        models: FrameModels,
        fitting: FittingOptions,
        crowd: CrowdOptions,
        catalogue: Table | None = None,
    ) -> Run:
        """Only the batch's sampled frames are measured, which are all that the list comes from."""
        stars = list_stars(
            Survey.of(batch, catalogue),
            models,
            crowd,
            catalogue=catalogue,
            is_deep=fitting.deep,
            moves_listed=True,
            aperture_radius=None,
        )
        store = Store.temporary()
        store.start("", stars, batch.preparer.gains)
        measurer = FrameMeasurer(models, stars, fitting, crowd)
        keys = {}
        for number, (measurement, _) in batch.map("Measuring", batch.sampled_numbers, measurer):
            keys[number] = f"{number:08}"
            store.put(keys[number], measurement)
        if not keys:
            raise batch.no_frames_error()
        return cls(Photometry(store, [*keys.values()], stars, batch.skipped, 0), [*keys], measurer)

    @property
    def scales(self) -> dict[int, float]:
        """Each frame's flux scale, by its number."""
        return dict(zip(self.numbers, self.result.frames["scale"]))

    def stars_on(self, scenes: dict[int, Scene], zero_point: float) -> Stars:
        """The run's stars on the sky and the flux scale of some scenes, by their frames' numbers.

        Each run links and scales its frames for itself, so only their pixels are common to all.
        """
        summary = self.result.stars
        sums: Array = np.zeros((len(summary), 3))
        order = np.argsort(summary["star"])
        rows = []
        fluxes = []
        for row, number in enumerate(self.numbers):
            if number in scenes:
                points = self.result.catalogues[row]
                points = points[(points["star"] > 0) & np.isfinite(points["flux"])]
                rows.append(order[np.searchsorted(summary["star"], points["star"], sorter=order)])
                fluxes.append(np.asarray(points["flux"]) / scenes[number].scale)
                pixels = np.column_stack([points["x"], points["y"]])
                sums[rows[-1]] += scenes[number].on_sky(pixels)
        medians = group_medians(np.concatenate(fluxes), np.concatenate(rows), len(summary))
        is_seen = np.isfinite(medians)
        places = sums[is_seen] / np.linalg.norm(sums[is_seen], axis=1, keepdims=True)
        return Stars(places, zero_point + magnitudes(medians[is_seen]))
