"""Names for the kinds of array, argument and model that the package passes around."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
# An image is kept in single precision if it came that way.
Pixels: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.str_]
# A structured array, with named fields.
Records: TypeAlias = NDArray[np.void]

Auto: TypeAlias = Literal["auto"]
FilePath: TypeAlias = str | os.PathLike[str]
# One whole number for both axes, or two as (y, x).
Size: TypeAlias = int | Sequence[int] | Integers
# A place (x, y), as a pair or an array.
Place: TypeAlias = Sequence[float] | Array

# A fitter's report on one fit, with the keys that astropy and photutils look for.
FitInfoValue: TypeAlias = float | str | Array | None
FitInfo: TypeAlias = Mapping[str, FitInfoValue]


class PSFModel(Protocol):
    """An astropy model of a star, with parameters for its flux and its position."""

    param_names: tuple[str, ...]
    meta: dict[str, Any]

    def evaluate(self, x: ArrayLike, y: ArrayLike, /, *parameters: ArrayLike) -> Array: ...

    def __call__(self, x: ArrayLike, y: ArrayLike, /) -> Array: ...


class TabulatedPSF(PSFModel, Protocol):
    """A PSF model with a table of values: photutils' image and gridded models, and ours."""

    data: Array
    oversampling: Integers
    fill_value: float | None


# It is called as model_class(data, oversampling=...).
ModelClass: TypeAlias = Callable[..., TabulatedPSF]
