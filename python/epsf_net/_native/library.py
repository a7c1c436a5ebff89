"""The C interface of the native library. It mirrors src/Epsf.Abi/CInterface.cs."""

from __future__ import annotations

import ctypes
import enum
import functools
import importlib
import os
import platform
import sys
from collections.abc import Callable, Generator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Records = NDArray[Any]
Settings = Mapping[str, Any]

_VERSION = 5
_loading_process: int | None = None
# A worker among many sets this to 1. Zero is one for each processor.
usual_threads = ContextVar("usual_threads", default=0)

STAR_FIT = np.dtype(
    [
        ("flux", "f8"),
        ("center", "f8", 2),
        ("chi_square", "f8"),
        ("qfit", "f8"),
        ("covariance", "f8", (3, 3)),
        ("internal_covariance", "f8", (3, 3)),
        ("box", "i4", 4),  # top, left, rows, columns
        ("status", "i4"),
        ("evaluations", "i4"),
        ("is_excluded", "?"),
        ("converged", "?"),
    ],
    align=True,
)
_SETTLING = np.dtype(
    [
        ("converged_fraction", "f8"),
        ("max_shift", "f8"),
        ("common_shift", "f8"),
        ("failed_fits", "i4"),
        ("converged", "?"),
    ],
    align=True,
)
PASS_SUMMARY = np.dtype([("settling", _SETTLING), ("is_refinement", "?")], align=True)
BUILD_SUMMARY = np.dtype(
    [
        ("center_asymmetry", "f8", 2),
        ("fit_box", "i4", 2),
        ("concerns", "i4"),
    ],
    align=True,
)
OVERSAMPLING_CHOICE = np.dtype(
    [("oversampling", "i4"), ("fwhm", "f8"), ("stars_needed", "i4")], align=True
)
FIT_SUMMARY = np.dtype(
    [("chi_square", "f8"), ("qfit", "f8"), ("evaluations", "i4"), ("converged", "?")], align=True
)
TARGET = np.dtype([("position", "f8", 2), ("sky", "f8"), ("is_forced", "?")], align=True)
MEASUREMENT = np.dtype(
    [
        ("flux", "f8"),
        ("position", "f8", 2),
        ("flux_error", "f8"),
        ("position_error", "f8", 2),
        *((name, "f8") for name in ("first_flux", "sky", "qfit", "cfit", "reduced_chi_square")),
        *((name, "i4") for name in ("pixels", "group", "group_size", "cautions")),
    ],
    align=True,
)


class FitStatus(enum.IntEnum):
    GOOD = 0
    BOX_OUTSIDE_CUTOUT = 1
    NOT_CONVERGED = 2
    LEFT_CUTOUT = 3
    FULLY_MASKED = 4


class Concern(enum.IntFlag):
    UNKNOWN_WIDTH = 1
    BUNCHED_PHASES = 2
    UNEQUAL_FRAMES = 4
    NOISY_SCALE = 8
    FEW_PHASES = 16
    MASKED_CORES = 32


class Kind(enum.IntEnum):
    POLL = 0
    ARRAY = 1
    PASS = 2
    BUILT = 3
    CENTROID = 4
    CLIP = 5
    REFIT = 6
    RESIDUALS = 7
    MODEL = 8
    TEXT = 9


class Message(ctypes.Structure):
    """What the core sends to a callback.

    Its arrays are handed out as copies: the core's memory is gone when the callback returns, but a
    traceback or a user's function can keep an array for longer.
    """

    _fields_ = (
        ("kind", ctypes.c_int),
        ("planes", ctypes.c_int),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("values", ctypes.c_void_p),
        ("details", ctypes.c_void_p),
    )

    def cube(self) -> Array:
        return _read(self.values, np.empty((self.planes, self.rows, self.columns)))

    def grid(self) -> Array:
        return _read(self.values, np.empty((self.rows, self.columns)))

    def text(self) -> str:
        return ctypes.string_at(self.details).decode()

    def records(self, dtype: np.dtype[Any], count: int = 1) -> Records:
        return _read(self.details, np.empty(count, dtype))

    def write_values(self, values: Array) -> None:
        """Replace the values with as many others."""
        _write(self.values, values.reshape(self.planes, self.rows, self.columns))

    def write_records(self, records: Records) -> None:
        """Replace the details with an array that `records` gave."""
        _write(self.details, records)


Handlers = Mapping[Kind, Callable[[Message], None]]


class StarArrays(ctypes.Structure):
    _fields_ = (
        ("count", ctypes.c_int64),
        ("shapes", ctypes.c_void_p),
        ("pixels", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
        ("links", ctypes.c_void_p),
        ("frames", ctypes.c_void_p),
        ("origins", ctypes.c_void_p),
        ("sky", ctypes.c_void_p),
        ("fits", ctypes.c_void_p),
    )


_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(Message))

# One letter for each argument: int, long, pointer, settings, callback.
_ARGUMENT_TYPES: dict[str, Any] = {
    "i": ctypes.c_int,
    "l": ctypes.c_int64,
    "p": ctypes.c_void_p,
    "s": ctypes.c_char_p,
    "c": _Callback,
}
_SIGNATURES = {
    "last_error": "pi",
    "kernel": "iic",
    "model_create": "piispc",
    "model_grid": "pisp",
    "model_varying": "piiisp",
    "model_of_star": "lspc",
    "distortion": "lps",
    "model_free": "l",
    "model_evaluate": "llppppp",
    "model_fwhm": "lp",
    "synthetic": "lppps",
    "stars_needed": "sp",
    "choose_oversampling": "psp",
    "stack": "psc",
    "validate": "pppsc",
    "compare": "pppsc",
    "build": "ppiisc",
    "solve": "ppiisc",
    "fit_stars": "plsc",
    "photometry": "lppplppspc",
    "fit": "ppisppc",
}


def call(name: str, *arguments: Any, handlers: Handlers | None = None) -> dict[str, Array]:
    """Call the core, without the GIL, and raise what went wrong in it or in a handler.

    Arrays must be contiguous and of the type that the function expects. A mapping is settings.
    The result is the named arrays that the core sent.
    """
    converted = [_convert(argument) for argument in arguments]
    failures: list[BaseException] = []
    arrays: dict[str, Array] = {}

    def keep(message: Message) -> None:
        arrays[message.text()] = message.grid()

    if _SIGNATURES[name].endswith("c"):
        server = _serve({Kind.ARRAY: keep, **(handlers or {})}, failures)
        next(server)
        converted.append(_Callback(server.send))
    status = getattr(_library(), f"epsf_{name}")(*converted)
    if failures:
        raise failures.pop()
    if status:
        raise _error(status)
    return arrays


def usable_threads(threads: int | None) -> int:
    """The core's thread setting. Its runtime cannot start a thread in a forked process."""
    return (threads or usual_threads.get()) if _loading_process in (None, os.getpid()) else 1


def _serve(handlers: Handlers, failures: list[BaseException]) -> Generator[int, Any, None]:
    """Answer the core's messages.

    This is a generator because a pending Ctrl-C is raised on entering a function, before its `try`,
    where ctypes would print and drop it. A generator resumes inside its `try`.
    """
    try:
        while True:
            message = (yield 0).contents
            if message.kind != Kind.POLL:
                handlers[message.kind](message)
    except GeneratorExit:
        raise
    except BaseException as failure:
        failures.append(failure)
    while True:
        yield 1


def _convert(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, dict):
        return "\n".join(f"{name} {_words(value)}" for name, value in argument.items()).encode()
    return argument


def _words(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, (list, tuple)):
        return " ".join(map(_words, value))
    return "" if value is None else str(value)


def _error(status: int) -> Exception:
    buffer = ctypes.create_string_buffer(8192)
    length = _library().epsf_last_error(buffer, len(buffer))
    text = buffer.raw[:length].decode()
    if status == 1:
        return ValueError(text)
    if status == 2:
        return MemoryError("The job is too large. Use fewer stars, or a lower oversampling.")
    return RuntimeError(f"epsf-net's core failed. Please report this.\n{text}")


def _read(address: int, array: Records) -> Records:
    ctypes.memmove(array.ctypes.data, address, array.nbytes)
    return array


def _write(address: int, array: Records) -> None:
    array = np.ascontiguousarray(array)
    ctypes.memmove(address, array.ctypes.data, array.nbytes)


def _check_processor() -> None:
    """The runtime would end the process on finding that its instructions are missing."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        package = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
        features = importlib.import_module(f"{package}._multiarray_umath").__cpu_features__
        if not (features.get("X86_V3") or (features.get("AVX2") and features.get("FMA3"))):
            raise ImportError("epsf-net needs a processor with AVX2 and FMA, which this one lacks.")


@functools.cache
def _library() -> ctypes.CDLL:
    """Loaded on first use: a C# host has the core already, and may need only the Python here."""
    global _loading_process
    path = Path(__file__).parent.with_name(
        "libepsf.dylib" if sys.platform == "darwin" else "libepsf.so"
    )
    if not path.exists():
        raise ImportError(f"epsf-net's native library, {path}, is missing. Run `make build`.")
    _check_processor()
    _loading_process = _loading_process or os.getpid()
    library = ctypes.CDLL(str(path))
    if library.epsf_version() != _VERSION:
        raise ImportError(f"{path} is from another version of epsf-net. Run `make build`.")
    for name, letters in _SIGNATURES.items():
        getattr(library, f"epsf_{name}").argtypes = [_ARGUMENT_TYPES[letter] for letter in letters]
    return library
