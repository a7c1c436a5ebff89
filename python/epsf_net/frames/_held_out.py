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

from .. import _profile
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
    """`build` gives an ePSF from stars. All the views of a star are in one fold."""
    members, flat = [*stars], FlatStars(stars)
    if len(members) < 2 * FOLDS:
        raise ValueError(f"it takes {2 * FOLDS} stars to hold some out, and there are {len(members)}")
    models, start = [], time.perf_counter()
    for fold in range(FOLDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            models.append(build(_copied([m for k, m in enumerate(members) if k % FOLDS != fold])))
    seconds = (time.perf_counter() - start) / FOLDS
    sizes = [len(getattr(member, "all_stars", [member])) for member in members]
    folds = np.repeat(np.arange(len(members)) % FOLDS, sizes).tolist()
    forms = [_profile.forms_for(model, flat) for model in models]
    chosen = [forms[fold][view] for view, fold in enumerate(folds)]
    return HeldOut(validate_each(flat, chosen, models[0].oversampling), seconds)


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
