"""An open FITS file. Only here is a failure of astropy's put down to a damaged file."""

from __future__ import annotations

import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from epsf_net._base.types import Array, Integers, Mask, Pixels
from epsf_net.frames._io import headers, sky_maps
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
_HDU: TypeAlias = fits.PrimaryHDU | fits.hdu.base.ExtensionHDU
_ARRAY_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
# An axis this short, beside two longer ones, holds the colours of a picture.
MOST_COLORS = 4


@dataclass(frozen=True)
class Extension:
    """An HDU that holds an image, a cube, or a table with an image in each row.

    Its name is in upper case. Its shape ends in (y, x), and has no axis of length 1.
    """

    index: int
    name: str
    version: int
    shape: tuple[int, ...]
    is_table: bool = False


@dataclass(frozen=True)
class StoredImage:
    """An image or a cube as the file stores it. Only a plane that is asked for is scaled."""

    header: Keywords
    stored: Pixels | Integers

    def values(self, plane: int | None) -> Pixels | Integers:
        """A copy, with BSCALE and BZERO applied. Unsigned integers stay integers."""
        stored = self._plane(plane)
        native = np.array(stored, stored.dtype.name, order="C")
        scale = headers.number(self.header.get("BSCALE")) or 1
        zero = headers.number(self.header.get("BZERO")) or 0
        if scale == 1 and zero == 0:
            return native
        if scale == 1 and native.dtype.kind == "i" and zero == 2 ** (8 * native.itemsize - 1):
            unsigned = native.view(f"u{native.itemsize}")
            unsigned ^= unsigned.dtype.type(int(zero))
            return unsigned
        return as_floats(native) * scale + zero

    def blank(self, plane: int | None) -> Mask | None:
        """The undefined integers. BLANK is a value as it is stored (FITS 4.0, section 4.4.2.5)."""
        blank = headers.number(self.header.get("BLANK"))
        if blank is None or self.stored.dtype.kind == "f":
            return None
        is_blank: Mask = self._plane(plane) == blank
        return is_blank

    def _plane(self, plane: int | None) -> Pixels | Integers:
        """An image that goes with a cube is the same for all of its planes."""
        return self.stored if self.stored.ndim == 2 else self.stored[plane]


def as_floats(values: Pixels | Integers) -> Pixels:
    """In single precision, unless that would lose digits."""
    return np.ascontiguousarray(values, np.result_type(values.dtype, np.float32))


class FitsFile:
    """The images of a file. Their pixels are read when they are asked for."""

    def __init__(self, hdus: fits.HDUList, name: str) -> None:
        self._hdus = hdus
        self.name = name
        with _blaming_file(name):
            shapes = [_image_shape(hdu) for hdu in hdus]
            self.images = [
                Extension(index, hdu.name.upper(), hdu.ver, shape, not isinstance(hdu, _ARRAY_HDUS))
                for index, (hdu, shape) in enumerate(zip(hdus, shapes))
                if len(shape) >= 2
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

    def own_cards(self, image: Extension, keywords: Iterable[str]) -> Keywords:
        """A few cards of an image's own header. It is much quicker than `keywords`."""
        with _blaming_file(self.name):
            header = self._hdus[image.index].header
            present = [header.cards[keyword] for keyword in keywords if keyword in header]
            return headers.keywords(fits.Header(present))

    def keywords(self, image: Extension) -> Keywords:
        """An image's cards, over those of the primary header."""
        with _blaming_file(self.name):
            return headers.keywords(self._hdus[0].header, self._hdus[image.index].header)

    def stored(self, image: Extension) -> StoredImage:
        with _blaming_file(self.name):
            # The header comes first, since astropy may change it when it reads the pixels.
            header = headers.keywords(self._hdus[image.index].header)
            stored = self._hdus[image.index].data
        if stored is None:
            raise UnusableFrameError(self.name, "it is cut short, damaged, or not a FITS file")
        pixels = np.asarray(stored).squeeze()
        if _has_colors_last(pixels.shape):
            pixels = np.moveaxis(pixels, -1, 0)
        return StoredImage(header, pixels)

    def column(self, index: int, name: str) -> Array | None:
        """A column of numbers, if the HDU is a table that has it. Its name may be in any case."""
        with _blaming_file(self.name):
            hdu = self._hdus[index]
            if name.upper() not in _column_names(hdu):
                return None
            values = np.asarray(hdu.data[name])
        return values if values.dtype.kind in "fiu" else None

    def tables(self) -> range:
        """The numbers of the HDUs that may be tables."""
        return range(1, len(self._hdus))

    def wcs(self, header: Keywords) -> tuple[WCS | None, str]:
        """The map to the sky, with the file's tables of distortion, and any complaint about it."""
        with _blaming_file(self.name):
            return sky_maps.celestial_wcs(header, self._hdus)


@contextmanager
def open_fits(path: str, name: str, *, mapped: bool = False) -> Iterator[FitsFile]:
    """Open a file, with astropy's warnings off. `name` is what messages call it.

    The arrays of a `mapped` file are read only where they are used, even after it is closed.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with _blaming_file(name):
            hdus = fits.open(
                path,
                memmap=None if mapped else False,
                do_not_scale_image_data=True,
                ignore_missing_end=True,
                lazy_load_hdus=False,
            )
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


def _image_shape(hdu: _HDU) -> tuple[int, ...]:
    """The shape of an HDU's pixels. That of a target pixel file is (cadences, y, x)."""
    if isinstance(hdu, _ARRAY_HDUS):
        shape = tuple(size for size in hdu.shape if size != 1) if all(hdu.shape) else ()
        return (shape[2], *shape[:2]) if _has_colors_last(shape) else shape
    names = _column_names(hdu)
    if "TIME" in names and "FLUX" in names:
        cell = re.findall(r"\d+", str(hdu.header.get(f"TDIM{names.index('FLUX') + 1}")))
        if len(cell) == 2:
            return (hdu.header["NAXIS2"], int(cell[1]), int(cell[0]))
    return ()


def _has_colors_last(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[2] <= MOST_COLORS < min(shape[:2])


def _column_names(hdu: _HDU) -> list[str]:
    if isinstance(hdu, _ARRAY_HDUS) or not isinstance(hdu, (fits.BinTableHDU, fits.TableHDU)):
        return []
    numbers = range(1, hdu.header["TFIELDS"] + 1)
    return [str(hdu.header.get(f"TTYPE{number}")).upper() for number in numbers]
