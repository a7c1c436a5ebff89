"""`epsf measure`: a run over frames, which can be stopped and taken up again."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Unpack

import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto, FilePath, PSFModel, Size
from epsf_net._building.results import EPSFBuildResults
from epsf_net.frames._build import FrameBuild
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.listing import list_stars
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._curves.measurer import FittingOptions, FrameMeasurer
from epsf_net.frames._curves.photometry import Photometry
from epsf_net.frames._curves.residuals import ResidualFolder
from epsf_net.frames._curves.resuming import RunFolder, RunIdentity
from epsf_net.frames._io import tables
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._io.outputs import PhotometryFiles, making_folder
from epsf_net.frames._io.viewpoints import checked_direction, checked_site
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._link.targets import TargetsLike, check_targets, read_targets
from epsf_net.frames._own_epsf import VERDICT_KEY, build_and_save, models_of
from epsf_net.frames._report.photometry.writing import write_with_report
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.options import RunKeywords, RunOptions, refuse_unknown
from epsf_net.frames._run.store import Store

# No star needs a larger radius than this, in pixels, and its mask would fill the memory.
_LARGEST_APERTURE = 1000


def measure(
    frames: Frames,
    epsf: PSFModel | FrameBuild | EPSFBuildResults | FilePath | None = None,
    *,
    output: FilePath | None = None,
    format: str = "fits",
    overwrite: bool = False,
    detector_id: int | None = None,
    catalogue: CatalogueLike | None = None,
    deep: bool = True,
    forced: bool = False,
    match_seeing: bool = True,
    fit_shape: Size | Auto = "auto",
    local_sky: Sequence[float] | None = None,
    aperture_radius: float | None = None,
    residuals: bool = False,
    targets: TargetsLike | None = None,
    site: EarthLocation | Sequence[float | str] | None = None,
    pointing: SkyCoord | Sequence[float | str] | None = None,
    **options: Unpack[RunKeywords],
) -> Photometry:
    """Measure the stars of frames with an ePSF, and make their light curves.

    Up to 100 frames, from all through the list, are linked by their bright stars. Up to eight of
    each field are then searched together, as `epsf_net.find_stars` searches one. Each star is
    fitted in every frame that covers it, together with its neighbours. Its place in the list is a
    prior, so a bright star's position is free, and a faint one's is in effect forced.

    Parameters
    ----------
    frames : list
        As for `build`. One that cannot be used is skipped with a warning.
    epsf : astropy.modeling.Model or FrameBuild or str or os.PathLike, optional
        The ePSF, a file that `epsf_net.read` opens, or the folder of a build. From a build of
        several chips, each has its own. A library's file is read at each frame's chip, and at its
        place on that chip if it is a subarray. By default it is built from the frames, as by
        `build`, and is saved in the folder ``model`` of ``output``.
    output : str or os.PathLike, optional
        A folder to keep each frame's results in as they come, and to `Photometry.write` to at the
        end, with the report ``photometry.html``. A run goes on from an earlier one there, if that
        had the same ePSF and settings.
    format, overwrite : optional
        As for `Photometry.write`. Going on from an earlier run needs no ``overwrite``, which
        starts afresh. A run that was interrupted, and is repeated as it was, goes on even so.
    detector_id : int, optional
        The detector of an STDPSF file, in place of the one that each frame's header names.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        The stars to measure instead, as `read_catalogue` takes them. Their ``x`` and ``y`` are in
        the first frame. The other stars still set the frames' scales.
    deep : bool, optional
        False skips that search. The stars are then those of `detect_stars` that are seen in two
        frames, or in the only one that covers them.
    forced : bool, optional
        Whether every star stays where the frame's WCS puts it.
    match_seeing : bool, optional
        Whether the ePSF is blurred or sharpened to fit each frame.
    fit_shape, local_sky : optional
        As for `epsf_net.fit_stars`.
    aperture_radius : float, optional
        In pixels. By default 1.5 times the median FWHM, and at least 2.
    residuals : bool, optional
        Whether to write each frame less its sky and stars, in the folder ``residuals`` of
        ``output``.
    targets : list, optional
        The stars of most interest: each a pixel (x, y) of the first frame, or a ``SkyCoord``. Each
        is the nearest star within a FWHM, or 2 pixels. Failing that, a pixel means the brightest
        star within five times as far, and any other target is measured where it is given, with a
        warning. The column ``target`` of `Photometry.stars` numbers them from 1.
    site : astropy.coordinates.EarthLocation or tuple, optional
        The latitude, and the longitude to the east, in degrees, in place of the headers'.
    pointing : astropy.coordinates.SkyCoord or tuple, optional
        The field's RA and Dec in degrees, in place of the headers'. It gives the BJD and the
        airmass of stars that have no WCS.
    **options
        For reading, calibration, the sky, detection and workers, as in `build`.

    Returns
    -------
    Photometry

    Raises
    ------
    ValueError
        If no frame can be used, or no flux can be measured.
    """
    refuse_unknown(options, RunKeywords.__annotations__)
    run_options = RunOptions.of(options)
    checks.choice("format", format, tables.FORMATS)
    if aperture_radius is not None:
        checks.positive("aperture_radius", aperture_radius, most=_LARGEST_APERTURE)
    if epsf is None and detector_id is not None:
        raise BadInputError("`detector_id` is for an ePSF that is given by the name of its file.")
    models = None if epsf is None else as_models(epsf, detector_id)
    fitting = FittingOptions(
        deep=checks.flag("deep", deep),
        forced=checks.flag("forced", forced),
        match_seeing=match_seeing,
        fit_shape=fit_shape,
        local_sky=local_sky,
        residuals=checks.flag("residuals", residuals),
    )
    if residuals and output is None:
        raise BadInputError("Residual images are written to files, so they need an `output`.")
    if models is None:
        fitting.settings()
    else:
        fitting.check(models.usual)
    crowd = CrowdOptions.of(run_options.preparing, match_seeing)
    wanted = None if catalogue is None else read_catalogue(catalogue)
    named = read_targets(targets)
    location = checked_site(site)
    direction = None if pointing is None else checked_direction("pointing", pointing)
    batch = Batch(frames, run_options, models)
    identity = RunIdentity.of(batch, run_options, models, wanted, named, fitting, aperture_radius)

    path = None if output is None else Path(output)
    with nullcontext() if path is None else making_folder(path):
        folder = RunFolder(path, format, identity)
        stars = folder.earlier_stars(overwrite)
        if models is None:
            models = batch.preparer.models = folder.earlier_models(stars is not None, overwrite)
        if stars is None or models is None:
            survey = Survey.of(batch, wanted)
            check_targets(named, survey.numbers[0] == 0, survey.frames)
            if models is None:
                models = build_and_save(survey, options, folder)
                survey = survey.with_models(models)
            stars = list_stars(
                survey,
                models,
                crowd,
                catalogue=wanted,
                is_deep=deep,
                moves_listed=not forced,
                aperture_radius=aperture_radius,
                targets=named,
            )
            folder.start_afresh(stars, batch.preparer.gains, models)
        else:
            batch.preparer.gains = folder.store.gains()
        folder.note_beginning()
        store = folder.store
        reused = len([*store.keys()])
        measurer = FrameMeasurer(models, stars, fitting, crowd)
        images = ResidualFolder(path or store.folder)
        keys = _measure_remaining(batch, identity.keys, store, images, measurer)
        _require_a_flux(store, keys, None if wanted is None else stars)

        result = Photometry(store, keys, stars, batch.skipped, reused, location, direction)
        images.name(keys, result.frames["catalogue"])
        if path is not None:
            files = PhotometryFiles.inside(path, format)
            on_epsf = models.usual.meta[VERDICT_KEY] if epsf is None else None
            result._closing_words = write_with_report(result, files, on_epsf)
        folder.note_end()
        return result


def as_models(
    epsf: PSFModel | FrameBuild | EPSFBuildResults | FilePath, detector_id: int | None
) -> FrameModels:
    if isinstance(epsf, (str, os.PathLike)):
        return FrameModels.read(epsf, detector_id)
    if detector_id is not None:
        raise BadInputError("`detector_id` is for an ePSF that is given by the name of its file.")
    if isinstance(epsf, FrameBuild):
        return models_of(epsf)
    return FrameModels(epsf.epsf if isinstance(epsf, EPSFBuildResults) else epsf)


def _measure_remaining(
    batch: Batch, keys: list[str], store: Store, images: ResidualFolder, measurer: FrameMeasurer
) -> list[str]:
    """Measure the frames that are not in the store yet, and return the keys of all that are."""
    done = set(store.keys())
    due = [number for number, key in enumerate(keys) if key not in done]
    try:
        for number, (measurement, residuals) in batch.map("Measuring", due, measurer):
            if residuals is not None:
                images.put(keys[number], residuals)
            store.put(keys[number], measurement)
            done.add(keys[number])
    finally:
        if not done:
            # There is nothing for a later run to go on from.
            store.clear()
    if not done:
        raise batch.no_frames_error()
    return [key for key in keys if key in done]


def _require_a_flux(store: Store, keys: list[str], catalogue_stars: StarList | None) -> None:
    """A run that measured nothing has failed. With a catalogue, only its stars count."""
    for key in keys:
        points = store.get(key).points
        if catalogue_stars is not None:
            listed = np.flatnonzero(catalogue_stars.table["listed"])
            points = points[np.isin(points["star"], listed)]
        if np.isfinite(points["flux"]).any():
            return
    store.clear()
    raise BadInputError(
        "No flux could be measured, for any star in any frame. Check that the stars are on the "
        "frames, that their pixels are not masked, and that the ePSF is of this camera."
    )
