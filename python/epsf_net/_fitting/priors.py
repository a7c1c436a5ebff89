"""A model's parameters, and a fitter's priors on them, as the core's settings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.modeling import Model

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array
from epsf_net._models.profile import STAR_PARAMETERS
from epsf_net._native.enums import ParameterKind
from epsf_net._native.fitting import FitParameter, FitSettings


class _Role(NamedTuple):
    """What a parameter means for a star.

    `place` is its place in (flux, x, y). photutils' make_psf_model gives its name in `attribute`.
    Otherwise its name matches `pattern`: a model of a group of stars adds a number to each name.
    """

    place: int
    kind: ParameterKind
    attribute: str
    pattern: str


_FLUX = _Role(0, ParameterKind.FLUX, "flux_name", r"flux(_\d+)*")
_X = _Role(1, ParameterKind.POSITION, "x_name", r"x_(0|mean)(_\d+)*")
_Y = _Role(2, ParameterKind.POSITION, "y_name", r"y_(0|mean)(_\d+)*")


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

    def settings(self, model: Model | None = None) -> FitSettings:
        """The settings for fitting a model, or else a star with nothing fixed or bounded."""
        names = STAR_PARAMETERS if model is None else model.param_names
        roles = [_role(name, model) for name in names]
        means = _for_each_parameter("prior_mean", self.mean, roles)
        sigmas = _for_each_parameter("prior_sigma", self.sigma, roles)
        parameters = []
        for name, role, mean, sigma in zip(names, roles, means, sigmas):
            kind = ParameterKind.OTHER if role is None else role.kind
            lower, upper = bounds(model, name)
            parameters.append(FitParameter(kind, is_fixed(model, name), lower, upper, mean, sigma))
        return FitSettings(
            log_flux=self.log_flux,
            keeps_unconverged=self.keeps_unconverged,
            relative_flux_sigma=self.relative_flux_sigma,
            pixel_sigma=self.pixel_sigma,
            max_evaluations=self.max_evaluations,
            parameters=parameters,
        )


def is_fixed(model: Model | None, name: str) -> bool:
    return model is not None and bool(getattr(model, name).fixed or getattr(model, name).tied)


def bounds(model: Model | None, name: str) -> tuple[float, float]:
    lower, upper = (None, None) if model is None else getattr(model, name).bounds
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def _role(name: str, model: Model | None) -> _Role | None:
    for role in (_FLUX, _X, _Y):
        stated = getattr(model, role.attribute, None)
        has_role = name == stated if stated else re.fullmatch(role.pattern, name)
        if has_role:
            return role
    return _FLUX if name == "amplitude" else None


def _for_each_parameter(
    name: str, given: Array | None, roles: Sequence[_Role | None]
) -> list[float]:
    """A prior's value for each parameter. NaN leaves it to the default."""
    if given is None:
        return [np.nan] * len(roles)
    if len(given) == len(STAR_PARAMETERS):
        return [np.nan if role is None else float(given[role.place]) for role in roles]
    if len(given) != len(roles):
        raise BadInputError(
            f"{name} has {len(given)} values. Give three, as (flux, x, y), or one for each of the "
            f"model's {len(roles)} parameters."
        )
    return [float(value) for value in given]
