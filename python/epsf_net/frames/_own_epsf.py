"""The ePSF that `measure` builds when it is given none."""

from __future__ import annotations

from pathlib import Path

from epsf_net._base import extras
from epsf_net._base.errors import BadInputError
from epsf_net.frames._build import FrameBuild, build, build_from
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._curves.resuming import RunFolder
from epsf_net.frames._io.messages import warn
from epsf_net.frames._prepare.calibration import chip_of
from epsf_net.frames._report import verdict
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.options import RunKeywords

# In the `meta` of such an ePSF, the build's verdict on it. A run that is taken up again repeats it.
VERDICT_KEY = "verdict"


def build_and_save(survey: Survey, options: RunKeywords, folder: RunFolder) -> FrameModels:
    """Frames of one chip are not linked again. Each of several chips needs its own links."""
    if folder.model is not None:
        extras.load("jinja2", "The report")
    sources = survey.batch.sources
    is_one_chip = len(set(map(chip_of, sources))) == 1
    try:
        built = build_from(survey, options) if is_one_chip else build(sources, **options)
    except BadInputError as error:
        raise BadInputError(
            f"No ePSF could be built. {error} Give one with `epsf`: the command to build one has "
            "more options."
        ) from error
    judged = verdict.of(built._record())
    if judged.grade == "poor":
        warn(f"An ePSF was built from the frames. {judged.headline}")
    built.epsf.meta[VERDICT_KEY] = judged.headline
    return models_of(built) if folder.model is None else _saved(built, folder, folder.model)


def models_of(built: FrameBuild) -> FrameModels:
    return FrameModels(built.epsf, {chip: own.epsf for chip, own in (built.chips or {}).items()})


def _saved(built: FrameBuild, folder: RunFolder, path: Path) -> FrameModels:
    """They are read back, so that a run that is taken up again has the very same ones."""
    folder.claim(built.epsf)
    built.write(path, overwrite=True)
    return FrameModels.read(path, None)
