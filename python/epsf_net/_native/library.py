"""Loading the native library and calling it. It mirrors src/Epsf.Abi/CInterface.cs."""

from __future__ import annotations

import ctypes
import functools
import importlib
import os
import platform
import sys
from collections.abc import Callable, Generator, Mapping
from ctypes import POINTER, c_char_p, c_int, c_int64, c_void_p
from pathlib import Path
from typing import TypeAlias

import numpy as np

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Records
from epsf_net._native.address_space import advice, heap_within_limit
from epsf_net._native.enums import MessageKind, Status
from epsf_net._native.records import BadCallError, Results, Settings, encode
from epsf_net._native.structs import ArrayArgument, ImageArrays, Message, StarArrays

Handlers: TypeAlias = Mapping[MessageKind, Callable[[Message], None]]
_Argument: TypeAlias = "int | Array | Records | ctypes.Structure | ctypes.Array[ImageArrays] | None"

_VERSION = 7
_LONGEST_ERROR = 8192
_loading_process: int | None = None

_Callback = ctypes.CFUNCTYPE(c_int, POINTER(Message))
_TABLE = POINTER(ArrayArgument)
_STARS = POINTER(StarArrays)
_IMAGE = POINTER(ImageArrays)
# Most functions end with their settings and a callback.
_JOB = (c_char_p, _Callback)
_SIGNATURES: dict[str, tuple[type, ...]] = {
    "last_error": (c_void_p, c_int),
    "describe": _JOB,
    "model_create": (_TABLE, *_JOB),
    "model_grid": _JOB,
    "model_varying": (_TABLE, *_JOB),
    "model_of_star": _JOB,
    "model_factors": _JOB,
    "model_free": (c_int64,),
    "model_evaluate": (c_int64, c_int64, c_void_p, c_void_p, c_void_p, c_void_p, c_void_p),
    "synthetic": (c_int64, c_void_p, c_void_p, c_void_p, *_JOB),
    "distortion": (c_int64, c_void_p, *_JOB),
    "kernel": _JOB,
    "stars_needed": _JOB,
    "oversampling_for_width": _JOB,
    "oversampling_for_stars": (_STARS, *_JOB),
    "stack": (_STARS, *_JOB),
    "build": (_STARS, _TABLE, *_JOB),
    "solve": (_STARS, _TABLE, *_JOB),
    "fit_cutouts": (_STARS, *_JOB),
    "fit": (c_int64, c_void_p, *_JOB),
    "photometry": (_IMAGE, c_int64, c_void_p, *_JOB),
    "find": (_IMAGE, *_JOB),
    "find_in_field": (c_int64, c_void_p, *_JOB),
    "fit_list": (_IMAGE, c_int64, c_void_p, *_JOB),
    "draw": (c_int64, c_void_p, *_JOB),
    "folds": _JOB,
    "validate": (_STARS, c_void_p, *_JOB),
    "compare": (_STARS, c_void_p, *_JOB),
}


def run(
    name: str,
    *arguments: _Argument,
    settings: Settings,
    handlers: Handlers | None = None,
    results: Results | None = None,
) -> Results:
    """Run a job in the core, without the GIL, and raise what went wrong in it or in a handler.

    Arrays must be contiguous, and of the type that the function expects. Give `results` if a
    handler takes some of them before the job ends.
    """
    received = Results() if results is None else results
    failures: list[BaseException] = []
    server = _serve(handlers or {}, received, failures)
    next(server)
    function = getattr(_library(), f"epsf_{name}")
    status = function(*map(_address, arguments), encode(settings), _Callback(server.send))
    if failures:
        raise failures.pop()
    _check(status)
    return received


def call(name: str, *arguments: _Argument) -> None:
    """Call a function that has no settings and no callback."""
    _check(getattr(_library(), f"epsf_{name}")(*map(_address, arguments)))


def is_forked() -> bool:
    """Whether another process loaded the library, and this one is a fork of it."""
    return _loading_process not in (None, os.getpid())


def _serve(
    handlers: Handlers, results: Results, failures: list[BaseException]
) -> Generator[int, ctypes._Pointer[Message], None]:
    """Answer the core's messages. After a failure, each answer tells the core to stop.

    This is a generator because a pending Ctrl-C is raised on entering a function, before its `try`,
    where ctypes would print and drop it. A generator resumes inside its `try`.
    """
    try:
        while True:
            message = (yield 0).contents
            if message.kind == MessageKind.NUMBERS:
                results.values[message.name.decode()] = message.read_values()
            elif message.kind == MessageKind.TEXT:
                results.values[message.name.decode()] = message.read_text()
            elif message.kind != MessageKind.POLL:
                handlers[message.kind](message)
    except GeneratorExit:
        raise
    except BaseException as failure:
        failures.append(failure)
    while True:
        yield 1


def _address(argument: _Argument) -> int | ctypes.Structure | ctypes.Array[ImageArrays] | None:
    """An array is passed by its address. ctypes does the same for a struct."""
    return argument.ctypes.data if isinstance(argument, np.ndarray) else argument


def _check(status: int) -> None:
    if status == Status.OK:
        return
    buffer = ctypes.create_string_buffer(_LONGEST_ERROR)
    length = _library().epsf_last_error(buffer, len(buffer))
    text = buffer.raw[:length].decode()
    if status == Status.BAD_INPUT:
        raise BadInputError(text)
    if status == Status.OUT_OF_MEMORY:
        raise MemoryError(
            f"The job is too large. Use fewer stars, or a lower oversampling. {advice()}".strip()
        )
    if status == Status.BAD_CALL:
        raise BadCallError(text)
    raise RuntimeError(f"epsf-net's core failed. Please report this.\n{text}")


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
    package = Path(__file__).parent.parent
    path = package / ("libepsf.dylib" if sys.platform == "darwin" else "libepsf.so")
    if not path.exists():
        raise ImportError(f"epsf-net's native library, {path}, is missing. Run `make build`.")
    _check_processor()
    _loading_process = _loading_process or os.getpid()
    # The runtime starts, and reserves its heap, in the first call.
    with heap_within_limit():
        library = ctypes.CDLL(str(path))
        version = library.epsf_version()
    if version != _VERSION:
        raise ImportError(f"{path} is from another version of epsf-net. Run `make build`.")
    for name, signature in _SIGNATURES.items():
        getattr(library, f"epsf_{name}").argtypes = signature
    return library
