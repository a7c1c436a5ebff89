"""When a run of `measure` may go on from an earlier one in its folder."""

from __future__ import annotations

import dataclasses
import errno
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table

from epsf_net._base import atomic
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import PSFModel
from epsf_net._base.version import __version__
from epsf_net._models import distortion, profile
from epsf_net.frames._curves.measurer import FittingOptions
from epsf_net.frames._io import tables
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.outputs import BuildFiles, PhotometryFiles
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._link.targets import Target
from epsf_net.frames._prepare.gain import GainCheck
from epsf_net.frames._run import fingerprints
from epsf_net.frames._run import store as stores
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.options import RunOptions
from epsf_net.frames._run.store import Store

# In the `meta` of an ePSF that a run built, the fingerprint of that run's settings and frames.
_RUN_KEY = "built_for"


@dataclass(frozen=True)
class RunIdentity:
    """The fingerprint of all that changes a result, and with it each frame's key in the store.

    A run that builds its ePSF has no `models` yet. `RunFolder` checks those that it saved.
    """

    settings: str
    keys: list[str]

    @classmethod
    def of(
        cls,
        batch: Batch,
        options: RunOptions,
        models: FrameModels | None,
        catalogue: Table | None,
        targets: list[Target],
        fitting: FittingOptions,
        aperture_radius: float | None,
    ) -> RunIdentity:
        frames = [fingerprints.of_frame(*numbered) for numbered in enumerate(batch.sources)]
        masters = [
            [chip, kind, master.data, master.exposure, master.header]
            for chip, of_chip in batch.preparer.masters.items()
            for kind, master in of_chip.items()
        ]
        # The pixels of a catalogue and of targets are those of the first frame.
        depends_on_first = catalogue is not None and "x" in catalogue.colnames
        depends_on_first |= not all(target.is_on_sky for target in targets)
        settings = fingerprints.of_values(
            __version__,
            stores.FORMAT,
            None if models is None else _models_fingerprint(models),
            targets,
            None if catalogue is None else np.asarray(catalogue.as_array()),
            frames[0] if depends_on_first else None,
            dataclasses.asdict(options.reading),
            dataclasses.asdict(options.preparing),
            dataclasses.asdict(fitting),
            aperture_radius,
            masters,
        )
        return cls(settings, [fingerprints.of_values(settings, frame) for frame in frames])


class RunFolder:
    """The output folder of a run, and what earlier runs left in it. None is a temporary one."""

    def __init__(self, output: Path | None, format: str, identity: RunIdentity) -> None:
        self.store = Store.temporary() if output is None else Store.inside(output)
        self.model = None if output is None else PhotometryFiles.inside(output, format).model
        self._output = output
        self._format = format
        self._identity = identity
        self._frames_and_settings = fingerprints.of_values(identity.keys)
        this_run = fingerprints.of_values(identity.keys, format)
        self._began = f"began-{this_run}"
        self._ended = f"ended-{this_run}"

    def earlier_stars(self, overwrite: bool) -> StarList | None:
        """The stars of a run to go on from, or None to start afresh. It refuses to lose results."""
        store = self.store
        done = set(store.keys())
        # An earlier run is taken up only if this one has all of its frames.
        is_covered = bool(done) and done <= set(self._identity.keys)
        # To overwrite is to start afresh, unless this very run was cut short.
        was_cut_short = store.has_noted(self._began) and not store.has_noted(self._ended)
        if is_covered and (was_cut_short or not overwrite):
            stars = store.stars(self._identity.settings)
            if stars is not None:
                if not store.has_noted(self._format):
                    atomic.refuse_existing(*self._tables(self._format))
                return stars
        if not overwrite:
            if done:
                raise self._other_run_error()
            atomic.refuse_existing(*self._tables(self._format))
            if self._output is not None and not any(map(self._tables, tables.FORMATS)):
                atomic.refuse_existing(PhotometryFiles.inside(self._output, self._format).report)
        return None

    def earlier_models(self, goes_on: bool, overwrite: bool) -> FrameModels | None:
        """The ePSFs that this run built before it was stopped, or None to build them."""
        folder = self.model
        if folder is None or (overwrite and not goes_on):
            return None
        try:
            models = FrameModels.read(folder, None)
        except (OSError, BadInputError):
            models = None
        if goes_on:
            if models is None or not self.store.has_noted(_note_of(models)):
                raise BadInputError(
                    f"The run in {self._output} cannot go on, since its ePSF is no longer in "
                    f"{folder}. Put that back, or start afresh in another folder."
                )
            return models
        if models is not None and models.usual.meta.get(_RUN_KEY) == self._frames_and_settings:
            return models
        atomic.refuse_existing(*BuildFiles.inside(folder).paths)
        return None

    def claim(self, epsf: PSFModel) -> None:
        """Mark an ePSF as this run's own, before it is saved."""
        epsf.meta[_RUN_KEY] = self._frames_and_settings

    def start_afresh(self, stars: StarList, gains: list[GainCheck], models: FrameModels) -> None:
        self.store.start(self._identity.settings, stars, gains)
        self.store.note(_note_of(models))
        for other in tables.FORMATS:
            if other != self._format and self._tables(other):
                warn(
                    f"The .{other} tables in {self._output} are of an earlier run, and are left "
                    "there."
                )

    def note_beginning(self) -> None:
        self.store.note(self._format)
        self.store.note(self._began)

    def note_end(self) -> None:
        self.store.note(self._ended)

    def _other_run_error(self) -> FileExistsError:
        cause = "It holds a run with another ePSF, other settings or other frames"
        if self.store.is_of_another_format():
            cause = "It holds a run by another release, whose results cannot be mixed with new ones"
        return FileExistsError(errno.EEXIST, cause, str(self._output))

    def _tables(self, format: str) -> list[Path]:
        if self._output is None:
            return []
        return PhotometryFiles.inside(self._output, format).existing()


def _note_of(models: FrameModels) -> str:
    return f"epsf-{_models_fingerprint(models)}"


def _models_fingerprint(models: FrameModels) -> str:
    each = [*map(_model_fingerprint, models.all)]
    return fingerprints.of_values(each, [*models.by_chip], models.is_library)


def _model_fingerprint(epsf: PSFModel) -> str:
    """What tells one model from another, whatever its class: its values at two places, and more."""
    offsets = np.linspace(-2, 2, 7)
    places = [(0, 0), (700, 300)]
    samples = [profile.at(epsf, offsets, 0.7 * offsets[:, None], place) for place in places]
    parts = [getattr(epsf, name, None) for name in ("data", "_solution", "amplitudes")]
    return fingerprints.of_values(samples, parts, (epsf.meta or {}).get(distortion.KEY))
