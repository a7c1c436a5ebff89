"""The packages that only `epsf_net.frames` needs, imported on first use."""

from __future__ import annotations

import importlib
from typing import Any


def load(package: str, purpose: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}. Install it, or all such packages with "
            "`pip install epsf-net[frames]`."
        ) from error
