"""`epsf measure`: a run over frames, which can be stopped and taken up again."""

from __future__ import annotations

import dataclasses
import errno
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from epsf_net import _files
from epsf_net._base import atomic, checks
from epsf_net._building.results import EPSFBuildResults
from epsf_net._fitting.fit_stars import fit_stars
from epsf_net._models import distortion, profile
from epsf_net.frames import _store, _tables
from epsf_net.frames._batch import MOST_SAMPLED, Batch
from epsf_net.frames._building import FrameBuild
from epsf_net.frames._catalogue import read_catalogue
from epsf_net.frames._frame import warn
from epsf_net.frames._linking import link
from epsf_net.frames._meter import Meter
from epsf_net.frames._photometry import Photometry, earlier_files, summary_files
from epsf_net.frames._star_list import StarList


def measure(
    frames: Any,
    epsf: Any,
    *,
    output: str | os.PathLike[str] | None = None,
    format: str = "fits",
    overwrite: bool = False,
    catalogue: Any = None,
    forced: bool = False,
    match_seeing: bool = True,
    fit_shape: Any = "auto",
    local_sky: Any = None,
    aperture_radius: float | None = None,
    **options: Any,
) -> Photometry:
    """Measure the stars of frames with an ePSF, and make their light curves.

    The stars come from up to 100 frames, from all through the list: those detected in two of them,
    or in the only one that covers them. Each is fitted in every frame that covers it, together with
    its neighbours. Where it was not detected, its position is forced.

    Parameters
    ----------
    frames : list
        As for `build`. One that cannot be used is skipped with a warning.
    epsf : astropy.modeling.Model or FrameBuild or str or os.PathLike
        The ePSF, or a file that `epsf_net.read` opens.
    output : str or os.PathLike, optional
        A folder to keep each frame's results in as they come, and to `Photometry.write` to at the
        end. A run goes on from an earlier one there, if that had the same ePSF and settings.
    format, overwrite : optional
        As for `Photometry.write`. Going on from an earlier run needs no ``overwrite``, which
        starts afresh. A run that was interrupted, and is repeated as it was, goes on even so.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        The stars to measure instead, as `read_catalogue` takes them. Their ``x`` and ``y`` are in
        the first frame. The other stars still set the frames' scales.
    forced : bool, optional
        Whether every star stays where the frame's WCS puts it.
    match_seeing : bool, optional
        Whether the ePSF is blurred or sharpened to fit each frame.
    fit_shape, local_sky : optional
        As for `epsf_net.fit_stars`.
    aperture_radius : float, optional
        In pixels. By default 1.5 times the median FWHM, and at least 2.
    **options
        For reading, calibration, the sky, detection and workers, as in `build`.

    Returns
    -------
    Photometry
    """
    from epsf_net._base.version import __version__

    model = _model(epsf)
    wanted = None if catalogue is None else read_catalogue(catalogue)
    fitting = {"match_seeing": match_seeing, "fit_shape": fit_shape, "local_sky": local_sky}
    # A bad option fails now, and not after the first frames.
    fit_stars(model, np.zeros((1, 1)), [], forced=checks.flag("forced", forced), **fitting)
    summary_files("", format)
    if aperture_radius is not None:
        checks.positive("aperture_radius", aperture_radius, most=1000)
    batch = Batch(frames, options, model)
    settings = _store.digest(
        __version__,
        _signature(model),
        None if wanted is None else np.asarray(wanted.as_array()),
        [fitting, forced, aperture_radius, dataclasses.asdict(batch.preparer.options)],
        {kind: [master.data, master.exposure] for kind, master in batch.preparer.masters.items()},
    )
    keys = [_store.key_of(*frame) for frame in enumerate(batch.sources)]
    # A catalogue's pixels are those of the first frame.
    settings = _store.digest(settings, wanted is not None and "x" in wanted.colnames and keys[0])
    keys = [_store.digest(settings, key) for key in keys]
    store = _store.Store(
        Path(tempfile.mkdtemp()) if output is None else Path(output, _store.FOLDER)
    )
    if output is None:
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)

    # An earlier run is taken up only if this one has all of its frames, so that nothing is lost.
    # To overwrite is to start afresh, unless this very run was cut short.
    done, this_run = set(store.keys()), _store.digest(keys, format)
    is_cut_short = store.has_noted(f"began-{this_run}") and not store.has_noted(f"ended-{this_run}")
    can_go_on = done and done <= set(keys) and (is_cut_short or not overwrite)
    stars = store.stars(settings) if can_go_on else None
    if stars is not None and output is not None and not store.has_noted(format):
        atomic.refuse_existing(*earlier_files(Path(output), format))
    if stars is None:
        if output is not None and not overwrite:
            _refuse_earlier(Path(output), format, bool(done))
        surveys = batch.sample(wanted)
        links = link([*surveys.values()], wanted, moves_listed=not forced)
        is_whole = len(batch) <= MOST_SAMPLED
        stars, done = StarList.of(links, [*surveys], aperture_radius, is_whole), set()
        store.start(settings, stars)
        if output is not None:
            _warn_of_other_formats(Path(output), format)
    store.note(format)
    store.note(f"began-{this_run}")
    reused, due = len(done), [number for number, key in enumerate(keys) if key not in done]
    for number, measured in batch.map("Measuring", due, Meter(model, stars, forced, fitting)):
        store.put(keys[number], measured)
        done.add(keys[number])
    batch.require(bool(done))

    result = Photometry(store, [key for key in keys if key in done], stars, batch.skipped, reused)
    if output is not None:
        result.write(output, format=format, overwrite=True)
        store.note(f"ended-{this_run}")
    return result


def _model(epsf: Any) -> Any:
    if isinstance(epsf, (str, os.PathLike)):
        return _files.read(epsf)
    return epsf.epsf if isinstance(epsf, (FrameBuild, EPSFBuildResults)) else epsf


def _signature(model: Any) -> list[Any]:
    """What tells one model from another, whatever its class."""
    offsets = np.linspace(-2, 2, 7)
    samples = [
        profile.at(model, offsets, 0.7 * offsets[:, None], at) for at in [(0, 0), (700, 300)]
    ]
    parts = [getattr(model, name, None) for name in ("data", "_solution", "amplitudes")]
    return [samples, parts, (model.meta or {}).get(distortion.KEY)]


def _refuse_earlier(folder: Path, format: str, has_frames: bool) -> None:
    if has_frames:
        cause = "It holds a run with another ePSF, other settings or other frames"
        raise FileExistsError(errno.EEXIST, cause, str(folder))
    atomic.refuse_existing(*earlier_files(folder, format))


def _warn_of_other_formats(folder: Path, format: str) -> None:
    for other in _tables.FORMATS:
        if other != format and any(earlier_files(folder, other)):
            warn(f"The .{other} tables in {folder} are of an earlier run, and are left there.")
