"""The stars that every frame of a run is measured at."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Mask, Records
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link import coordinates, registration
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.registration import Placement

# An aperture of this radius in FWHM holds nearly all of a star's core.
_APERTURE_FWHMS = 1.5
# In a smaller radius than this, in pixels, the sum depends strongly on pixel phase.
_LEAST_APERTURE = 2


@dataclass(frozen=True)
class Anchor:
    """A frame that the stars were listed from. Frames with no WCS are placed by it.

    `depth` is the number of frames in the deep search that it was part of, or 0.
    """

    name: str
    number: int
    link: str
    header: str
    chip: str | None
    depth: int

    def wcs(self) -> WCS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return WCS(fits.Header.fromstring(self.header))


@dataclass(frozen=True, eq=False)
class StarList:
    """It is plain data, so that a run that is started again has the very same one.

    `table` has the columns of the links' stars, the catalogue's ``mag``, and the ``axes`` of the
    frame that ``x`` and ``y`` are in, as `coordinates.pixel_axes` gives them.
    """

    table: Records
    places: Array
    anchors: list[Anchor]
    aperture_radius: float
    defects: Defects

    @classmethod
    def of(
        cls,
        links: Links,
        sample: dict[int, Detections],
        depths: dict[int, int],
        defects: Defects,
        aperture_radius: float | None,
        is_whole: bool,
        catalogue: Table | None,
    ) -> StarList:
        """`sample` has the linked frames, by their numbers. `is_whole` says that they are all.

        `depths` has that of each frame that was searched, by its row in the links.
        """
        stars = links.stars
        is_listed = np.asarray(stars["listed"]) & links._has_catalogue
        _check_coverage(stars[is_listed], is_whole)
        is_target = np.asarray(stars["target"]) > 0
        _check_targets(stars[is_target], is_whole)
        is_star = is_listed | are_confirmed(stars) | (stars["is_deep"] & (stars["frames"] > 0))
        is_star |= is_target
        anchors = [
            Anchor(
                name=frame.name,
                number=number,
                link=str(links.frames["link"][row]),
                header=links.wcs[row].to_header_string(relax=True),
                chip=frame.chip,
                depth=depths.get(row, 0),
            )
            for row, (number, frame) in enumerate(sample.items())
        ]
        if aperture_radius is None:
            fwhm = float(np.median(links.frames["fwhm"]))
            aperture_radius = max(_APERTURE_FWHMS * fwhm, _LEAST_APERTURE)
        stars = stars.copy(copy_data=False)
        # A star that the search found just outside every frame is fitted only as a neighbour.
        stars["listed"] = stars["listed"] & (is_listed | _are_on_a_frame(links) | ~stars["is_deep"])
        stars["listed"] |= is_target
        stars["axes"] = _axes_of(links)
        stars["mag"] = np.nan
        if catalogue is not None and "mag" in catalogue.colnames:
            stars["mag"][is_listed] = catalogue["mag"]
        table = stars[is_star].as_array()
        return cls(table, links._places[is_star], anchors, aperture_radius, defects)

    @property
    def depth(self) -> int:
        """The most frames that were searched together, or 0."""
        return max((anchor.depth for anchor in self.anchors), default=0)

    def depth_of(self, name: str) -> int:
        """The depth of the frame with some name, as `Anchor` has it."""
        return next((anchor.depth for anchor in self.anchors if anchor.name == name), 0)

    def place(self, frame: Detections, number: int) -> Placement:
        """The place among these stars of the run's frame with some number."""
        if frame.wcs is None:
            for anchor in self.anchors:
                if anchor.name == frame.name:
                    wcs = anchor.wcs()
                    return Placement(wcs, wcs, anchor.link)
        alike = [anchor for anchor in self.anchors if anchor.chip == frame.chip] or self.anchors
        nearest = min(alike, key=lambda anchor: abs(anchor.number - number))
        anchors = (anchor.wcs() for anchor in (nearest, alike[0]))
        return registration.place(frame, self._brightest_first, anchors, number)

    @cached_property
    def _brightest_first(self) -> Array:
        """Only stars that one frame shows. Fainter ones would only add matches by chance."""
        order = np.argsort(-self.table["flux"], kind="stable")
        places: Array = self.places[order[self.table["detections"][order] > 0]]
        return places


def _are_on_a_frame(links: Links) -> Mask:
    is_on = np.zeros(len(links.stars), bool)
    for wcs, shape in zip(links.wcs, links._shapes):
        pixels = coordinates.to_pixels(wcs, links._places[~is_on], shape)
        is_on[~is_on] = coordinates.are_inside(pixels, shape)
    return is_on


def are_confirmed(stars: Table) -> Mask:
    """Whether each star was detected in two frames, or in the only one that covers it."""
    return np.asarray(stars["detections"] >= np.minimum(stars["frames"], 2))


def _axes_of(links: Links) -> Array:
    """Each star's axes are those of the first frame that covers it."""
    axes = np.full((len(links.stars), 2, 3), np.nan)
    for wcs, shape in zip(links.wcs, links._shapes):
        due = np.flatnonzero(np.isnan(axes[:, 0, 0]))
        pixels = coordinates.to_pixels(wcs, links._places[due], shape)
        is_inside = coordinates.are_inside(pixels, shape, margin=-1)
        axes[due[is_inside]] = coordinates.pixel_axes(wcs, pixels[is_inside])
    return axes


def _check_targets(targets: Table, is_whole: bool) -> None:
    for number in targets["target"][targets["frames"] == 0]:
        if is_whole:
            raise BadInputError(f"Target {number} is in no frame. Check its position.")
        warn(f"Target {number} is outside the frames that the stars were listed from.")


def _check_coverage(listed: Table, is_whole: bool) -> None:
    missing = np.count_nonzero(listed["frames"] == 0)
    if not missing:
        return
    if missing == len(listed) and is_whole:
        raise BadInputError("No star of the catalogue is in any frame. Check its positions.")
    warn(f"{missing} of the catalogue's {len(listed)} stars are outside the frames.")
