"""The names of the files that the commands write, and the folders for them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath
from epsf_net.frames._io import tables


@dataclass(frozen=True)
class BuildFiles:
    """What `epsf build` writes."""

    epsf: Path
    stars: Path
    frames: Path
    report: Path

    @classmethod
    def inside(cls, folder: FilePath) -> BuildFiles:
        return cls(
            epsf=Path(folder, "epsf.fits"),
            stars=Path(folder, "stars.ecsv"),
            frames=Path(folder, "frames.ecsv"),
            report=Path(folder, "report.html"),
        )

    @property
    def paths(self) -> list[Path]:
        return [self.epsf, self.stars, self.frames, self.report]


@dataclass(frozen=True)
class PhotometryFiles:
    """What `epsf measure` writes in one format. `model` is the folder of an ePSF that it builds."""

    lightcurves: Path
    scales: Path
    summary: Path
    catalogues: Path
    report: Path
    model: Path
    format: str

    @classmethod
    def inside(cls, folder: FilePath, format: str) -> PhotometryFiles:
        checks.choice("format", format, tables.FORMATS)
        return cls(
            lightcurves=Path(folder, f"lightcurves.{format}"),
            scales=Path(folder, f"scales.{format}"),
            summary=Path(folder, f"summary.{format}"),
            catalogues=Path(folder, "catalogues"),
            # A build in the same folder has report.html.
            report=Path(folder, "photometry.html"),
            model=Path(folder, "model"),
            format=format,
        )

    @property
    def paths(self) -> list[Path]:
        """The tables of the whole run, without each frame's catalogue."""
        return [self.lightcurves, self.scales, self.summary]

    def catalogue(self, stem: str) -> Path:
        # A stem may come from a file on disk, and must not lead out of the folder.
        return self.catalogues / Path(f"{stem}.{self.format}").name

    def existing(self) -> list[Path]:
        """The tables of an earlier run, with the catalogues that they name."""
        stems = tables.read_texts(self.scales, "catalogue")
        return [path for path in [*self.paths, *map(self.catalogue, stems)] if path.exists()]


@dataclass(frozen=True)
class CompletenessFiles:
    """What `epsf completeness` writes."""

    table: Path
    figure: Path

    @classmethod
    def inside(cls, folder: FilePath) -> CompletenessFiles:
        return cls(Path(folder, "completeness.ecsv"), Path(folder, "completeness.png"))


def fits_names() -> set[str]:
    """The names of the results, which may lie beside the frames and must not be taken for them."""
    paths = BuildFiles.inside("").paths + PhotometryFiles.inside("", "fits").paths
    return {path.name for path in paths if path.suffix == ".fits"}


@contextmanager
def making_folder(folder: Path) -> Iterator[None]:
    """Make a folder now. If the work in it fails, remove the new folders that are still empty."""
    if any(parent.is_file() for parent in folder.parents):
        raise BadInputError(f"Cannot make the folder {folder}, since part of its path is a file.")
    deepest_first = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in deepest_first:
            with suppress(OSError):
                path.rmdir()
        raise
