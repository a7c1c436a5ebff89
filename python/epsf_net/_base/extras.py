"""The packages that only `epsf_net.frames` needs, imported on first use."""

from __future__ import annotations

import importlib
from typing import Any


def load(package: str, purpose: str, extra: str = "frames") -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}. Install it, or all such packages with "
            f"`pip install epsf-net[{extra}]`."
        ) from error
