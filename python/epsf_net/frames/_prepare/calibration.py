"""Bias, dark and flat: (raw - B - D) / F."""

from __future__ import annotations

import dataclasses

import astropy.units as u
import numpy as np
from astropy.nddata import CCDData
from astropy.stats import mad_std

from epsf_net._base import extras
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Pixels
from epsf_net.frames._io.frame import (
    Frame,
    FrameLike,
    FrameReference,
    Frames,
    UnusableFrameError,
    bad_pixels,
)
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.reading import as_frame
from epsf_net.frames._prepare import marks
from epsf_net.frames._prepare.combining import combine, require_same_shape

# A pixel with less of the flat's median response is dead.
_LEAST_RESPONSE = 0.1
# Exposures that differ by less than this fraction count as equal.
_SAME_EXPOSURE = 0.01
# A flat whose median is under this has been normalised. A raw one has thousands of counts.
_MOST_NORMALISED = 2
# A dark that is under this fraction of the bias's level cannot have the bias in it...
_BELOW_BIAS = 0.5
# ...if that level is this many times the bias's scatter, and so is not about zero.
_CLEAR_OF_ZERO = 3


def make_masters(
    *,
    bias: Frames | None = None,
    dark: Frames | None = None,
    flat: Frames | None = None,
    chip: str | None = None,
) -> dict[str, Frame]:
    """Combine calibration frames, by their mean with outliers clipped.

    Parameters
    ----------
    bias, dark, flat : frame or list of frames, optional
        The frames of each kind, or a folder of them. The darks are scaled to one exposure. Raw
        flats are calibrated with the bias and the dark, and all are scaled to a median of 1.
        What has been calibrated already is used as it is.
    chip : str, optional
        Which chip to take from files that have several, as `Frame.chip` names it.

    Returns
    -------
    dict of Frame
        The masters, as keyword arguments for `calibrate`. Without a bias, a raw dark still has it.
    """
    masters: dict[str, Frame] = {}
    if biases := _read(bias, "a bias", chip):
        masters["bias"] = combine("the master bias", biases, [1.0] * len(biases))
    if darks := _read(dark, "a dark", chip):
        masters["dark"] = _master_dark(darks, masters.get("bias"))
    if flats := _read(flat, "a flat", chip):
        flats = [each if _is_finished(each) else _calibrated(each, masters) for each in flats]
        masters["flat"] = combine("the master flat", flats, [*map(_flat_scale, flats)])
    return masters


def calibrate(
    frame: FrameLike,
    *,
    bias: FrameLike | None = None,
    dark: FrameLike | None = None,
    flat: FrameLike | None = None,
) -> Frame:
    """Subtract a master bias and dark from a frame, and divide it by a master flat.

    Parameters
    ----------
    frame : Frame
        The raw frame. A step that its header records as done is left out, with a warning.
    bias, dark, flat : Frame, optional
        As `make_masters` gives them. A dark that has no bias in it is scaled to the frame's
        exposure. Any other cannot be, and a different exposure draws a warning.

    Returns
    -------
    Frame
        Pixels that are bad in a master, or dead in the flat, are masked.
    """
    masters = {
        kind: _in_counts(as_frame(master, f"the master {kind}"))
        for kind, master in {"bias": bias, "dark": dark, "flat": flat}.items()
        if master is not None
    }
    return _calibrated(as_frame(frame), masters)


def _calibrated(raw: Frame, given: dict[str, Frame]) -> Frame:
    if not given:
        return raw
    done = marks.steps_done(raw)
    is_dark_pure = "bias" in given or ("dark" in given and _lacks_bias(given["dark"]))
    masters = _still_due(given, done, is_dark_pure)
    if not masters:
        return raw
    ccdproc = extras.load("ccdproc", "Calibration")
    mask = bad_pixels(raw)
    for master in masters.values():
        require_same_shape(raw, master)
        mask |= bad_pixels(master)

    # The masters are in counts, and the frame keeps its own unit.
    unit = marks.counts_per_unit(raw)
    image = _as_ccd(raw.data - marks.pedestal(raw))
    error = raw.error
    if "bias" in masters:
        image = ccdproc.subtract_bias(image, _as_ccd(masters["bias"].data / unit))
        done.add("bias")
    if "dark" in masters:
        ratio = _exposure_ratio(raw, masters["dark"], can_scale=is_dark_pure)
        image = ccdproc.subtract_dark(
            image,
            _as_ccd(masters["dark"].data / unit),
            scale=True,
            dark_exposure=1 * u.s,
            data_exposure=ratio * u.s,
        )
        if is_dark_pure and "bias" not in done:
            warn("The dark has no bias in it, so the frames keep theirs. Give `bias` too.")
        else:
            done.add("dark")
    if "flat" in masters:
        response = masters["flat"].data / np.nanmedian(masters["flat"].data)
        mask |= ~(response > _LEAST_RESPONSE)
        response = np.where(mask, 1, response)
        image = ccdproc.flat_correct(image, _as_ccd(response), norm_value=1)
        error = None if error is None else error / response
        done.add("flat")
    return dataclasses.replace(
        raw,
        data=image.data.astype(raw.data.dtype),
        error=error,
        mask=mask,
        header=marks.marked(raw.header, done),
        flat_fielded=True if "flat" in done else raw.flat_fielded,
    )


def _still_due(
    masters: dict[str, Frame], done: set[marks.Step], is_dark_pure: bool
) -> dict[str, Frame]:
    """The masters that a frame has not had. Nothing can be subtracted after a flat."""
    due = {kind: masters[kind] for kind in masters if kind not in done and "flat" not in done}
    if "bias" in done and not is_dark_pure:
        # The bias in that dark would be subtracted for a second time.
        due.pop("dark", None)
    if unused := [kind for kind in masters if kind not in due]:
        warn(
            "Frames whose headers say that they are calibrated already do not get the "
            f"{' or the '.join(unused)} that was given."
        )
    return due


def _read(sources: Frames | None, name: str, chip: str | None) -> list[Frame]:
    """Calibration frames in counts. Of a file with several chips, only one is read."""
    if sources is None:
        return []
    listed = list_frames(sources)
    chips = [*dict.fromkeys(each for each in map(chip_of, listed) if each is not None)]
    if chips and chip is None:
        chip = chips[0]
        if len(chips) > 1:
            warn(f"Of the {len(chips)} chips of {name}, only the first is used.")
    if chips and chip not in chips:
        raise BadInputError(
            f"The frames have a chip {chip}, but {name} has only {' and '.join(chips)}."
        )
    chosen = [source for source in listed if chip_of(source) in (None, chip)]
    return [_in_counts(as_frame(source, name)) for source in chosen]


def chip_of(source: FrameLike) -> str | None:
    """The chip of an item from `list_frames`, as far as it is known without reading it."""
    return source.chip if isinstance(source, (Frame, FrameReference)) else None


def _in_counts(frame: Frame) -> Frame:
    """A calibration frame without the pedestal or the scale that some programs give theirs."""
    unit = marks.counts_per_unit(frame)
    pedestal = marks.pedestal(frame)
    if unit == 1 and not pedestal:
        return frame
    header = marks.marked({}, marks.steps_done(frame))
    return dataclasses.replace(frame, data=unit * (frame.data - pedestal), header=header)


def _is_finished(flat: Frame) -> bool:
    return bool(marks.steps_done(flat) or np.nanmedian(flat.data) < _MOST_NORMALISED)


def _lacks_bias(dark: Frame, bias: Frame | None = None) -> bool:
    """Its header may say so, or its level show it."""
    if "bias" in marks.steps_done(dark):
        return True
    if bias is None:
        return False
    level = np.nanmedian(bias.data)
    is_clear = level > _CLEAR_OF_ZERO * mad_std(bias.data, ignore_nan=True)
    return bool(is_clear and np.nanmedian(dark.data) < _BELOW_BIAS * level)


def _master_dark(darks: list[Frame], bias: Frame | None) -> Frame:
    if bias is not None:
        darks = [
            dark if _lacks_bias(dark, bias) else _calibrated(dark, {"bias": bias}) for dark in darks
        ]
    is_pure = bias is not None or all(map(_lacks_bias, darks))
    master = combine("the master dark", darks, _dark_scales(darks, can_scale=is_pure))
    return dataclasses.replace(master, header=marks.marked({}, {"bias"})) if is_pure else master


def _as_ccd(pixels: Pixels) -> CCDData:
    return CCDData(pixels, unit=u.adu)


def _exposure_ratio(frame: Frame, dark: Frame, can_scale: bool) -> float:
    """The factor by which the dark current is greater in a frame than in a dark."""
    if frame.exposure is None or not dark.exposure:
        unknown = frame.name if frame.exposure is None else dark.name
        warn(f"The exposure of {unknown} is unknown, so the dark is not scaled.")
        return 1.0
    ratio = frame.exposure / dark.exposure
    if can_scale:
        return ratio
    if abs(ratio - 1) > _SAME_EXPOSURE:
        warn(
            f"A dark of {dark.exposure:g} s is used as it is for an exposure of "
            f"{frame.exposure:g} s. To scale it takes a bias."
        )
    return 1.0


def _dark_scales(darks: list[Frame], can_scale: bool) -> list[float]:
    """The factors that bring darks to the exposure of the first."""
    scales = [1.0]
    for dark in darks[1:]:
        ratio = _exposure_ratio(dark, darks[0], can_scale)
        if not ratio > 0:
            raise UnusableFrameError(dark.name, "it is a dark with no exposure")
        scales.append(1 / ratio)
    return scales


def _flat_scale(flat: Frame) -> float:
    """The factor that brings a flat to a median of 1."""
    level = float(np.nanmedian(flat.data))
    if not level > 0:
        raise UnusableFrameError(flat.name, "it is a flat with no light")
    return 1 / level
