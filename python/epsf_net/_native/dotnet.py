"""Finding an installed .NET runtime, and starting it in this process through its hostfxr library.

clr_loader does the same, but it looks in one place only, and does not check the version there.
"""

from __future__ import annotations

import ctypes
import json
import os
import re
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_int, c_void_p
from pathlib import Path

# It names the oldest runtime that serves. Its settings are those of Epsf.Abi.csproj, except that
# it turns tiered compilation off, since a job would spend most of its time in unoptimised code.
_CONFIG = Path(__file__).with_name("runtimeconfig.json")
_HOSTFXR = {"win32": "hostfxr.dll", "darwin": "libhostfxr.dylib"}.get(sys.platform, "libhostfxr.so")
# The folders of Microsoft's installers, Homebrew and Linux's distributions.
_SYSTEM_FOLDERS = (
    "/usr/local/share/dotnet",
    "/usr/local/share/dotnet/x64",
    "/opt/homebrew/opt/dotnet/libexec",
    "/usr/local/opt/dotnet/libexec",
    "/usr/share/dotnet",
    "/usr/lib/dotnet",
    "/usr/lib64/dotnet",
)
# The debugger's pipes would stay in the temporary folder, because the runtime is never shut down.
_DIAGNOSTICS = "DOTNET_EnableDiagnostics"
# This is more than `struct sigaction` takes on any system.
_SIGACTION_BYTES = 512

# These are from .NET's hostfxr.h and coreclr_delegates.h.
_Text = ctypes.c_wchar_p if sys.platform == "win32" else ctypes.c_char_p
_LoadMethod = ctypes.CFUNCTYPE(c_int, _Text, _Text, _Text, c_void_p, c_void_p, POINTER(c_void_p))
_LOAD_METHOD = 5
_UNMANAGED_CALLERS_ONLY = c_void_p(-1)


def method_address(assembly: Path, type_name: str, method: str) -> int:
    """Start the runtime, and load a method that is marked [UnmanagedCallersOnly]."""
    faults = []
    for hostfxr in _hostfxr_libraries():
        try:
            with _without_diagnostics(), _keeping_signal_handlers():
                load = _LoadMethod(_start(hostfxr))
                names = (str(assembly), f"{type_name}, {assembly.stem}", method)
                address = c_void_p()
                status = load(*map(_text, names), _UNMANAGED_CALLERS_ONLY, None, byref(address))
                _check(status, f"load {assembly}")
                return address.value or 0
        except OSError as fault:
            # It may be for another kind of processor, and the next one may be right.
            faults.append(f"\n{hostfxr}: {fault}")
    major = _oldest_version()[0]
    raise ImportError(
        f"This build of epsf-net needs the .NET runtime, version {major} or later, and found none "
        f"that starts. Install it from https://dotnet.microsoft.com/download, or with `conda "
        f'install -c conda-forge "dotnet-runtime>={major}"`. If it is installed already, set '
        f"DOTNET_ROOT to its folder.{''.join(faults)}"
    )


def _hostfxr_libraries() -> Iterator[Path]:
    """The newest one of each installation that has a runtime which is new enough."""
    for root in dict.fromkeys(_roots()):
        try:
            runtimes = [*root.glob("shared/Microsoft.NETCore.App/*")]
            libraries = [*root.glob(f"host/fxr/*/{_HOSTFXR}")]
        except OSError:
            # In a container or a batch job, the home folder may be another user's.
            continue
        if libraries and any(_version(each.name) >= _oldest_version() for each in runtimes):
            yield max(libraries, key=lambda library: _version(library.parent.name))


def _roots() -> Iterator[Path]:
    """The folders where .NET may be, with those that the user chose first."""
    if chosen := os.environ.get("DOTNET_ROOT"):
        yield Path(chosen).absolute()
    # A notebook may run in a conda environment that is not activated.
    yield Path(sys.prefix, "dotnet" if sys.platform == "win32" else "lib/dotnet")
    if program := shutil.which("dotnet"):
        yield Path(program).resolve().parent
    yield Path(os.path.expanduser("~/.dotnet")).absolute()
    if sys.platform == "win32":
        places = {"PROGRAMFILES": "dotnet", "LOCALAPPDATA": "Microsoft/dotnet"}
        yield from (Path(os.environ[name], places[name]) for name in places if name in os.environ)
    else:
        yield from map(Path, _SYSTEM_FOLDERS)


def _oldest_version() -> tuple[int, ...]:
    return _version(json.loads(_CONFIG.read_bytes())["runtimeOptions"]["framework"]["version"])


def _version(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text)[:3])


def _start(hostfxr: Path) -> int:
    """Start the runtime, and return the address of its function that loads a method."""
    host = ctypes.CDLL(str(hostfxr))
    context, load = c_void_p(), c_void_p()
    status = host.hostfxr_initialize_for_runtime_config(_text(str(_CONFIG)), None, byref(context))
    _check(status, "find its runtime")
    try:
        _check(host.hostfxr_get_runtime_delegate(context, _LOAD_METHOD, byref(load)), "start")
    finally:
        host.hostfxr_close(context)
    return load.value or 0


def _text(text: str) -> str | bytes:
    return text if sys.platform == "win32" else os.fsencode(text)


def _check(status: int, action: str) -> None:
    """A positive status is no failure: it says that another package has started the runtime."""
    if status < 0:
        raise OSError(f".NET could not {action} (status {status & 0xFFFFFFFF:#x}).")


@contextmanager
def _without_diagnostics() -> Iterator[None]:
    is_chosen = _DIAGNOSTICS in os.environ
    os.environ.setdefault(_DIAGNOSTICS, "0")
    try:
        yield
    finally:
        if not is_chosen:
            del os.environ[_DIAGNOSTICS]


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """Undo the runtime's handlers of the signals that stop a process.

    They send the signal on to the process that started the runtime. So a pool that ended its forked
    workers would end its own process. Python's `signal.signal` works only in the main thread.
    """
    if sys.platform == "win32":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    numbers = (signal.SIGINT, signal.SIGQUIT, signal.SIGTERM)
    handlers = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in numbers}
    for number, handler in handlers.items():
        sigaction(number, None, handler)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            sigaction(number, handler, None)
