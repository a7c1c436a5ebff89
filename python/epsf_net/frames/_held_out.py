"""An ePSF builder, judged on stars that it did not see."""

from __future__ import annotations

import copy
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from photutils.psf import EPSFStars

from .. import _fields
from .._fit_stars import in_seeing_of
from .._stars import FlatStars
from .._validate import validate_each
from .._validation import Validation

FOLDS = 3


@dataclass(frozen=True)
class HeldOut:
    """Each star fitted with the ePSF of the other folds, and the mean time of those builds."""

    validation: Validation
    seconds: float


def judge(build: Callable[[Any], Any], stars: Any) -> HeldOut:
    """`build` is an EPSFBuilder. All the views of a star are in one fold."""
    members, flat = [*stars], FlatStars(stars)
    if len(members) < 2 * FOLDS:
        raise ValueError(
            f"it takes {2 * FOLDS} stars to hold some out, and there are {len(members)}"
        )
    models, start = [], time.perf_counter()
    for fold in range(FOLDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            models.append(
                build(_copied([m for k, m in enumerate(members) if k % FOLDS != fold]))[0]
            )
    seconds = (time.perf_counter() - start) / FOLDS
    sizes = [len(getattr(member, "all_stars", [member])) for member in members]
    return HeldOut(
        validated(models, np.repeat(np.arange(len(members)) % FOLDS, sizes), flat), seconds
    )


def validated(models: list[Any], choices: Any, stars: FlatStars) -> Validation:
    """Each view is fitted with its choice of the models, in its frame's seeing."""
    fields, places = [_fields.native_field(model, stars.extent) for model in models], stars.places
    frames = np.unique([id(view.wcs_large) for view in stars.views], return_inverse=True)[1]
    chosen = np.empty(len(frames), object)
    for frame in range(frames.max() + 1):
        members = np.flatnonzero(frames == frame)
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


def _copied(members: list[Any]) -> Any:
    """photutils 1.6 changes the stars that it is given, though not their pixels."""
    return EPSFStars(
        [
            type(member)([*map(copy.copy, member.all_stars)])
            if hasattr(member, "all_stars")
            else copy.copy(member)
            for member in members
        ]
    )
