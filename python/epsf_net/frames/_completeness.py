"""`epsf completeness`: how many artificial stars `measure` finds, and how well."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
from astropy.table import Table

from epsf_net._base import atomic, checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Auto, FilePath, PSFModel, Size
from epsf_net._building.results import EPSFBuildResults
from epsf_net.frames._artificial import plan, recovery
from epsf_net.frames._artificial.figure import completeness_figure
from epsf_net.frames._artificial.scene import Injection, Scene
from epsf_net.frames._artificial.trials import Run
from epsf_net.frames._build import FrameBuild
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._curves.measurer import FittingOptions
from epsf_net.frames._io import tables
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import Frames, Keywords
from epsf_net.frames._io.messages import collecting_warnings, counted, warn
from epsf_net.frames._io.outputs import CompletenessFiles, making_folder
from epsf_net.frames._link import coordinates
from epsf_net.frames._measure import as_models
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.options import RunKeywords, RunOptions, WorkerOptions, refuse_unknown

# This many stars give each of the usual 16 bins a counting error of 4.5% or less.
_USUAL_STARS = 2000
# Unless a number of stars is asked for, small frames get no more than this many trials.
_MOST_TRIALS = 25
# A recovered star is within this many FWHM of its true place, and a pixel is always near enough.
_MATCH_FWHMS = 0.5
# A wider range of magnitudes than this is a mistake: no detector spans it.
_WIDEST_RANGE = 25


def completeness(
    frames: Frames,
    epsf: PSFModel | FrameBuild | EPSFBuildResults | FilePath,
    *,
    output: FilePath | None = None,
    overwrite: bool = False,
    stars: int | None = None,
    mag_range: Sequence[float] | None = None,
    seed: int = 0,
    detector_id: int | None = None,
    catalogue: CatalogueLike | None = None,
    deep: bool = True,
    match_seeing: bool = True,
    fit_shape: Size | Auto = "auto",
    local_sky: Sequence[float] | None = None,
    **options: Unpack[RunKeywords],
) -> Table:
    """Add artificial stars to frames, and count how many of them `measure` finds.

    Up to 100 frames are first measured as they are. Each trial then adds a sparse set of stars to
    those that the list came from, in memory, and finds and measures all stars again. The stars have
    each frame's seeing, flux scale and photon noise.

    Parameters
    ----------
    frames, epsf
        As for `measure`.
    output : str or os.PathLike, optional
        A folder for ``completeness.ecsv`` and the plot, ``completeness.png``.
    overwrite : bool, optional
        Whether to replace those files.
    stars : int, optional
        How many to add in all. By default 2000, or as many as 25 trials hold.
    mag_range : tuple of float, optional
        The brightest and faintest magnitudes, with the zero point of `Photometry.stars`. By
        default they span up to 8, and end beyond the limit of detection.
    seed : int, optional
        The same seed gives the same stars and noise.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        Stars with magnitudes. They only set the zero point.
    detector_id, deep, match_seeing, fit_shape, local_sky, **options : optional
        As for `measure`. The trials themselves use threads, and not workers.

    Returns
    -------
    astropy.table.Table
        A row for each bin of about half a magnitude: its middle ``mag``, ``mag_min``, ``mag_max``,
        the stars ``added`` and ``recovered``, ``completeness`` from 0 to 1, ``completeness_err``,
        and the ``bias`` and ``scatter`` of the recovered magnitudes. Its ``meta`` has the zero
        point, the frames that were ``skipped``, and ``mag50`` if completeness falls through a half.

    Raises
    ------
    ValueError
        If no frame can be used.
    """
    refuse_unknown(options, RunKeywords.__annotations__)
    run_options = RunOptions.of(options)
    if stars is not None:
        checks.integer("stars", stars)
    checks.integer("seed", seed, least=0)
    limits = None if mag_range is None else _checked_range(mag_range)
    models = as_models(epsf, detector_id)
    fitting = FittingOptions(
        deep=checks.flag("deep", deep),
        forced=False,
        match_seeing=match_seeing,
        fit_shape=fit_shape,
        local_sky=local_sky,
        residuals=False,
    )
    fitting.check(models.usual)
    crowd = CrowdOptions.of(run_options.preparing, match_seeing)
    standards = None if catalogue is None else read_catalogue(catalogue)
    if standards is not None and "mag" not in standards.colnames:
        raise BadInputError("Here the `catalogue` only sets the zero point, and it has no mag.")
    files = None if output is None else CompletenessFiles.inside(output)
    if files is not None and not overwrite:
        atomic.refuse_existing(files.table, files.figure)

    with nullcontext() if output is None else making_folder(Path(output)):
        batch = Batch(frames, run_options, models)
        plain = Run.of(batch, models, fitting, crowd)
        calibrated = plain
        if standards is not None:
            again = Batch(batch.sources, run_options, models)
            calibrated = Run.of(again, models, fitting, crowd, standards)
        about = calibrated.result.stars.meta
        experiment = _Experiment.of(plain, batch, run_options, about["zp"])
        edges = plan.bin_edges(*(limits or experiment.default_range()))
        true, measured = experiment.run(edges, stars, seed)
        table = recovery.by_magnitude(true, measured, edges)
        table.meta = _described(table, about, len(experiment.scenes))
        table.meta |= {"seed": int(seed), "skipped": batch.skipped}
        if files is not None:
            tables.write(table, files.table)
            with atomic.replacing(files.figure) as draft:
                completeness_figure(table, true, measured).savefig(draft, dpi=130)
    return table


@dataclass(frozen=True, eq=False)
class _Experiment:
    """`plain` is the run of `batch` with nothing added. `scenes` are by their numbers in that."""

    plain: Run
    batch: Batch
    options: RunOptions
    scenes: dict[int, Scene]
    zero_point: float

    @classmethod
    def of(cls, plain: Run, batch: Batch, options: RunOptions, zero_point: float) -> _Experiment:
        scales = plain.scales
        anchors = [anchor for anchor in plain.measurer.stars.anchors if anchor.number in scales]
        searched = [anchor for anchor in anchors if anchor.depth] or anchors
        scenes = {
            anchor.number: Scene.of(
                batch.prepare(anchor.number), plain.measurer, scales[anchor.number]
            )
            for anchor in searched
        }
        return cls(plain, batch, options, scenes, zero_point)

    @property
    def fwhm(self) -> float:
        return float(np.nanmedian(self.plain.result.frames["fwhm"]))

    def default_range(self) -> tuple[float, float]:
        measurer = self.plain.measurer
        noise = np.median([scene.sky_noise for scene in self.scenes.values()])
        least = measurer.crowd.threshold * noise / np.sqrt(max(measurer.stars.depth, 1))
        return plan.default_range(self.plain.result.stars, self.zero_point, least, self.fwhm)

    def run(self, edges: Array, count: int | None, seed: int) -> tuple[Array, Array]:
        """The true and the measured magnitude of each star, from as many trials as are needed."""
        random = np.random.default_rng(seed)
        footprints = [scene.footprint for scene in self.scenes.values()]
        radius = max(_MATCH_FWHMS * self.fwhm, 1) * coordinates.pixel_angle(footprints[0].wcs)
        real = self.plain.stars_on(self.scenes, self.zero_point)
        true: list[Array] = []
        measured: list[Array] = []
        due = count or _USUAL_STARS
        while due and (count or len(true) < _MOST_TRIALS):
            places = plan.sparse_places(footprints, self.fwhm, due, random)
            if not len(places):
                continue
            added = recovery.Stars(places, random.uniform(edges[0], edges[-1], len(places)))
            found = self._found_with(added, int(random.integers(2**32)))
            true.append(added.mags)
            measured.append(recovery.recovered_magnitudes(added, real, found, radius))
            due -= len(places)
        return np.concatenate(true), np.concatenate(measured)

    def _found_with(self, added: recovery.Stars, seed: int) -> recovery.Stars:
        """All stars of one trial."""
        scenes = [*self.scenes.values()]
        fluxes = 10 ** (-0.4 * (added.mags - self.zero_point))
        measurer = self.plain.measurer
        # A scene's ePSF lives in the core, and cannot be sent to a worker.
        here = WorkerOptions(progress_bar=self.options.workers.progress_bar)
        sources = [self.batch.sources[number] for number in self.scenes]
        # The run without stars has already given the frames' warnings.
        with collecting_warnings():
            batch = Batch(sources, dataclasses.replace(self.options, workers=here), measurer.models)
            batch.preparer.gains = [*self.batch.preparer.gains]
            batch.preparer.add_stars = Injection(scenes, added.places, fluxes, seed)
            trial = Run.of(batch, measurer.models, measurer.options, measurer.crowd)
        for name, cause in batch.skipped.items():
            warn(f"A trial skipped {name}: {cause}.")
        return trial.stars_on(dict(enumerate(scenes)), self.zero_point)


def _checked_range(mag_range: Sequence[float]) -> tuple[float, float]:
    values = np.sort(np.ravel(mag_range).astype(float))
    if len(values) != 2 or not 0 < values[1] - values[0] <= _WIDEST_RANGE:
        raise BadInputError(
            f"mag_range must be two different magnitudes, at most {_WIDEST_RANGE} apart, but is "
            f"{mag_range}."
        )
    return float(values[0]), float(values[1])


def _described(table: Table, summary_meta: Keywords, frames: int) -> Keywords:
    """The summary's account of the zero point, and the result in words."""
    meta = dict(summary_meta)
    added = counted(int(table["added"].sum()), "star")
    note = f"Added {added} to {counted(frames, 'frame')}, and found {table['recovered'].sum()}."
    limit = recovery.half_limit(table)
    if limit is not None:
        meta["mag50"] = limit
        note += f" Half are found at a magnitude of {limit:.2f}."
    return meta | {"notes": [note, *meta["notes"]]}
