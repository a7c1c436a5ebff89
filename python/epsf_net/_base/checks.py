"""Checks of arguments. Each returns the value in its plain form, or raises an error naming it."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LARGEST_COUNT = 2**31 - 1


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def integer(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return min(int(value), _LARGEST_COUNT)


def positive(name: str, value: Any, most: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) <= most:
        limit = "" if most == np.inf else f" and at most {most}"
        raise ValueError(f"{name} must be positive{limit}, not {value}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str], otherwise: str = "") -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}{otherwise}, not {value!r}.")
    return value


def pair(name: str, value: Any, least: int = 1) -> NDArray[np.int64]:
    """One whole number for both axes, or two as (y, x)."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (1,), (2,)):
        raise ValueError(f"{name} must be an integer, or two as (y, x), not {value!r}.")
    if not np.all((array >= least) & (array < _LARGEST_COUNT) & (array == np.floor(array))):
        raise ValueError(f"{name} must be whole numbers of at least {least}, not {value!r}.")
    return np.full(2, array, dtype=np.int64)


def box(name: str, value: Any) -> NDArray[np.int64]:
    sizes = pair(name, value, least=3)
    if np.any(sizes % 2 == 0):
        raise ValueError(f"{name} must be odd, so that a pixel is central, not {value!r}.")
    return sizes


def threads(value: Any) -> int | None:
    return None if value is None else integer("threads", value)


def fitter(value: Any) -> Any:
    if isinstance(value, type):
        raise TypeError(f"fitter must be an instance, not a class: write {value.__name__}().")
    if not callable(value):
        raise TypeError(f"fitter must be an astropy Fitter, not {value!r}.")
    return value


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
