"""What a run has measured so far, on disk. It is a cache: only this release's own runs reuse it."""

from __future__ import annotations

import hashlib
import io
import json
import os
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epsf_net._base import atomic
from epsf_net.frames._meter import Measured
from epsf_net.frames._reading import as_frame
from epsf_net.frames._star_list import StarList

FOLDER = ".measured"


def digest(*parts: Any) -> str:
    """Of plain data and arrays."""

    def plain(value: Any) -> Any:
        is_array = isinstance(value, np.ndarray) and value.dtype != object
        return hashlib.sha256(value.tobytes()).hexdigest() if is_array else repr(value)

    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()[
        :24
    ]


def key_of(number: int, source: Any) -> str:
    """It changes if the frame does."""
    if not isinstance(source, (str, os.PathLike)):
        frame = as_frame(source)
        return digest(
            number, {**vars(frame), "wcs": frame.wcs and frame.wcs.to_header_string(True)}
        )
    try:
        status = os.stat(source)
    except (OSError, ValueError):
        return digest(os.fspath(source))
    return digest(os.path.abspath(source), status.st_size, status.st_mtime_ns)


class Store:
    """Each file is written whole or not at all, so a run may be killed at any time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def start(self, settings: str, stars: StarList) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self._save(self.folder / "run.npz", settings=settings, **stars.arrays())

    def stars(self, settings: str) -> StarList | None:
        """Those of an earlier run, if it had the same settings."""
        try:
            with np.load(self.folder / "run.npz") as arrays:
                return StarList.from_arrays(arrays) if arrays["settings"] == settings else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def note(self, event: str) -> None:
        (self.folder / event).touch()

    def has_noted(self, event: str) -> bool:
        return (self.folder / event).exists()

    def keys(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob("??/[!.]*.npz"))

    def put(self, key: str, measured: Measured) -> None:
        self._save(self._path(key), points=measured[0], about=json.dumps(measured[1]))

    def get(self, key: str) -> Measured:
        if not self._path(key).exists():
            raise ValueError(f"These results are no longer in {self.folder}. Measure them again.")
        if (measured := self._read(key)) is not None:
            return measured
        damaged = [other for other in [*self.keys()] if self._read(other) is None]
        for other in damaged:
            self._path(other).unlink()
        raise ValueError(
            f"{self.folder} had {len(damaged)} damaged files. Run again to remake them."
        )

    def _read(self, key: str) -> Measured | None:
        try:
            with np.load(self._path(key)) as arrays:
                return arrays["points"], json.loads(str(arrays["about"]))
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.npz"

    def _save(self, path: Path, **arrays: Any) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(content := io.BytesIO(), **arrays)
        with atomic.replacing(path) as draft:
            draft.write_bytes(content.getbuffer())
