"""The stars that every frame of a run is measured at."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from epsf_net._base.types import Array, Records
from epsf_net.frames._frame import warn
from epsf_net.frames._linking import Links, Survey, placed_among
from epsf_net.frames._registration import Placement

_APERTURE_FWHMS = 1.5


@dataclass(frozen=True, eq=False)
class StarList:
    """It is plain data, so that a run that is started again has the very same one.

    `anchors` has each sampled frame's name, number, link and WCS, for frames that have no WCS.
    """

    table: Records
    places: Array
    anchors: list[list[Any]]
    radius: float

    @classmethod
    def of(cls, links: Links, numbers: list[int], radius: float | None, is_whole: bool) -> StarList:
        """`is_whole` says that the links are of all the frames, and not of a sample."""
        stars = links.stars
        is_listed = np.asarray(stars["listed"]) & links._has_catalogue
        missing = np.count_nonzero(is_listed & (stars["frames"] == 0))
        if missing and missing == is_listed.sum() and is_whole:
            raise ValueError("No star of the catalogue is in any frame. Check its positions.")
        if missing:
            warn(f"{missing} of the catalogue's {is_listed.sum()} stars are outside the frames.")
        is_star = is_listed | np.asarray(stars["detections"] >= np.minimum(stars["frames"], 2))
        headers = [wcs.to_header_string(relax=True) for wcs in links.wcs]
        anchors = zip(
            links.frames["name"].tolist(), numbers, links.frames["link"].tolist(), headers
        )
        usual = max(_APERTURE_FWHMS * float(np.median(links.frames["fwhm"])), 2)
        return cls(
            stars[is_star].as_array(),
            links._places[is_star],
            [*map(list, anchors)],
            radius or usual,
        )

    @classmethod
    def from_arrays(cls, arrays: Any) -> StarList:
        return cls(arrays["table"], arrays["places"], *json.loads(str(arrays["rest"])))

    def arrays(self) -> dict[str, Any]:
        return {
            "table": self.table,
            "places": self.places,
            "rest": json.dumps([self.anchors, self.radius]),
        }

    def place(self, survey: Survey, number: int) -> Placement:
        own = next((anchor for anchor in self.anchors if anchor[0] == survey.name), None)
        if own is not None and survey.sighting.wcs is None:
            wcs = _wcs(own[3])
            return Placement(wcs, wcs, own[2])
        nearest = min(self.anchors, key=lambda anchor: abs(anchor[1] - number))
        anchors = (_wcs(anchor[3]) for anchor in (nearest, self.anchors[0]))
        return placed_among(survey, self._brightest_first, anchors, number)

    @cached_property
    def _brightest_first(self) -> Array:
        result: Array = self.places[np.argsort(-self.table["flux"], kind="stable")]
        return result


def _wcs(header: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(fits.Header.fromstring(header))
