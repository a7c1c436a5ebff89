"""What a run has measured so far. On disk it is a cache, which only the same release reuses."""

from __future__ import annotations

import dataclasses
import io
import json
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epsf_net._base import atomic
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath, Records
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.star_list import Anchor, StarList
from epsf_net.frames._prepare.gain import GainCheck
from epsf_net.frames._run.measurement import Measurement

# Raise this whenever what is stored, or how it is measured, changes. A run goes on only from a
# store of its own format. The first release's stores have no number.
FORMAT = 2

_FOLDER = ".measured"
_RUN_FILE = "run.npz"


class Store:
    """Each file is written whole or not at all, so a run may be killed at any time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def inside(cls, output: FilePath) -> Store:
        return cls(Path(output, _FOLDER).absolute())

    @classmethod
    def temporary(cls) -> Store:
        """A store whose folder is removed when nothing refers to it any more."""
        store = cls(Path(tempfile.mkdtemp()))
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
        return store

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, settings: str, stars: StarList, gains: list[GainCheck]) -> None:
        """Begin a new run, given the fingerprint of its settings."""
        self.clear()
        anchors = [dataclasses.astuple(anchor) for anchor in stars.anchors]
        defects = {name: pixels.tolist() for name, pixels in stars.defects.pixels.items()}
        _save(
            self.folder / _RUN_FILE,
            format=FORMAT,
            settings=settings,
            table=stars.table,
            places=stars.places,
            rest=json.dumps([anchors, stars.aperture_radius, defects]),
            gains=json.dumps([dataclasses.asdict(check) for check in gains]),
        )

    def stars(self, settings: str) -> StarList | None:
        """Those of an earlier run, if it had the same settings."""
        arrays = _load(self.folder / _RUN_FILE, "settings", "table", "places", "rest")
        if arrays is None or arrays["settings"] != settings:
            return None
        anchors, aperture_radius, pixels = json.loads(str(arrays["rest"]))
        anchors = [Anchor(*fields) for fields in anchors]
        defects = Defects({name: np.array(rows) for name, rows in pixels.items()})
        return StarList(arrays["table"], arrays["places"], anchors, aperture_radius, defects)

    def is_of_another_format(self) -> bool:
        arrays = _load(self.folder / _RUN_FILE, "format")
        return (self.folder / _RUN_FILE).exists() and (arrays is None or arrays["format"] != FORMAT)

    def gains(self) -> list[GainCheck]:
        """Those that the run found when it began. The frames that are added later get the same."""
        arrays = _load(self.folder / _RUN_FILE, "gains")
        if arrays is None:
            raise self._gone_error()
        return [GainCheck(**fields) for fields in json.loads(str(arrays["gains"]))]

    def require_stars(self, table: Records) -> None:
        """A later run may have numbered other stars under the same keys. Refuse to mix them."""
        arrays = _load(self.folder / _RUN_FILE, "table")
        is_replaced = arrays is not None and arrays["table"].tobytes() != table.tobytes()
        if is_replaced or not self.folder.is_dir():
            raise self._gone_error()

    def note(self, event: str) -> None:
        (self.folder / event).touch()

    def has_noted(self, event: str) -> bool:
        return (self.folder / event).exists()

    def keys(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob("??/[!.]*.npz"))

    def put(self, key: str, measurement: Measurement) -> None:
        points, about = measurement.to_stored()
        _save(self._path(key), points=points, about=about)

    def get(self, key: str) -> Measurement:
        if not self._path(key).exists():
            raise self._gone_error()
        measurement = self._read(key)
        if measurement is not None:
            return measurement
        damaged = [other for other in self.keys() if self._read(other) is None]
        for other in damaged:
            self._path(other).unlink()
        raise BadInputError(
            f"{self.folder} had {len(damaged)} damaged files. Run again to remake them."
        )

    def _read(self, key: str) -> Measurement | None:
        arrays = _load(self._path(key), "points", "about")
        if arrays is None:
            return None
        return Measurement.from_stored(arrays["points"], str(arrays["about"]))

    def _path(self, key: str) -> Path:
        # Subfolders keep each folder small, however many frames there are.
        return self.folder / key[:2] / f"{key}.npz"

    def _gone_error(self) -> BadInputError:
        return BadInputError(
            f"These results are no longer in {self.folder}, which was moved, deleted or "
            "overwritten. Read the tables that were written, or measure the frames again."
        )


class MemoryStore:
    """The measurements that came with a pickle or a copy. Nothing else can change them."""

    folder = None

    def __init__(self, measurements: dict[str, Measurement]) -> None:
        self._measurements = measurements

    def get(self, key: str) -> Measurement:
        return self._measurements[key]


def _save(path: Path, **arrays: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = io.BytesIO()
    np.savez(content, **arrays)
    with atomic.replacing(path) as draft:
        draft.write_bytes(content.getbuffer())


def _load(path: Path, *names: str) -> dict[str, NDArray[Any]] | None:
    """Some arrays of a file, or None if it is missing or damaged."""
    try:
        with np.load(path) as arrays:
            return {name: arrays[name] for name in names}
    except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
