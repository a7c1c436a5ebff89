"""The two forms of the core, and the choice between them.

The native library needs no .NET, but is built for one kind of machine. The managed core is the same
code as assemblies, which run on a .NET runtime. Its other side is src/Epsf.Abi/ManagedExports.cs.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import platform
import sys
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_void_p
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epsf_net._base.version import __version__
from epsf_net._native import dotnet

_PACKAGE = Path(__file__).parent.parent
_LIBRARY = _PACKAGE / ("libepsf.dylib" if sys.platform == "darwin" else "libepsf.so")
# The portable wheel has the assembly in the package. Epsf.PyBridge has it beside the C# program,
# where that program's worker processes find it.
_ASSEMBLIES = (_PACKAGE / "Epsf.Abi.dll", _PACKAGE.parent.parent / "Epsf.Abi.dll")
# A C# host sets this attribute of `sys` to its process's number and the address of its `Find`.
_HOST = "epsf_net_host"


@dataclass(frozen=True)
class Core:
    """A loaded core. `process` is the number of the process that started its runtime."""

    address_of: Callable[[str], int | None]
    is_managed: bool
    process: int

    def function(self, name: str, signature: tuple[type, ...]) -> Callable[..., int]:
        """A function of the C interface. A call of it releases the GIL."""
        address = self.address_of(name)
        if not address:
            raise mismatch()
        return ctypes.CFUNCTYPE(c_int, *signature)(address)


def load() -> Core:
    """A C# host's own core, or else the one that is installed."""
    if hasattr(sys, _HOST):
        return _managed(*getattr(sys, _HOST))
    if _LIBRARY.exists():
        return _native()
    for assembly in filter(Path.exists, _ASSEMBLIES):
        find = dotnet.method_address(assembly, "Epsf.Abi.ManagedExports", "Find")
        return _managed(os.getpid(), find)
    raise ImportError(f"epsf-net's core is missing from {_PACKAGE}. {_remedy()}")


def mismatch() -> ImportError:
    return ImportError(f"The core in {_PACKAGE} is from another version of epsf-net. {_remedy()}")


def _remedy() -> str:
    is_checkout = (_PACKAGE.parent.parent / "Epsf.sln").exists()
    return "Run `make build`." if is_checkout else "Install epsf-net again."


def _native() -> Core:
    _check_processor()
    library = ctypes.CDLL(str(_LIBRARY))

    def address_of(name: str) -> int | None:
        return ctypes.cast(getattr(library, name, 0), c_void_p).value

    return Core(address_of, is_managed=False, process=os.getpid())


def _managed(process: int, address_of_find: int) -> Core:
    find = ctypes.CFUNCTYPE(c_void_p, c_char_p)(address_of_find)
    return Core(lambda name: find(name.encode()), is_managed=True, process=process)


def _check_processor() -> None:
    """The runtime would end the process on finding that its instructions are missing."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        package = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
        features = importlib.import_module(f"{package}._multiarray_umath").__cpu_features__
        if not (features.get("X86_V3") or (features.get("AVX2") and features.get("FMA3"))):
            raise ImportError(
                "This build of epsf-net needs a processor with AVX2 and FMA, which this one lacks. "
                "Install the portable wheel instead, and the .NET runtime: `pip install "
                f"--force-reinstall --no-deps epsf_net-{__version__}-py3-none-any.whl`."
            )
