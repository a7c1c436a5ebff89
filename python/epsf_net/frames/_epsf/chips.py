"""A build for each chip of a camera."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from astropy.table import Table

from epsf_net._base.errors import BadInputError
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import FrameLike
from epsf_net.frames._io.messages import warn

_Build = TypeVar("_Build")


def build_each_chip(
    by_chip: dict[str | None, list[FrameLike]],
    catalogue: CatalogueLike | None,
    build: Callable[[list[FrameLike], Table | None], _Build],
) -> tuple[dict[str, _Build], dict[str, str]]:
    """The builds by chip, and why each that failed did. Files of only one chip count as chip ""."""
    stars = None if catalogue is None else read_catalogue(catalogue)
    builds = {}
    failures = {}
    for chip, sources in by_chip.items():
        try:
            builds[chip or ""] = build(sources, stars)
        except BadInputError as error:
            name = "the files of one chip" if chip is None else f"chip {chip}"
            failures[name] = str(error).rstrip(".")
        stars = _on_the_sky(stars)
    if not builds:
        name, cause = next(iter(failures.items()))
        raise BadInputError(f"No chip gave an ePSF. With {name}: {cause}.")
    for name, cause in failures.items():
        warn(f"There is no ePSF for {name}. {cause}.")
    return builds, failures


def _on_the_sky(stars: Table | None) -> Table | None:
    """A catalogue for the chips after the first, where its x and y mean nothing."""
    if stars is None or "ra" not in stars.colnames:
        return None
    return stars[[name for name in stars.colnames if name not in ("x", "y")]]
