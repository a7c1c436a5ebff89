"""ePSFs built without each part of the stars, so that those stars can test them."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from photutils.psf import EPSFStars

FOLDS = 3


def build_without_each(builder: Callable[[Any], Any], stars: Any) -> tuple[list[Any], Any]:
    """An ePSF for each fold, and the fold of each view. All the views of a star are in one."""
    members = [*stars]
    if len(members) < 2 * FOLDS:
        raise ValueError(
            f"it takes {2 * FOLDS} stars to hold some out, and there are {len(members)}"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parts = ([m for k, m in enumerate(members) if k % FOLDS != fold] for fold in range(FOLDS))
        models = [builder(copied(part))[0] for part in parts]
    sizes = [len(getattr(member, "all_stars", [member])) for member in members]
    return models, np.repeat(np.arange(len(members)) % FOLDS, sizes)


def copied(members: Any) -> Any:
    """photutils 1.6 changes the stars that it is given, though not their pixels."""
    return EPSFStars(
        [
            type(member)([*map(copy.copy, member.all_stars)])
            if hasattr(member, "all_stars")
            else copy.copy(member)
            for member in members
        ]
    )
