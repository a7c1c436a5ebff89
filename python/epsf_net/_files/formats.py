"""What a format of ePSF file provides. `epsf_net._files.FORMATS` lists them all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from astropy.io import fits

from epsf_net._base.types import PSFModel, TabulatedPSF


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read` that choose among the ePSFs of one file."""

    detector_id: int | None = None


@dataclass(frozen=True)
class Format:
    """One format.

    Attributes
    ----------
    name
        Its name in ``write(format=...)``.
    description
        What messages call a file of it.
    matches
        Whether a file is of this format.
    read
        Makes the model. For a fault in the file, it raises a ValueError that names the cause.
    write
        Makes the file of a model, if this format can be written.
    has_detectors
        Whether a file can cover several detectors.
    """

    name: str
    description: str
    matches: Callable[[fits.HDUList], bool]
    read: Callable[[fits.HDUList, ReadOptions], TabulatedPSF]
    write: Callable[[PSFModel], fits.HDUList] | None = None
    has_detectors: bool = False
