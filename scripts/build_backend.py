"""The PEP 517 backend. It needs only the standard library, so pip can build with no index.

pip builds a native wheel for this machine. On Windows, or with `--config-settings core=portable`,
it builds the portable wheel, whose core runs on an installed .NET runtime.

As a script, it takes a folder and what to write there: native, portable, sdist, or x86_64 or
aarch64 for a manylinux wheel.
"""

import base64
import hashlib
import io
import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "python" / "epsf_net"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
VERSION = re.findall(r'__version__ = "(.+)"', (PACKAGE / "_base/version.py").read_text("utf-8"))[0]
STEM = f"epsf_net-{VERSION}"

# The settings that an installer passes. This backend reads only "core".
Config = dict[str, str | list[str]] | None

_PACKAGE_PATTERNS = ["**/*.py", "**/*.html", "**/*.json", "py.typed"]
_SOURCE_PATTERNS = [
    *"pyproject.toml README.md LICENSE CITATION.cff Directory.Build.props .editorconfig".split(),
    *"scripts/*.* src/**/*.cs src/*/*.csproj src/*.props src/*/*.txt python/README.md".split(),
    *(f"python/epsf_net/{pattern}" for pattern in _PACKAGE_PATTERNS),
]
# The oldest .NET SDK that compiles the core.
_SDK_VERSION = 10
# The library is never linked against a glibc older than 2.17, whatever symbols it names.
_OLDEST_GLIBC_MINOR = 17
# Every core has Math.NET in it.
_MATHNET_NOTICE = {"MathNet.Numerics.txt": ROOT / "src/Epsf.Native/MathNet.Numerics.LICENSE.txt"}


@dataclass(frozen=True)
class _Core:
    """A built core: its files, and the notices of what is in them, by their names in a wheel."""

    platform: str
    files: dict[str, Path]
    notices: dict[str, Path]


def build_wheel(
    wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None
) -> str:
    core = _build_core(config_settings)
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in _found(PACKAGE)} | core.files
    files = {f"epsf_net/{name}": path.read_bytes() for name, path in paths.items()}
    return _write_wheel(Path(wheel_directory), files, core)


def build_editable(
    wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None
) -> str:
    core = _build_core(config_settings)
    for name, path in core.files.items():
        # A new file lets a running Python keep the one that it loaded.
        (PACKAGE / name).unlink(missing_ok=True)
        shutil.copy(path, PACKAGE / name)
    files = {"epsf_net.pth": f"{PACKAGE.parent}\n".encode()}
    return _write_wheel(Path(wheel_directory), files, core)


def build_sdist(sdist_directory: str, config_settings: Config = None) -> str:
    name, metadata = f"{STEM}.tar.gz", _metadata(core=None)
    Path(sdist_directory).mkdir(parents=True, exist_ok=True)
    with tarfile.open(Path(sdist_directory, name), "w:gz") as archive:
        for path in _found(ROOT, _SOURCE_PATTERNS):
            archive.add(path, f"{STEM}/{path.relative_to(ROOT).as_posix()}")
        entry = tarfile.TarInfo(f"{STEM}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return name


def _found(folder: Path, patterns: list[str] = _PACKAGE_PATTERNS) -> list[Path]:
    paths = {path for pattern in patterns for path in folder.glob(pattern)}
    return sorted(p for p in paths if not {"bin", "obj"} & set(p.relative_to(folder).parts))


def _build_core(config: Config) -> _Core:
    _put_sdk_on_path()
    match (config or {}).get("core", "portable" if sys.platform == "win32" else "native"):
        case "portable":
            return _build_portable()
        case "native":
            return _build_native(ROOT / "build" / "native", platform.machine())
        case "x86_64" | "aarch64" as processor:
            return _build_native(ROOT / "build" / "manylinux" / processor, processor, processor)
        case other:
            sys.exit(f"The core must be native, portable, x86_64 or aarch64, not {other}.")


def _put_sdk_on_path() -> None:
    """`make` may have put the SDK in build/dotnet. A `dotnet` elsewhere may be only a runtime."""
    for folders in (str(ROOT / "build" / "dotnet"), None):
        program = shutil.which("dotnet", path=folders)
        if program and _has_sdk(program):
            os.environ["PATH"] = os.pathsep.join([str(Path(program).parent), *os.get_exec_path()])
            return
    sys.exit(
        f"Building epsf-net needs the .NET {_SDK_VERSION} SDK, not only its runtime. Install it "
        "from https://dotnet.microsoft.com/download, or install a wheel of epsf-net."
    )


def _has_sdk(program: str) -> bool:
    listing = subprocess.run([program, "--list-sdks"], capture_output=True, check=False).stdout
    return any(int(major) >= _SDK_VERSION for major in re.findall(rb"^(\d+)\.", listing, re.M))


def _build_portable() -> _Core:
    folder = ROOT / "build" / "portable"
    shutil.rmtree(folder, ignore_errors=True)
    command = ["dotnet", "publish", "src/Epsf.Abi", "-c", "Release", "-p:PublishAot=false"]
    command += ["-o", str(folder), "--artifacts-path", "build/artifacts", "-p:RunAnalyzers=false"]
    subprocess.run([*command, "--nologo", "--disable-build-servers"], cwd=ROOT, check=True)
    return _Core("any", {path.name: path for path in sorted(folder.glob("*.dll"))}, _MATHNET_NOTICE)


def _build_native(folder: Path, processor: str, *arguments: str) -> _Core:
    """`folder` is where build-native.sh writes, given those arguments."""
    subprocess.run(["sh", ROOT / "scripts" / "build-native.sh", *arguments], check=True)
    suffix = "dylib" if sys.platform == "darwin" else "so"
    library = folder / f"Epsf.Abi.{suffix}"
    notices = _MATHNET_NOTICE | {
        "dotnet.txt": folder / "LICENSE.TXT",
        "dotnet-third-parties.txt": folder / "THIRD-PARTY-NOTICES.TXT",
    }
    return _Core(_platform(library, processor), {f"libepsf.{suffix}": library}, notices)


def _platform(library: Path, processor: str) -> str:
    """The oldest system that can load the library: on Linux, the newest glibc that it names."""
    if sys.platform == "darwin":
        return f"macosx_12_0_{processor}"
    minor = max(map(int, re.findall(rb"GLIBC_2\.(\d+)", library.read_bytes())))
    return f"manylinux_2_{max(minor, _OLDEST_GLIBC_MINOR)}_{processor}"


def _metadata(core: _Core | None) -> bytes:
    """That of a wheel with this core, or of the sdist."""
    extras = PROJECT["optional-dependencies"]
    if core is None:
        licences = [f"License-Expression: {PROJECT['license']}"]
        licences += ["Dynamic: License-Expression", "Dynamic: License-File"]
    else:
        # Math.NET and .NET both have the MIT licence.
        licences = [f"License-Expression: {PROJECT['license']} AND MIT"]
        licences += [f"License-File: {name}" for name in core.notices]
    lines = [
        "Metadata-Version: 2.4",
        f"Name: {PROJECT['name']}",
        f"Version: {VERSION}",
        f"Summary: {PROJECT['description']}",
        f"Author: {', '.join(author['name'] for author in PROJECT['authors'])}",
        f"Keywords: {','.join(PROJECT['keywords'])}",
        "License-File: LICENSE",
        *licences,
        f"Requires-Python: {PROJECT['requires-python']}",
        *(f"Classifier: {classifier}" for classifier in PROJECT["classifiers"]),
        *(f"Requires-Dist: {requirement}" for requirement in PROJECT["dependencies"]),
        *(f"Provides-Extra: {extra}" for extra in extras),
        *(f'Requires-Dist: {r}; extra == "{extra}"' for extra in extras for r in extras[extra]),
        "Description-Content-Type: text/markdown",
        "",
        (ROOT / PROJECT["readme"]).read_text("utf-8"),
    ]
    return "\n".join(lines).encode()


def _entry_points() -> bytes:
    groups = {"console_scripts": PROJECT["scripts"], **PROJECT["entry-points"]}
    lines = []
    for group, targets in groups.items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in targets.items()), ""]
    return "\n".join(lines).encode()


def _wheel_header(core: _Core) -> bytes:
    lines = [
        "Wheel-Version: 1.0",
        "Generator: epsf-net",
        f"Root-Is-Purelib: {'true' if core.platform == 'any' else 'false'}",
        f"Tag: py3-none-{core.platform}",
    ]
    return "\n".join([*lines, ""]).encode()


def _write_wheel(folder: Path, files: dict[str, bytes], core: _Core) -> str:
    info = f"{STEM}.dist-info"
    licences = {"LICENSE": ROOT / "LICENSE"} | core.notices
    files = files | {
        f"{info}/METADATA": _metadata(core),
        f"{info}/WHEEL": _wheel_header(core),
        f"{info}/entry_points.txt": _entry_points(),
        **{f"{info}/licenses/{name}": path.read_bytes() for name, path in licences.items()},
    }
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()

    folder.mkdir(parents=True, exist_ok=True)
    wheel = folder / f"{STEM}-py3-none-{core.platform}.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return wheel.name


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")


if __name__ == "__main__":
    output, *kinds = sys.argv[1:]
    for kind in kinds:
        built = build_sdist(output) if kind == "sdist" else build_wheel(output, {"core": kind})
        print(Path(output, built))
