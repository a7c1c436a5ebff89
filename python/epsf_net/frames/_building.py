"""`epsf build`."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import photutils

from epsf_net import _files
from epsf_net._base import atomic, checks, display, photutils_versions
from epsf_net._building import methods
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net._stars.flat import FlatStars
from epsf_net.frames import _cutouts, _held_out, _tables, _variables
from epsf_net.frames._batch import MOST_SAMPLED, Batch
from epsf_net.frames._catalogue import read_catalogue
from epsf_net.frames._cuts import select_stars, with_reasons
from epsf_net.frames._frame import warn
from epsf_net.frames._held_out import HeldOut
from epsf_net.frames._linking import Links, link

FILES = ("epsf.fits", "stars.ecsv", "frames.ecsv", "report.html")
_CUTS = "region flux_range seeing_tolerance min_separation min_snr min_frames size".split()
_RELAXED = {"field_degree": "place", "flux_degree": "flux", "frame_modes": "frame"}


@dataclass(frozen=True, eq=False, repr=False)
class FrameBuild:
    """An ePSF from frames, and how it came about.

    Attributes
    ----------
    epsf : photutils.psf.ImagePSF
        The ePSF.
    result : EPSFBuildResults
        The builder's whole result.
    links : Links
        The tables of frames, stars and views, with the reason for each that was not used.
    validation : Validation or None
        The diagnostics, with each star fitted by an ePSF that was built without it. None if the
        stars are too few for that.
    skipped : dict
        The frames that could not be used, and why.
    """

    epsf: Any
    result: EPSFBuildResults
    links: Links
    validation: Validation | None
    skipped: dict[str, str]
    _judged: dict[str, HeldOut]
    _notes: list[str]

    def __repr__(self) -> str:
        from epsf_net.frames._verdict import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from epsf_net.frames._report import page

        return display.page(page(self))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``epsf.fits``, ``stars.ecsv``, ``frames.ecsv`` and ``report.html``.

        Parameters
        ----------
        folder : str or os.PathLike
            Where. It is made if need be.
        overwrite : bool, optional
            Whether to replace those files, if they exist.
        """
        from epsf_net.frames._report import page

        model, stars, frames, report = (Path(folder, name) for name in FILES)
        if not overwrite:
            atomic.refuse_existing(model, stars, frames, report)
        Path(folder).mkdir(parents=True, exist_ok=True)
        _files.write(self.result, model, overwrite=True)
        _tables.write(self.links.stars[self.links.stars["listed"]], stars, drop=["listed"])
        _tables.write(self.links.frames, frames)
        with atomic.replacing(report) as draft:
            draft.write_text(page(self), "utf-8", "backslashreplace")


def build(
    frames: Any,
    *,
    catalogue: Any = None,
    max_variability: float | None = None,
    method: str = "auto",
    oversampling: Any = 4,
    compare: bool = False,
    **options: Any,
) -> FrameBuild:
    """Build an ePSF from frames: calibrate them, find, link and choose their stars, and solve.

    Parameters
    ----------
    frames : list
        FITS files, folders of them, ``"@list"`` for a file of names, or frames in memory. One that
        cannot be used is skipped with a warning.
        Of more than 100, that many are taken from all through the list.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        The stars to use, as `read_catalogue` takes them, in place of the automatic cuts. Their
        ``x`` and ``y`` are in the first frame.
    max_variability : float, optional
        The greatest RMS of a star's flux, as a fraction. By default, stars are left out that vary
        clearly more than their noise and their peers.
    method, oversampling : optional
        As for `epsf_net.EPSFBuilder`.
    compare : bool, optional
        Whether to judge photutils' own builder on the same stars too, for the report.
    **options
        - ``hdu``, ``gain``, ``saturation``: see `read_frame`.
        - ``bias``, ``dark``, ``flat``: raw calibration frames; see `make_masters`.
        - ``background``, ``background_sigma``: the method and σ of `subtract_background`.
        - ``threshold``, ``min_pixels``: see `detect_stars`.
        - ``solve``: whether to find each WCS anew, by `solve_wcs`.
        - ``workers``: the number of local processes, or "auto". By default the work stays in this
          one. A script that asks for more needs ``if __name__ == "__main__":``.
        - ``scheduler``: a Dask scheduler's address, or a client, to use instead.
        - ``progress_bar``: whether to show one.
        - The cuts of `select_stars`.
        - ``field_degree``, ``flux_degree``, ``frame_modes``, ``distortion_degree``: as for
          `epsf_net.EPSFBuilder`, but "auto" by default. With 0, the matching cut is stricter.

    Returns
    -------
    FrameBuild
    """
    usual = "auto" if method in ("auto", "joint") else 0
    variation: dict[str, Any] = {name: options.pop(name, usual) for name in methods.VARIATION}
    settings = {"method": method, "oversampling": oversampling, "progress_bar": False}
    builder = EPSFBuilder(**settings, **variation)
    if max_variability is not None:
        checks.non_negative("max_variability", max_variability)
    varying = [cut for name, cut in _RELAXED.items() if variation[name] != 0]
    batch, links, cutouts = _gather(frames, catalogue, varying, options)
    if len(links.frames) > 1 and (catalogue is None or max_variability is not None):
        links = _without_variables(links, cutouts, builder, max_variability)
    stars, rows = _remaining(links, cutouts)
    result = builder(stars)
    _describe(result, links)

    notes = [*result.notes]
    if len(batch) > MOST_SAMPLED:
        notes.append(f"The ePSF is from {len(links.frames)} of the {len(batch)} frames.")
    found: dict[str, Any] = {name: getattr(result.epsf, name, 0) for name in _RELAXED}
    builders = {
        "epsf-net": EPSFBuilder(
            **settings, **found, distortion_degree=getattr(result.distortion, "degree", 0)
        )
    }
    if compare:
        steps = result.epsf.oversampling
        builders[f"photutils {photutils.__version__}"] = photutils_versions.Builder(
            oversampling=steps, progress_bar=False
        )
    kept = (
        stars
        if result.star_info is None
        else _cutouts.gathered(
            {row: cutouts[row] for row in rows[np.asarray(result.star_info["used"])]}, links
        )[0]
    )
    judged = _judged(builders, kept, notes)
    is_excluded = np.isin(np.arange(len(rows)), result.excluded_star_indices)
    reasons = "poor fit" if result.star_info is None else result.star_info["reason"][is_excluded]
    links = _without(links, rows[is_excluded], reasons)
    validation = judged["epsf-net"].validation if "epsf-net" in judged else None
    return FrameBuild(result.epsf, result, links, validation, batch.skipped, judged, notes)


def chosen_stars(frames: Any, catalogue: Any = None, **options: Any) -> tuple[Any, dict[str, str]]:
    """The stars for an ePSF that does not vary, and the frames that were skipped."""
    batch, links, cutouts = _gather(frames, catalogue, [], options)
    return _remaining(links, cutouts)[0], batch.skipped


def _gather(
    frames: Any, catalogue: Any, varying: list[str], options: dict[str, Any]
) -> tuple[Batch, Links, dict[int, Any]]:
    """The cutouts are by their rows in the table of views."""
    cuts = {name: options.pop(name) for name in _CUTS if name in options}
    wanted = None if catalogue is None else read_catalogue(catalogue)
    batch = Batch(frames, options)
    surveys = batch.sample(wanted)
    links = select_stars(link([*surveys.values()], wanted), varying=varying, **cuts)
    order = {number: k for k, number in enumerate(surveys)}
    cutouts = {}
    for number, part in batch.map("Cutting out stars", order, partial(_cut_out, order, links)):
        for row, view in part.items():
            # One WCS object, and not a worker's copy of it, stands for each frame.
            cutouts[row], view.wcs_large = view, links.wcs[order[number]]
    is_lost = (links.views["reason"] == "") & ~np.isin(np.arange(len(links.views)), [*cutouts])
    return batch, _without(links, np.flatnonzero(is_lost), "masked"), cutouts


def _cut_out(
    order: dict[int, int], links: Links, number: int, frame: Any, _: Any
) -> dict[int, Any]:
    return _cutouts.cut_out(frame, order[number], links)


def _without(links: Links, rows: Any, reason: Any, limit: str | None = None) -> Links:
    reasons = np.array(links.views["reason"], object)
    reasons[rows] = reason
    return with_reasons(links, reasons, {} if limit is None else {reason: limit})


def _remaining(links: Links, cutouts: dict[int, Any]) -> tuple[Any, Any]:
    rows = np.flatnonzero(links.views["reason"] == "").tolist()
    if not rows:
        counts = Counter(links.stars["reason"][links.stars["listed"]].tolist()).most_common()
        listed = ", ".join(f"{reason} ({count})" for reason, count in counts)
        raise ValueError(f"No star is left to build an ePSF from. The cuts were: {listed}.")
    return _cutouts.gathered({row: cutouts[row] for row in rows}, links)


def _without_variables(
    links: Links, cutouts: dict[int, Any], builder: EPSFBuilder, limit: float | None
) -> Links:
    """They are measured with a first ePSF, so that pixel phase does not pass for variation."""
    stars, rows = _remaining(links, cutouts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = _held_out.validated([builder(stars).epsf], np.zeros(len(rows)), FlatStars(stars))
    residuals = first.fit.stars["flux_residual"]
    owners, snr = (np.asarray(links.views[name])[rows] for name in ("star", "snr"))
    is_variable = np.isin(owners, _variables.find(owners, np.asarray(residuals), snr, limit))
    text = "clearly beyond its noise and its peers" if limit is None else f"RMS over {limit:g}"
    return _without(links, rows[is_variable], "variable", text)


def _judged(builders: dict[str, Any], stars: Any, notes: list[str]) -> dict[str, HeldOut]:
    judged = {}
    for name, builder in builders.items():
        try:
            judged[name] = _held_out.judge(builder, stars)
        except (ValueError, TypeError, IndexError, np.linalg.LinAlgError) as error:
            whose = "This ePSF" if name == "epsf-net" else f"The ePSF of {name}"
            notes.append(f"{whose} could not be judged: {str(error).rstrip('.')}.")
            warn(notes[-1])
    return judged


def _describe(result: EPSFBuildResults, links: Links) -> None:
    result.epsf.meta |= {
        "method": result.method,
        "frames": len(links.frames),
        "cutout_size": links._size,
        "cuts": {reason: limit for reason, limit in links._limits.items() if limit},
    }
