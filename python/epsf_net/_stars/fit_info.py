"""The report of one fit, with the keys that astropy and photutils look for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epsf_net._base.types import Array, Records
from epsf_net._native.library import FitStatus


def fit_info(summary: Any, converged: bool, physical: Array, internal: Array) -> dict[str, Any]:
    """A report from one of the core's records, and the covariances of the free parameters."""
    is_decided = bool(np.isfinite(physical).all())
    return {
        "success": converged,
        "status": int(converged),
        "ierr": int(converged),
        "message": "The fit converged." if converged else "The fit did not converge.",
        "nfev": int(summary["evaluations"]),
        "chi_square": float(summary["chi_square"]),
        "qfit": float(summary["qfit"]),
        "param_cov": physical if is_decided else None,
        "param_cov_internal": internal if is_decided else None,
    }


class StarFitInfo(Mapping[str, Any]):
    """The report on one star of many, which costs nothing until it is read."""

    __slots__ = ("_fits", "_index")

    def __init__(self, fits: Records, index: int) -> None:
        self._fits, self._index = fits, index

    def _as_dict(self) -> dict[str, Any]:
        fit = self._fits[self._index]
        converged = bool(fit["converged"] and fit["status"] == FitStatus.GOOD)
        return fit_info(fit, converged, fit["covariance"].copy(), fit["internal_covariance"].copy())

    def __getitem__(self, key: str) -> Any:
        return self._as_dict()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._as_dict())

    def __len__(self) -> int:
        return len(self._as_dict())

    def __repr__(self) -> str:
        return repr(self._as_dict())

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (self._as_dict(),)
