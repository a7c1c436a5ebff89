"""Calling the core. It mirrors src/Epsf.Abi/CInterface.cs."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from ctypes import POINTER, c_char_p, c_int, c_int64, c_void_p
from types import SimpleNamespace
from typing import TypeAlias

import numpy as np

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Mask, Pixels, Records
from epsf_net._native import loading
from epsf_net._native.address_space import advice, heap_within_limit
from epsf_net._native.enums import MessageKind, Status
from epsf_net._native.records import BadCallError, Results, Settings, encode
from epsf_net._native.structs import ArrayArgument, ImageArrays, Message, StarArrays

Handlers: TypeAlias = Mapping[MessageKind, Callable[[Message], None]]
_Argument: TypeAlias = (
    "int | Pixels | Mask | Records | ctypes.Structure | ctypes.Array[ImageArrays] | None"
)

_VERSION = 8
_LONGEST_ERROR = 8192
_core: loading.Core | None = None
_loading = threading.Lock()
if sys.platform != "win32":
    # A fork waits for another thread that is loading the core, or it would inherit half a runtime.
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )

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
    "first_sky": (c_void_p, c_void_p, c_void_p, c_void_p, c_void_p, *_JOB),
    "measure_peaks": (_IMAGE, c_int64, c_void_p, *_JOB),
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


def free_model(handle: int) -> None:
    """A fork that cannot reach the core leaves its parent's models alone."""
    if not _is_out_of_reach():
        call("model_free", handle)


def is_forked() -> bool:
    """Whether another process loaded the library, and this one is a fork of it."""
    return _core is not None and _core.process != os.getpid()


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


def _is_out_of_reach() -> bool:
    """A fork of .NET has lost its threads, and would write over its parent's compiled code."""
    return _core is not None and _core.is_managed and is_forked()


def _refuse_if_out_of_reach() -> None:
    if _is_out_of_reach():
        raise RuntimeError(
            "This build of epsf-net runs on .NET, which cannot work in a fork of a process that "
            'has used it. Start the pool with `multiprocessing.get_context("spawn")`.'
        )


def _library() -> SimpleNamespace:
    """The core's functions. It is loaded on first use, so a fork before that can load its own."""
    _refuse_if_out_of_reach()
    return _load()


@functools.cache
def _load() -> SimpleNamespace:
    global _core
    # The runtime starts, and reserves its heap, by the end of the first call.
    with _loading, heap_within_limit():
        _core = _core or loading.load()
        _refuse_if_out_of_reach()
        version = _core.function("epsf_version", ())()
    if version != _VERSION:
        raise loading.mismatch()
    signatures = {f"epsf_{name}": signature for name, signature in _SIGNATURES.items()}
    return SimpleNamespace(**{name: _core.function(name, signatures[name]) for name in signatures})
