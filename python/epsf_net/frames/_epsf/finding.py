"""The candidates of a build, from a sparse field or a crowded one."""

from __future__ import annotations

from astropy.table import Table

from epsf_net._building.builder import EPSFBuilder
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._epsf.candidates import Candidates, cut_candidates, masked_cutter
from epsf_net.frames._epsf.crowded import crowd_candidates, is_crowded
from epsf_net.frames._epsf.cuts import apply_cuts
from epsf_net.frames._epsf.options import BuildOptions
from epsf_net.frames._epsf.small_field import is_small_field, small_field_candidates
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._link.matching import public_links
from epsf_net.frames._run.batch import Batch


def find_candidates(
    frames: Frames, catalogue: CatalogueLike | None, options: BuildOptions
) -> Candidates:
    wanted = None if catalogue is None else read_catalogue(catalogue)
    return candidates_of(Survey.of(Batch(frames, options.run), wanted), wanted, options)


def candidates_of(survey: Survey, wanted: Table | None, options: BuildOptions) -> Candidates:
    """A user who gives a catalogue or a least separation has said which blends to leave out."""
    links = public_links(survey.frames, survey.stars, survey.placements, wanted)
    chosen = apply_cuts(links, options.cuts, options.variation.kinds)
    is_automatic = wanted is None and options.cuts.min_separation is None
    if is_automatic and is_small_field(chosen):
        return small_field_candidates(survey, links, options)
    if is_automatic and is_crowded(chosen):
        return crowd_candidates(survey, links, options, EPSFBuilder(progress_bar=False))
    return cut_candidates(survey, chosen, survey.numbers, masked_cutter(survey, chosen))
