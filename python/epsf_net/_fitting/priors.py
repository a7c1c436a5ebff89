"""A model's parameters, and a fitter's priors on them, as the core's settings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epsf_net._base.types import Array

STAR_PARAMETERS = ("flux", "x_0", "y_0")

# Models of groups of stars add a number to each name.
_ROLE_PATTERNS = (r"flux(_\d+)*", r"x_(0|mean)(_\d+)*", r"y_(0|mean)(_\d+)*")
_ROLE_ATTRIBUTES = ("flux_name", "x_name", "y_name")
_KINDS = {0: "flux", 1: "position", 2: "position", None: "other"}


@dataclass(frozen=True)
class Priors:
    """The defaults give plain least squares, as photutils fits."""

    max_evaluations: int
    log_flux: bool = False
    keeps_unconverged: bool = True
    relative_flux_sigma: float = np.inf
    pixel_sigma: float = np.inf
    mean: Array | None = None
    sigma: Array | None = None

    def settings(self, model: Any = None) -> dict[str, Any]:
        """The settings for fitting a model, or a star with nothing fixed or bounded."""
        names = STAR_PARAMETERS if model is None else model.param_names
        roles = [_role(name, model) for name in names]
        means = _for_each_parameter("prior_mean", self.mean, roles)
        sigmas = _for_each_parameter("prior_sigma", self.sigma, roles)
        return {
            "log_flux": self.log_flux,
            "keeps_unconverged": self.keeps_unconverged,
            "relative_flux_sigma": self.relative_flux_sigma,
            "pixel_sigma": self.pixel_sigma,
            "max_evaluations": self.max_evaluations,
            "parameters": [
                (_KINDS[role], is_fixed(model, name), *bounds(model, name), mean, sigma)
                for name, role, mean, sigma in zip(names, roles, means, sigmas)
            ],
        }


def is_fixed(model: Any, name: str) -> bool:
    return model is not None and bool(getattr(model, name).fixed or getattr(model, name).tied)


def bounds(model: Any, name: str) -> tuple[float, float]:
    lower, upper = (None, None) if model is None else getattr(model, name).bounds
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def _role(name: str, model: Any) -> int | None:
    """0 for a flux, 1 for an x, 2 for a y, and None for anything else."""
    for role, (pattern, attribute) in enumerate(zip(_ROLE_PATTERNS, _ROLE_ATTRIBUTES)):
        # photutils' make_psf_model says which parameters these are.
        stated = getattr(model, attribute, None)
        if name == stated if stated else re.fullmatch(pattern, name):
            return role
    return 0 if name == "amplitude" else None


def _for_each_parameter(name: str, given: Array | None, roles: Sequence[int | None]) -> list[float]:
    if given is None:
        return [np.nan] * len(roles)
    if len(given) == len(STAR_PARAMETERS):
        return [np.nan if role is None else float(given[role]) for role in roles]
    if len(given) != len(roles):
        raise ValueError(
            f"{name} has {len(given)} values. Give three, as (flux, x, y), or one for each of the "
            f"model's {len(roles)} parameters."
        )
    return [float(value) for value in given]
