"""Each frame less its sky and its fitted stars, as a FITS file."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from epsf_net._base import atomic
from epsf_net._base.types import Pixels
from epsf_net.frames._io.frame import Frame

FOLDER = "residuals"


@dataclass(frozen=True, eq=False)
class Residuals:
    """Bad and saturated pixels are NaN. The header has the frame's WCS, if it has one."""

    pixels: Pixels
    header: fits.Header

    @classmethod
    def of(cls, frame: Frame, pixels: Pixels) -> Residuals:
        header = fits.Header() if frame.wcs is None else frame.wcs.to_header(relax=True)
        return cls(np.where(np.isfinite(pixels), pixels, np.nan).astype(np.float32), header)


class ResidualFolder:
    """An image is kept under its frame's key, until the run knows the names of its catalogues."""

    def __init__(self, output: Path) -> None:
        self._folder = output / FOLDER

    def put(self, key: str, residuals: Residuals) -> None:
        self._folder.mkdir(exist_ok=True)
        with atomic.replacing(self._draft(key)) as path:
            fits.writeto(path, residuals.pixels, residuals.header, overwrite=True)

    def name(self, keys: Iterable[str], stems: Iterable[str]) -> None:
        for key, stem in zip(keys, stems):
            if self._draft(key).exists():
                self._draft(key).replace(self._folder / f"{stem}.fits")

    def _draft(self, key: str) -> Path:
        return self._folder / f".{key}.fits"
