"""photutils' containers of stars: what users may give, and copies of it."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TypeAlias

from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar

# One star: a single cutout, or its linked views in several frames.
Star: TypeAlias = EPSFStar | LinkedEPSFStar
Stars: TypeAlias = EPSFStars | Star | Iterable[Star]


def members_of(stars: Stars) -> list[Star]:
    """The stars as a list, checked."""
    kinds = (EPSFStar, LinkedEPSFStar)
    is_one = isinstance(stars, kinds) or not isinstance(stars, Iterable)
    members = [stars] if is_one else [*stars]
    for member in members:
        if isinstance(member, kinds):
            continue
        if isinstance(member, EPSFStars):
            raise TypeError(
                "stars must be one EPSFStars, not a sequence that holds one. Unpack it."
            )
        raise TypeError(
            "stars must hold photutils' EPSFStar or LinkedEPSFStar objects, as "
            f"photutils.psf.extract_stars makes, not {type(member).__name__}."
        )
    return members


def views_of(star: Star) -> list[EPSFStar]:
    return [star] if isinstance(star, EPSFStar) else list(star.all_stars)


def with_views(star: Star, views: list[EPSFStar]) -> Star:
    """A star of the same class, with other views."""
    return views[0] if isinstance(star, EPSFStar) else type(star)(views)


def copied(stars: Iterable[Star]) -> EPSFStars:
    """Copies that share the pixels. photutils 1.6 changes the stars that it is given."""
    return EPSFStars([with_views(star, [*map(copy.copy, views_of(star))]) for star in stars])
