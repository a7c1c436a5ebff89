"""ePSFs built without each part of the stars, so that those stars can test them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from photutils.psf import EPSFStars

from epsf_net._base.types import Integers, TabulatedPSF
from epsf_net._building.results import EPSFBuildResults
from epsf_net._native.diagnostics import assign_folds
from epsf_net._stars.containers import Star, copied, views_of

# Our builder or photutils'. The first item of the result is the ePSF.
Builder: TypeAlias = Callable[[EPSFStars], EPSFBuildResults | tuple[TabulatedPSF, EPSFStars]]


def build_quietly(builder: Builder, stars: Iterable[Star]) -> TabulatedPSF:
    """An ePSF that is about to be judged, so that the builder's own warnings would add nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return builder(copied(stars))[0]


def folds_of(stars: Iterable[Star]) -> Integers:
    """The fold of each view. All the views of a star are in one."""
    counts = [len(views_of(star)) for star in stars]
    return np.repeat(assign_folds(len(counts)), counts)


def build_without_each(
    builder: Builder, stars: Iterable[Star]
) -> tuple[list[TabulatedPSF], Integers]:
    """An ePSF for each fold, and the fold of each view."""
    members = [*stars]
    folds = assign_folds(len(members))
    models = [
        build_quietly(builder, (star for star, own in zip(members, folds) if own != fold))
        for fold in np.unique(folds)
    ]
    return models, folds_of(members)
