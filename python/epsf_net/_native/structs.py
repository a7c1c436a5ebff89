"""The structs of src/Epsf.Abi/SharedTypes.cs, and the arrays of structs that the core reads."""

from __future__ import annotations

import ctypes
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from epsf_net._base.types import Array

_Element = TypeVar("_Element", bound=np.generic)

_PIXEL_BOX = np.dtype([("top", "i4"), ("left", "i4"), ("rows", "i4"), ("columns", "i4")])
STAR_FIT = np.dtype(
    [
        ("flux", "f8"),
        ("center", "f8", 2),
        ("chi_square", "f8"),
        ("qfit", "f8"),
        ("covariance", "f8", (3, 3)),
        ("internal_covariance", "f8", (3, 3)),
        ("box", _PIXEL_BOX),
        ("status", "i4"),
        ("evaluations", "i4"),
        ("is_excluded", "?"),
        ("converged", "?"),
    ],
    align=True,
)
TARGET = np.dtype(
    [
        ("position", "f8", 2),
        ("sky", "f8"),
        ("is_forced", "?"),
        ("position_sigma", "f8"),
        ("known_flux", "f8"),
    ],
    align=True,
)
LISTED_STAR = np.dtype(
    [
        ("position", "f8", 2),
        ("position_sigma", "f8"),
        ("flux", "f8"),
        ("hole_radius", "f8"),
        ("is_forced", "?"),
    ],
    align=True,
)
PLACED_STAR = np.dtype([("position", "f8", 2), ("flux", "f8")], align=True)


class ArrayArgument(ctypes.Structure):
    _fields_ = (
        ("values", ctypes.c_void_p),
        ("dimensions", ctypes.c_int),
        ("planes", ctypes.c_int),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
    )

    @classmethod
    def of(cls, array: Array) -> Self:
        """Describe an array of up to three axes. The result keeps the values alive."""
        values = np.ascontiguousarray(array, dtype=float)
        planes, rows, columns = (1, 1, 1, *values.shape)[-3:]
        argument = cls(values.ctypes.data, values.ndim, planes, rows, columns)
        argument.owner = values
        return argument

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.planes, self.rows, self.columns)[3 - self.dimensions :]


class Message(ctypes.Structure):
    """What the core sends to a callback.

    Its arrays are handed out as copies. The core's memory is gone when the callback returns, but a
    traceback or a user's function can keep an array for longer.
    """

    _fields_ = (
        ("kind", ctypes.c_int),
        ("name", ctypes.c_char_p),
        ("array", ArrayArgument),
        ("details", ctypes.c_void_p),
    )

    def read_values(self) -> Array:
        return _read(self.array.values, np.empty(self.array.shape))

    def write_values(self, values: Array) -> None:
        """Replace the values with as many others."""
        _write(self.array.values, np.asarray(values, dtype=float).reshape(self.array.shape))

    def read_text(self) -> str:
        return ctypes.string_at(self.details).decode()

    def read_details(self, dtype: np.dtype[_Element], count: int) -> NDArray[_Element]:
        return _read(self.details, np.empty(count, dtype))

    def write_details(self, details: NDArray[_Element]) -> None:
        """Replace the details with an array of their own type and length."""
        _write(self.details, details)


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


class ImageArrays(ctypes.Structure):
    _fields_ = (
        ("pixels", ctypes.c_void_p),
        ("errors", ctypes.c_void_p),
        ("mask", ctypes.c_void_p),
        ("saturation", ctypes.c_double),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("pixel_bytes", ctypes.c_int),
        ("error_bytes", ctypes.c_int),
    )


def _read(address: int, array: NDArray[_Element]) -> NDArray[_Element]:
    ctypes.memmove(array.ctypes.data, address, array.nbytes)
    return array


def _write(address: int, array: NDArray[_Element]) -> None:
    array = np.ascontiguousarray(array)
    ctypes.memmove(address, array.ctypes.data, array.nbytes)
