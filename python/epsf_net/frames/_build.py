"""`epsf build`: from frames to an ePSF, with the evidence for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack, cast

import numpy as np
import photutils

from epsf_net import _files
from epsf_net._base import atomic, checks, display
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto, FilePath, Size, TabulatedPSF
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.methods import Method
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._epsf import held_out
from epsf_net.frames._epsf.candidates import Candidates
from epsf_net.frames._epsf.chips import build_each_chip
from epsf_net.frames._epsf.cutouts import linked_stars
from epsf_net.frames._epsf.finding import candidates_of, find_candidates
from epsf_net.frames._epsf.held_out import OUR_NAME, HeldOut
from epsf_net.frames._epsf.options import BuildKeywords, BuildOptions, Variation
from epsf_net.frames._epsf.solving import Solved, first_epsf, solve
from epsf_net.frames._epsf.variables import without_variables
from epsf_net.frames._io import tables
from epsf_net.frames._io.catalogue import CatalogueLike
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.outputs import BuildFiles, making_folder
from epsf_net.frames._link.links import Links
from epsf_net.frames._report import page, verdict
from epsf_net.frames._report.record import BuildRecord
from epsf_net.frames._run.batch import MOST_SAMPLED, sources_by_chip
from epsf_net.frames._run.models import CHIPS_KEY, chip_folders
from epsf_net.frames._run.options import RunKeywords, refuse_unknown

_OVERSAMPLING = 4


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
    chips : dict of FrameBuild, or None
        If the frames have several chips, the build of each. The rest is then the first chip's.
    """

    epsf: TabulatedPSF
    result: EPSFBuildResults
    links: Links
    validation: Validation | None
    skipped: dict[str, str]
    # Pickles hold these by name, so they must not be renamed.
    _judged: dict[str, HeldOut]
    _notes: list[str]
    chips: dict[str, FrameBuild] | None = None

    def __repr__(self) -> str:
        if self.chips:
            return "\n\n".join(f"Chip {chip}: {built!r}" for chip, built in self.chips.items())
        return verdict.summary(self._record())

    def _repr_html_(self) -> str:
        return display.page(page.render(self._record()))

    def write(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write ``epsf.fits``, ``stars.ecsv``, ``frames.ecsv`` and ``report.html``.

        Those of each chip after the first go in a folder of its own, in ``chips``.

        Parameters
        ----------
        folder : str or os.PathLike
            Where. It is made if need be.
        overwrite : bool, optional
            Whether to replace those files, if they exist.
        """
        files = BuildFiles.inside(folder)
        if not overwrite:
            atomic.refuse_existing(*files.paths)
        for chip, inner in self.epsf.meta.get(CHIPS_KEY, {}).items():
            if inner and self.chips:
                self.chips[chip].write(Path(folder, inner), overwrite=overwrite)
        stars = self.links.stars[self.links.stars["listed"]]
        stars.remove_column("listed")
        with making_folder(Path(folder)):
            _files.write(self.result, files.epsf, overwrite=True)
            tables.write(stars, files.stars)
            tables.write(self.links.frames, files.frames)
            with atomic.replacing(files.report) as draft:
                draft.write_text(page.render(self._record()), "utf-8", "backslashreplace")

    def _record(self) -> BuildRecord:
        return BuildRecord(
            epsf=self.epsf,
            result=self.result,
            links=self.links,
            validation=self.validation,
            judged=self._judged,
            skipped=self.skipped,
            notes=self._notes,
        )


def build(
    frames: Frames,
    *,
    catalogue: CatalogueLike | None = None,
    max_variability: float | None = None,
    method: Method | Auto = "auto",
    oversampling: Size = _OVERSAMPLING,
    compare: bool = False,
    **options: Unpack[BuildKeywords],
) -> FrameBuild:
    """Build an ePSF from frames: calibrate them, find, link and choose their stars, and solve.

    Parameters
    ----------
    frames : list
        FITS files, folders of them, ``"@list"`` for a file of names, or frames in memory. One that
        cannot be used is skipped with a warning.
        Of more than 100, that many are taken from all through the list. Each chip gets an ePSF.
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
        - ``hdu``, ``gain``, ``saturation``, ``plane``, ``bad_bits``: see `read_frame`.
        - ``bias``, ``dark``, ``flat``: calibration frames; see `make_masters`.
        - ``background``, ``background_sigma``: the method and σ of `subtract_background`.
        - ``threshold``, ``min_pixels``: see `detect_stars`.
        - ``solve``: whether to find each WCS anew, by `solve_wcs`.
        - ``pixel_area``: whether to correct for the area of pixels. By default, "auto", that is
          done where a frame is flat-fielded or in surface brightness.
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
    refuse_unknown(options, BuildKeywords.__annotations__)
    settings = BuildOptions.of(options, may_vary=method in ("auto", "joint"))
    builder = _builder(method, oversampling, settings.variation)
    if max_variability is not None:
        checks.non_negative("max_variability", max_variability)

    def build_chip(sources: Frames, stars: CatalogueLike | None) -> FrameBuild:
        candidates = find_candidates(sources, stars, settings)
        cuts_variables = stars is None or max_variability is not None
        return _build_chip(candidates, settings, builder, cuts_variables, max_variability, compare)

    by_chip = sources_by_chip(frames, settings.run.reading)
    if len(by_chip) == 1:
        return build_chip(next(iter(by_chip.values())), catalogue)
    chips, skipped = build_each_chip(by_chip, catalogue, build_chip)
    first = next(iter(chips.values()))
    first.epsf.meta[CHIPS_KEY] = chip_folders([*chips])
    for built in chips.values():
        skipped |= built.skipped
    return dataclasses.replace(first, chips=chips, skipped=skipped)


def build_from(survey: Survey, options: RunKeywords) -> FrameBuild:
    """What `build` gives with no options of its own, from frames of one chip that are linked."""
    settings = BuildOptions.of(cast(BuildKeywords, options), may_vary=True)
    builder = _builder("auto", _OVERSAMPLING, settings.variation)
    candidates = candidates_of(survey, None, settings)
    return _build_chip(
        candidates, settings, builder, cuts_variables=True, max_variability=None, compare=False
    )


def _build_chip(
    candidates: Candidates,
    settings: BuildOptions,
    builder: EPSFBuilder,
    cuts_variables: bool,
    max_variability: float | None,
    compare: bool,
) -> FrameBuild:
    shows_progress = settings.run.workers.progress_bar
    if cuts_variables and len(candidates.links.frames) > 1:
        first = first_epsf(builder, candidates.stars())
        candidates = without_variables(candidates, first, max_variability, shows_progress)
    solved = solve(builder, candidates.stars(), shows_progress)
    result = solved.result
    _add_provenance(result, candidates.links)

    judged, failures = _judge_each(_judges(builder, solved, candidates, compare, shows_progress))
    return FrameBuild(
        epsf=result.epsf,
        result=result,
        links=_without_excluded(candidates, result).links,
        validation=judged[OUR_NAME].validation if OUR_NAME in judged else None,
        skipped=candidates.skipped,
        _judged=judged,
        _notes=[*result.notes, *_notes_on_frames(candidates), *candidates.notes, *failures],
    )


def _builder(method: Method | Auto, oversampling: Size, variation: Variation) -> EPSFBuilder:
    return EPSFBuilder(
        method=method,
        oversampling=oversampling,
        field_degree=variation.field_degree,
        flux_degree=variation.flux_degree,
        frame_modes=variation.frame_modes,
        distortion_degree=variation.distortion_degree,
        progress_bar=False,
    )


def _add_provenance(result: EPSFBuildResults, links: Links) -> None:
    result.epsf.meta |= {
        "method": result.method,
        "frames": len(links.frames),
        "cutout_size": links._size,
        "cuts": {reason: limit for reason, limit in links._limits.items() if limit},
    }


def _judges(
    builder: EPSFBuilder,
    solved: Solved,
    candidates: Candidates,
    compare: bool,
    shows_progress: bool,
) -> dict[str, Callable[[], HeldOut]]:
    """What judges each builder, by its name. All are judged on the views that ours kept."""
    info = solved.result.star_info
    is_used = np.full(len(candidates.rows), True) if info is None else np.asarray(info["used"])
    stars = linked_stars(candidates.cutouts, candidates.rows[is_used], candidates.links)
    judges: dict[str, Callable[[], HeldOut]] = {}
    if solved.folds is None:
        judges[OUR_NAME] = partial(held_out.judge, builder, stars, shows_progress)
    else:
        judges[OUR_NAME] = partial(held_out.judge_solved, solved, stars, is_used, shows_progress)
    if compare:
        theirs = held_out.photutils_builder(solved.result.epsf.oversampling)
        name = f"photutils {photutils.__version__}"
        judges[name] = partial(held_out.judge, theirs, stars, shows_progress)
    return judges


def _without_excluded(candidates: Candidates, result: EPSFBuildResults) -> Candidates:
    rows = candidates.rows
    is_excluded = np.isin(np.arange(len(rows)), result.excluded_star_indices)
    if result.star_info is None:
        return candidates.without(rows[is_excluded], "poor fit")
    return candidates.without(rows[is_excluded], result.star_info["reason"][is_excluded])


def _judge_each(judges: dict[str, Callable[[], HeldOut]]) -> tuple[dict[str, HeldOut], list[str]]:
    """The builders that could be judged, by name, and a note on each that could not."""
    judged = {}
    failures = []
    for name, judge in judges.items():
        try:
            judged[name] = judge()
        except BadInputError as error:
            whose = "This ePSF" if name == OUR_NAME else f"The ePSF of {name}"
            failures.append(f"{whose} could not be judged: {str(error).rstrip('.')}.")
            warn(failures[-1])
    return judged, failures


def _notes_on_frames(candidates: Candidates) -> list[str]:
    frames = candidates.links.frames
    notes = []
    if candidates.frame_count > MOST_SAMPLED:
        notes.append(f"The ePSF is from {len(frames)} of the {candidates.frame_count} frames.")
    elsewhere = frames["name"][np.isnan(frames["dx"])]
    if len(elsewhere):
        notes.append(
            f"Frames of another field than the first frame's: {len(elsewhere)}, first "
            f"{elsewhere[0]}. They have no offset from it, so their dx and dy are NaN."
        )
    return notes
