"""All that a file holds of one chip, from which each of its frames is made."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from astropy.wcs import WCS

from epsf_net._base.types import Mask, Pixels
from epsf_net.frames._io import flags, series, target_pixels, uncertainties
from epsf_net.frames._io.fits_file import Extension, FitsFile, StoredImage, as_floats
from epsf_net.frames._io.frame import Frame, Keywords
from epsf_net.frames._io.planes import Planes, Role

# Areas whose median is further from 1 than this factor are in some unit, and not relative.
_MOST_RELATIVE_AREA = 2


@dataclass(frozen=True)
class Companion:
    """A plane of errors, flags or areas."""

    role: Role
    name: str
    image: StoredImage


@dataclass(frozen=True, kw_only=True)
class Chip:
    """It outlives its open file. `complaint` says why a WCS could not be read."""

    science: StoredImage
    companions: list[Companion]
    header: Keywords
    wcs: WCS | None
    complaint: str
    cadences: series.Cadences | None = None
    # These are given later, since warnings are off while a file is open.
    warnings: tuple[str, ...] = ()

    def with_role(self, *roles: Role) -> list[Companion]:
        return [each for role in roles for each in self.companions if each.role is role]


def load_chip(file: FitsFile, hdu: int) -> Chip:
    planes = Planes(file)
    image = planes.chosen(hdu)
    if image.is_table:
        return _from_table(file, image)
    header = file.keywords(image)
    cadences = None
    if len(image.shape) == 3 and not series.holds_colors(file, image, header):
        if "EFFINTTM" in header:
            # This is the length of one of JWST's integrations. EFFEXPTM is that of them all.
            header["EXPTIME"] = header["EFFINTTM"]
        cadences = series.of_cube(file, image, header)
    companions = []
    warnings = []
    for role, plane in planes.companions(image):
        name = plane.name or str(plane.index)
        if plane.shape in (image.shape, image.shape[-2:]):
            companions.append(Companion(role, name, file.stored(plane)))
        else:
            warnings.append(
                f"The extension {name} is not used, since its shape is {plane.shape} and the "
                f"image's is {image.shape}."
            )
    wcs, complaint = file.wcs(header)
    return Chip(
        science=file.stored(image),
        companions=companions,
        warnings=tuple(warnings),
        header=header,
        wcs=wcs,
        complaint=complaint,
        cadences=cadences,
    )


def _from_table(file: FitsFile, table: Extension) -> Chip:
    header = target_pixels.image_header(file, table)
    errors = file.column(table.index, "FLUX_ERR")
    companions = []
    if errors is not None and errors.shape == table.shape:
        companions.append(Companion(Role.SIGMA, "FLUX_ERR", StoredImage({}, errors)))
    wcs, complaint = file.wcs(header)
    return Chip(
        science=StoredImage({}, target_pixels.column(file, table, "FLUX")),
        companions=companions,
        header=header,
        wcs=wcs,
        complaint=complaint,
        cadences=target_pixels.cadences(file, table, header),
    )


def with_errors(frame: Frame, chip: Chip, plane: int | None) -> Frame:
    """With σ from the best plane that is filled. A pixel with no weight is masked."""
    for companion in chip.with_role(*uncertainties.POWERS):
        is_weight = companion.role in (Role.WEIGHT, Role.INVERSE_VARIANCE)
        if frame.error is not None and not is_weight:
            continue
        values = as_floats(companion.image.values(plane))
        if is_weight and np.any(values > 0):
            frame = masked(frame, ~(values > 0))
        if frame.error is None:
            error = uncertainties.sigmas(companion.role, values, frame.data, frame.gain)
            if error is not None:
                frame = masked(frame, np.isinf(error)) if np.isinf(error).any() else frame
                notes = (*frame.notes, f"Errors are from {companion.name}.")
                frame = dataclasses.replace(frame, error=error, notes=notes)
    return frame


def with_flags(frame: Frame, chip: Chip, plane: int | None, bad_bits: int | str | None) -> Frame:
    """With the bad and the saturated pixels of every plane of flags."""
    for companion in chip.with_role(Role.FLAGS):
        header = companion.image.header | chip.header
        flagged = flags.read_flags(companion.image.values(plane), header, bad_bits)
        frame = masked(frame, flagged.bad)
        saturated = frame.saturated
        if flagged.saturated is not None:
            saturated = flagged.saturated if saturated is None else saturated | flagged.saturated
        frame = dataclasses.replace(frame, saturated=saturated, notes=(*frame.notes, flagged.note))
        if frame.flat_fielded is None and flags.is_rubin(header):
            # That pipeline adds its mask as it calibrates a frame.
            frame = dataclasses.replace(frame, flat_fielded=True)
    return frame


def with_cadence(frame: Frame, cadences: series.Cadences, plane: int) -> Frame:
    """With the time, the quality and the pointing of one plane of a series."""
    time = float(cadences.times[plane])
    wcs = frame.wcs
    if wcs is not None and cadences.shifts is not None:
        wcs = wcs.deepcopy()
        wcs.wcs.crpix += cadences.shifts[plane]
        wcs.wcs.set()
    return dataclasses.replace(
        frame,
        time=time if np.isfinite(time) else None,
        time_cards=cadences.cards,
        time_scale=cadences.scale,
        quality=0 if cadences.quality is None else int(cadences.quality[plane]),
        wcs=wcs,
    )


def relative_area(chip: Chip, plane: int | None) -> Pixels | None:
    """A pixel whose area is not stated gets the usual one."""
    for companion in chip.with_role(Role.AREA):
        area = as_floats(companion.image.values(plane))
        is_stated = np.isfinite(area) & (area > 0)
        if is_stated.any():
            usual = float(np.median(area[is_stated]))
            area[~is_stated] = usual
            is_relative = 1 / _MOST_RELATIVE_AREA < usual < _MOST_RELATIVE_AREA
            return area if is_relative else area / usual
    return None


def masked(frame: Frame, bad: Mask) -> Frame:
    return dataclasses.replace(frame, mask=bad if frame.mask is None else frame.mask | bad)
