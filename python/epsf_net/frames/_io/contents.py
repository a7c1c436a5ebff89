"""The frames that a file holds: its chips, and the planes or cadences of each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epsf_net._files.own import VERSION_KEY
from epsf_net.frames._io import headers, instruments, series, target_pixels, times
from epsf_net.frames._io.fits_file import Extension, FitsFile
from epsf_net.frames._io.frame import FrameReference, UnusableFrameError
from epsf_net.frames._io.planes import Planes


def references(
    file: FitsFile, path: str, hdu: int | str | None, plane: int | None
) -> list[FrameReference]:
    """The frames of one extension or of all, and of one plane or of all. There is at least one."""
    if file.has_primary_card(VERSION_KEY):
        raise UnusableFrameError(file.name, "it is an ePSF, and not a frame")
    planes = Planes(file)
    chips = planes.chips()
    images = chips if hdu is None else [planes.chosen(hdu)]
    if not images:
        raise UnusableFrameError(file.name, "it has no two-dimensional image")
    has_chips = len(chips) > 1 and not _are_exposures(file, chips)

    found = []
    for image in images:
        label = _label(image, file.images)
        name = f"{path}[{label}]" if len(images) > 1 else path
        numbers = _plane_numbers(file, image, plane)
        found += [
            FrameReference(
                path=path,
                name=f"{name}[plane {number}]" if len(numbers) > 1 else name,
                chip=label if has_chips else None,
                hdu=image.index,
                plane=number,
            )
            for number in numbers
        ]
    return found


def _label(image: Extension, images: list[Extension]) -> str:
    """The shortest way to name an extension, other than by its number."""
    versions = [other.version for other in images if other.name == image.name]
    if not image.name or versions.count(image.version) > 1:
        return str(image.index)
    return image.name if len(versions) == 1 else f"{image.name},{image.version}"


def _are_exposures(file: FitsFile, images: list[Extension]) -> bool:
    """Whether extensions are one chip at several times."""
    chips = [file.own_cards(image, instruments.CHIP_CARDS) for image in images]
    if any(chip != chips[0] for chip in chips):
        return False
    cards = [file.own_cards(image, times.CARDS) for image in images]
    middles = [middle.mjd for middle in map(times.middle, cards) if middle is not None]
    if len(middles) < len(images):
        return False
    # The chips of one exposure may be stamped a moment apart, but their exposures overlap.
    exposure = headers.exposure(file.keywords(images[0])) or 0
    return bool(np.diff(sorted(middles)).min() * times.DAY > exposure / 2)


def _plane_numbers(file: FitsFile, image: Extension, plane: int | None) -> Sequence[int | None]:
    if len(image.shape) == 2:
        return [None]
    header = file.keywords(image)
    if header.get("NAXIS") == 4 and "NGROUPS" in header:
        raise UnusableFrameError(file.name, "it holds raw ramps. Use the rate or cal file")
    if len(image.shape) > 3:
        raise UnusableFrameError(file.name, f"its image has {len(image.shape)} dimensions")
    count = image.shape[0]
    if plane is not None:
        if plane >= count:
            raise UnusableFrameError(file.name, f"its planes are 0 to {count - 1}, not {plane}")
        return [plane]
    if series.holds_colors(file, image, header):
        raise UnusableFrameError(
            file.name,
            f"it is a colour cube of {count} planes. Choose one with `plane`, from 0"
            + (", such as `plane=1` for green" if count == 3 else ""),
        )
    if not image.is_table:
        # A cube that is cut short fails here, and so is reported once and not for each plane.
        file.stored(image)
        return range(count)
    rows = target_pixels.rows_with_data(file, image)
    if not rows:
        raise UnusableFrameError(file.name, "none of its cadences has data")
    return rows
