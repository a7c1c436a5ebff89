"""Checks of arguments. Each returns the value in its plain form, or raises an error naming it.

The annotations say what a caller should give. Users can give anything, which is what is checked.
"""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any, SupportsFloat, SupportsIndex, TypeGuard

import numpy as np

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto, Integers, Size

# The core counts in 32 bits.
_LARGEST_COUNT = 2**31 - 1


def flag(name: str, value: bool | np.bool_) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def integer(name: str, value: SupportsIndex, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise BadInputError(f"{name} must be at least {least}, not {value}.")
    return min(int(value), _LARGEST_COUNT)


def positive(name: str, value: SupportsFloat, most: float = np.inf) -> float:
    number = _number(name, value)
    if not 0 < number <= most:
        limit = "" if most == np.inf else f" and at most {most}"
        raise BadInputError(f"{name} must be positive{limit}, not {value}.")
    return number


def non_negative(name: str, value: SupportsFloat) -> float:
    number = _number(name, value)
    if not 0 <= number < np.inf:
        raise BadInputError(f"{name} must be finite and not negative, not {value}.")
    return number


def choice(name: str, value: str, options: Collection[str], otherwise: str = "") -> str:
    """`otherwise` tells the user what is allowed besides those options."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise BadInputError(f"{name} must be one of {listed}{otherwise}, not {value!r}.")
    return value


def pair(name: str, value: Size, least: int = 1) -> Integers:
    """One whole number for both axes, or two as (y, x)."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (1,), (2,)):
        raise BadInputError(f"{name} must be an integer, or two as (y, x), not {value!r}.")
    if not np.all((array >= least) & (array < _LARGEST_COUNT) & (array == np.floor(array))):
        raise BadInputError(f"{name} must be whole numbers of at least {least}, not {value!r}.")
    return np.full(2, array, dtype=np.int64)


def box(name: str, value: Size) -> Integers:
    sizes = pair(name, value, least=3)
    if np.any(sizes % 2 == 0):
        raise BadInputError(f"{name} must be odd, so that a pixel is central, not {value!r}.")
    return sizes


def fit_shape(value: Size | Auto | None) -> Integers | Auto | None:
    """The box that is fitted around a star. None is its whole cutout."""
    if isinstance(value, str):
        choice("fit_shape", value, ["auto"], ", a size or None")
        return "auto"
    return None if value is None else box("fit_shape", value)


def threads(value: int | None) -> int | None:
    return None if value is None else integer("threads", value)


def is_auto(value: Any) -> TypeGuard[Auto]:
    """Unlike `== "auto"`, this is safe for an array."""
    return isinstance(value, str) and value == "auto"


def _number(name: str, value: SupportsFloat) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    return float(value)
