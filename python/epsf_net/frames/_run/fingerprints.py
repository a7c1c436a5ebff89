"""Short hashes of frames and settings, by which a run knows what it has done before."""

from __future__ import annotations

import hashlib
import json
import os
from typing import Any

import numpy as np

from epsf_net.frames._io.frame import FrameLike, FrameReference
from epsf_net.frames._io.reading import as_frame

# 96 bits, which will not collide even among billions of frames.
_HEX_DIGITS = 24


def of_values(*values: Any) -> str:
    """The fingerprint of plain data and arrays."""
    text = json.dumps(values, default=_as_text, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_HEX_DIGITS]


def of_frame(number: int, source: FrameLike) -> str:
    """It changes if the frame does. A file is known by its path, size and time of change."""
    if isinstance(source, FrameReference):
        return of_values(of_frame(number, source.path), source.hdu, source.plane)
    if not isinstance(source, (str, os.PathLike)):
        frame = as_frame(source)
        wcs = None if frame.wcs is None else frame.wcs.to_header_string(relax=True)
        return of_values(number, vars(frame) | {"wcs": wcs})
    try:
        status = os.stat(source)
    except (OSError, ValueError):
        # The fault is reported when the frame is read.
        return of_values(os.fspath(source))
    return of_values(os.path.abspath(source), status.st_size, status.st_mtime_ns)


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return hashlib.sha256(value.tobytes()).hexdigest()
    return repr(value)
