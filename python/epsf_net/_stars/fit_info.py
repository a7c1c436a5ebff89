"""The report of one fit, with the keys that astropy and photutils look for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from epsf_net._base.types import Array, FitInfoValue, Records
from epsf_net._native.enums import FitStatus


def fit_info(
    *,
    converged: bool,
    evaluations: int,
    chi_square: float,
    qfit: float,
    covariance: Array,
    internal_covariance: Array,
) -> dict[str, FitInfoValue]:
    """The covariances are those of the free parameters."""
    is_decided = bool(np.isfinite(covariance).all())
    return {
        "success": converged,
        "status": int(converged),
        "ierr": int(converged),
        "message": "The fit converged." if converged else "The fit did not converge.",
        "nfev": evaluations,
        "chi_square": chi_square,
        "qfit": qfit,
        "param_cov": covariance if is_decided else None,
        "param_cov_internal": internal_covariance if is_decided else None,
    }


class StarFitInfo(Mapping[str, FitInfoValue]):
    """The report on one star of many, which costs nothing until it is read."""

    __slots__ = ("_fits", "_index")

    def __init__(self, fits: Records, index: int) -> None:
        self._fits = fits
        self._index = index

    def _as_dict(self) -> dict[str, FitInfoValue]:
        fit = self._fits[self._index]
        return fit_info(
            converged=bool(fit["converged"] and fit["status"] == FitStatus.GOOD),
            evaluations=int(fit["evaluations"]),
            chi_square=float(fit["chi_square"]),
            qfit=float(fit["qfit"]),
            covariance=fit["covariance"].copy(),
            internal_covariance=fit["internal_covariance"].copy(),
        )

    def __getitem__(self, key: str) -> FitInfoValue:
        return self._as_dict()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._as_dict())

    def __len__(self) -> int:
        return len(self._as_dict())

    def __repr__(self) -> str:
        return repr(self._as_dict())

    def __reduce__(self) -> tuple[type, tuple[dict[str, FitInfoValue]]]:
        return dict, (self._as_dict(),)
