"""Files that are written whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

EXISTS = "It exists, and overwrite is not set"


def refuse_existing(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise FileExistsError(errno.EEXIST, EXISTS, str(path))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new name to write to, with the same ending, which becomes the file if all goes well."""
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "There is no such folder", str(path.parent))
    draft = path.with_name(f".{secrets.token_hex(6)}{''.join(path.suffixes[-2:])[-20:]}")
    try:
        yield draft
        # Windows flushes only a file that is open for writing.
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
