"""An ePSF builder, judged on stars that it did not see."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epsf_net._diagnostics.folds import FOLDS, build_without_each
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net._diagnostics.validate import validate_each
from epsf_net._fitting.fit_stars import in_seeing_of
from epsf_net._models import conversion
from epsf_net._stars.flat import FlatStars


@dataclass(frozen=True)
class HeldOut:
    """Each star fitted with the ePSF of the other folds, and the mean time of those builds."""

    validation: Validation
    seconds: float


def judge(builder: Callable[[Any], Any], stars: Any) -> HeldOut:
    start = time.perf_counter()
    models, folds = build_without_each(builder, stars)
    seconds = (time.perf_counter() - start) / FOLDS
    return HeldOut(validated(models, folds, FlatStars(stars)), seconds)


def validated(models: list[Any], choices: Any, stars: FlatStars) -> Validation:
    """Each view is fitted with its choice of the models, in its frame's seeing."""
    fields, places = (
        [conversion.native_field(model, stars.extent) for model in models],
        stars.places,
    )
    chosen = np.empty(len(places), object)
    for frame in np.unique(stars.frames):
        members = np.flatnonzero(stars.frames == frame)
        image, error = _pasted([stars.views[k] for k in members], stars.extent)
        for choice, field in enumerate(fields):
            others = members[choices[members] != choice] if len(fields) > 1 else members
            chosen[members[choices[members] == choice]] = in_seeing_of(
                field, image, error, places[others]
            )
    return validate_each(stars, [*chosen], models[0])


def _pasted(views: list[Any], shape: tuple[int, ...]) -> tuple[Any, Any]:
    """A frame's pixels and errors, as far as its cutouts have them."""
    image, error = np.zeros((2, *shape))
    for view in views:
        box = tuple(
            slice(first, first + size) for first, size in zip(view.origin[::-1], view.shape)
        )
        image[box] = view.data
        error[box] = 1 / np.where(view.weights > 0, view.weights, np.inf)
    return image, error
