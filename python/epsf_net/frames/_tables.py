"""Tables, written whole or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _atomic

FORMATS = {"fits": "fits", "ecsv": "ascii.ecsv", "csv": "ascii.csv"}


def write(table: Any, path: Path, drop: Sequence[str] = ()) -> None:
    """The format follows the file's ending."""
    kind, copy = path.suffix[1:], table.copy(copy_data=False)
    copy.remove_columns(drop)
    for name in [name for name in copy.colnames if copy[name].dtype.kind == "U"]:
        texts, rows = np.unique(np.asarray(copy[name]), return_inverse=True)
        copy[name] = np.array([_text(text, kind) for text in texts.tolist()], str)[rows]
    copy.meta = {k: _text(v, kind) if isinstance(v, str) else v for k, v in copy.meta.items()}
    with _atomic.replacing(path) as draft:
        copy.write(draft, format=FORMATS[kind])


def _text(text: str, kind: str) -> str:
    """In characters that the format can hold, and never as a spreadsheet's formula."""
    plain = "".join(
        c if c.isprintable() and (c.isascii() or kind != "fits") else ascii(c)[1:-1] for c in text
    )
    return f"'{plain}" if kind == "csv" and plain[:1] in ("=", "+", "-", "@") else plain
