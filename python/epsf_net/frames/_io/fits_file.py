"""An open FITS file. Only here is a failure of astropy's put down to a damaged file."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from epsf_net._base.types import Integers, Pixels
from epsf_net.frames._io import headers
from epsf_net.frames._io.frame import Keywords, UnusableFrameError

# astropy raises all of these for one kind of damage or another.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    RuntimeError,
    zlib.error,
    fits.VerifyError,
)
_ARRAY_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)


@dataclass(frozen=True)
class Extension:
    """An HDU that holds a two-dimensional image. Its name is in upper case."""

    index: int
    name: str
    version: int
    shape: tuple[int, ...]


class FitsFile:
    """The images of a file. Their pixels are read when they are asked for."""

    def __init__(self, hdus: fits.HDUList, name: str) -> None:
        self._hdus = hdus
        self.name = name
        with _blaming_file(name):
            self.images = [
                Extension(index, hdu.name.upper(), hdu.ver, hdu.shape)
                for index, hdu in enumerate(hdus)
                if isinstance(hdu, _ARRAY_HDUS) and _is_two_dimensional(hdu.shape)
            ]

    def index_of(self, key: int | str | tuple[str, int]) -> int | None:
        """The HDU with a number, a name, or a name and version, if there is one."""
        if isinstance(key, int):
            return key if key < len(self._hdus) else None
        with _blaming_file(self.name):
            try:
                return int(self._hdus.index_of(key))
            except KeyError:
                return None

    def has_primary_card(self, keyword: str) -> bool:
        return keyword in self._hdus[0].header

    def keywords(self, image: Extension) -> Keywords:
        """An image's cards, over those of the primary header."""
        with _blaming_file(self.name):
            return headers.keywords(self._hdus[0].header, self._hdus[image.index].header)

    def pixels(self, image: Extension) -> Pixels | Integers:
        with _blaming_file(self.name):
            stored = self._hdus[image.index].data
        if stored is None:
            raise UnusableFrameError(self.name, "it is cut short, damaged, or not a FITS file")
        return np.asarray(stored).squeeze()

    def wcs(self, header: Keywords) -> tuple[WCS | None, str]:
        """The map to the sky, with the file's tables of distortion, and any complaint about it."""
        with _blaming_file(self.name):
            return headers.celestial_wcs(header, self._hdus)


@contextmanager
def open_fits(path: str, name: str) -> Iterator[FitsFile]:
    """Open a file, with astropy's warnings off. `name` is what messages call it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with _blaming_file(name):
            hdus = fits.open(path, memmap=False, ignore_missing_end=True, lazy_load_hdus=False)
        with hdus:
            yield FitsFile(hdus, name)


@contextmanager
def _blaming_file(name: str) -> Iterator[None]:
    """Put this around calls of astropy only, so that it cannot hide a bug of ours."""
    try:
        yield
    except _DAMAGE as failure:
        cause = getattr(failure, "strerror", None) or "it is cut short, damaged, or not a FITS file"
        raise UnusableFrameError(name, cause[0].lower() + cause[1:]) from failure


def _is_two_dimensional(shape: tuple[int, ...]) -> bool:
    """Further axes of length 1 do not count."""
    return all(shape) and sum(size > 1 for size in shape) == 2
