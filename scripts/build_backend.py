"""The PEP 517 backend. It needs only the standard library, so pip can build with no index.

As a script, it writes a wheel into the folder that it is given.
"""

import base64
import hashlib
import io
import platform
import re
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "python" / "epsf_net"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
VERSION = re.findall(r'__version__ = "(.+)"', (PACKAGE / "_base/version.py").read_text("utf-8"))[0]
STEM = f"epsf_net-{VERSION}"

# PEP 517 lets an installer pass settings. This backend has none.
Config = dict[str, str | list[str]] | None

_SOURCE_PATTERNS = (
    "pyproject.toml README.md LICENSE CITATION.cff Directory.Build.props .editorconfig scripts/*.* "
    "src/**/*.cs src/*/*.csproj src/*.props src/*/*.txt "
    "python/**/*.py python/**/*.html python/*/py.typed"
)


def build_wheel(
    wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None
) -> str:
    library = _build_library()
    paths = [
        *sorted(PACKAGE.rglob("*.py")),
        *PACKAGE.rglob("*.html"),
        PACKAGE / "py.typed",
        library,
    ]
    files = {path.relative_to(PACKAGE.parent).as_posix(): path.read_bytes() for path in paths}
    return _write_wheel(Path(wheel_directory), files, library)


def build_editable(
    wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None
) -> str:
    files = {"epsf_net.pth": f"{PACKAGE.parent}\n".encode()}
    return _write_wheel(Path(wheel_directory), files, _build_library())


def build_sdist(sdist_directory: str, config_settings: Config = None) -> str:
    name, metadata = f"{STEM}.tar.gz", _metadata()
    with tarfile.open(Path(sdist_directory, name), "w:gz") as archive:
        for pattern in _SOURCE_PATTERNS.split():
            for path in sorted(found.relative_to(ROOT) for found in ROOT.glob(pattern)):
                if not {"bin", "obj"} & set(path.parts):
                    archive.add(ROOT / path, f"{STEM}/{path.as_posix()}")
        entry = tarfile.TarInfo(f"{STEM}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return name


def _build_library() -> Path:
    subprocess.run(["sh", ROOT / "scripts" / "build-native.sh"], check=True)
    return PACKAGE / ("libepsf.dylib" if sys.platform == "darwin" else "libepsf.so")


def _platform(library: Path) -> str:
    """The oldest system that can load the library: on Linux, the newest glibc that it names."""
    if sys.platform == "darwin":
        return f"macosx_12_0_{platform.machine()}"
    minor = max(map(int, re.findall(rb"GLIBC_2\.(\d+)", library.read_bytes())))
    return f"manylinux_2_{minor}_{platform.machine()}"


def _metadata() -> bytes:
    extras = PROJECT["optional-dependencies"]
    lines = [
        "Metadata-Version: 2.1",
        f"Name: {PROJECT['name']}",
        f"Version: {VERSION}",
        f"Summary: {PROJECT['description']}",
        f"License: {PROJECT['license']}",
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


def _write_wheel(folder: Path, files: dict[str, bytes], library: Path) -> str:
    tag, info = f"py3-none-{_platform(library)}", f"{STEM}.dist-info"
    header = f"Wheel-Version: 1.0\nGenerator: epsf-net\nRoot-Is-Purelib: false\nTag: {tag}\n"
    files = files | {
        f"{info}/METADATA": _metadata(),
        f"{info}/WHEEL": header.encode(),
        f"{info}/entry_points.txt": _entry_points(),
        f"{info}/LICENSE": (ROOT / "LICENSE").read_bytes(),
    }
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()

    folder.mkdir(parents=True, exist_ok=True)
    wheel = folder / f"{STEM}-{tag}.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return wheel.name


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")


if __name__ == "__main__":
    print(Path(sys.argv[1], build_wheel(sys.argv[1])))
