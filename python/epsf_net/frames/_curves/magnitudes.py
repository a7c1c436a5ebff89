"""The zero point of a run's magnitudes, and the words that say where it came from."""

from __future__ import annotations

import dataclasses
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array
from epsf_net.frames._curves import aperture_correction
from epsf_net.frames._curves.averages import clipped_mean
from epsf_net.frames._io.messages import counted
from epsf_net.frames._run.measurement import FLAGGED_CADENCE, FORCED, ApertureRatio, FrameDetails

# A small change of flux, as a fraction, is this many times as large in magnitudes.
MAGNITUDES_PER_FRACTION = 2.5 / np.log(10)

# A standard must have an error under this, in magnitudes, beyond which noise biases a logarithm.
_LARGEST_ERROR = 0.2
# No standard is trusted to better than this, so that the brightest does not rule alone.
_FLOOR = 0.005
# An ePSF's flux is within about this of the total, so a rougher correction would only add noise.
_ROUGHEST_CORRECTION = 0.05


@dataclass(frozen=True)
class ZeroPoint:
    """The magnitude of a flux of 1 on the light curves' scale. `origin` is a phrase for a note."""

    value: float
    error: float | None
    source: str
    system: str
    origin: str


_INSTRUMENTAL = ZeroPoint(0.0, None, "none", "instrumental", "")


def magnitudes(fluxes: Array) -> Array:
    """Instrumental ones. A flux that is not positive has none."""
    result: Array = -2.5 * np.log10(np.where(fluxes > 0, fluxes, np.nan))
    return result


@dataclass(frozen=True)
class Calibration:
    """What a run's frames say of its zero point. Either may be unknown."""

    header: ZeroPoint | None
    aperture: ApertureRatio | None

    @classmethod
    def of(cls, frames: Sequence[FrameDetails], scales: Array) -> Calibration:
        ratios = [frame.aperture_ratio for frame in frames if frame.aperture_ratio is not None]
        aperture = aperture_correction.of_run(ratios) if ratios else None
        return cls(_from_headers(frames, scales), aperture)

    def to_stored(self) -> str:
        return json.dumps(dataclasses.astuple(self))

    @classmethod
    def from_stored(cls, text: str) -> Calibration:
        header, aperture = json.loads(text)
        return cls(header and ZeroPoint(*header), aperture and ApertureRatio(*aperture))

    def apply(self, stars: Table, listed_magnitudes: Array) -> None:
        """Move a table's instrumental ``mag`` to the best zero point, and say which in its meta."""
        zero = _from_catalogue(stars, listed_magnitudes) or self.header or _INSTRUMENTAL
        correction = _Correction.of(self.aperture, zero)
        value = zero.value
        error = zero.error
        if correction is not None and correction.is_applied:
            value += correction.value
            error = float(np.hypot(error or 0, correction.error))
        stars["mag"] += value

        # A FITS header holds no NaN, and no key of over eight letters.
        stars.meta |= {"zp": value, "zp_from": zero.source, "system": zero.system}
        if error is not None:
            stars.meta["zp_err"] = error
        if correction is not None:
            stars.meta |= {
                "apcor": correction.value,
                "apc_err": correction.error,
                "apc_rad": correction.radius,
                "apc_used": correction.is_applied,
            }
        notes = [_zero_point_note(zero, value, error), _correction_note(correction, zero)]
        if zero.source != "catalogue" and np.isfinite(listed_magnitudes).any():
            notes.append("No star with a magnitude in the catalogue is clean and bright enough.")
        stars.meta["notes"] = notes


@dataclass(frozen=True)
class _Correction:
    """What to add to the ePSF's magnitudes, for those of a large aperture."""

    value: float
    error: float
    radius: float
    is_applied: bool

    @classmethod
    def of(cls, aperture: ApertureRatio | None, zero: ZeroPoint) -> _Correction | None:
        if aperture is None:
            return None
        error = float(MAGNITUDES_PER_FRACTION * aperture.error / aperture.ratio)
        is_applied = zero.source == "header" and error < _ROUGHEST_CORRECTION
        return cls(float(-2.5 * np.log10(aperture.ratio)), error, aperture.radius, is_applied)


def _from_headers(frames: Sequence[FrameDetails], scales: Array) -> ZeroPoint | None:
    """The median over the frames that have the commonest kind of zero point."""
    stated = [(frame.zero_point, scale) for frame, scale in zip(frames, scales)]
    known = [(zero, scale) for zero, scale in stated if zero is not None]
    if not known:
        return None
    system, source = Counter((zero.system, zero.source) for zero, _ in known).most_common(1)[0][0]
    values = [zero.value - 2.5 * np.log10(scale) for zero, scale in known if zero.source == source]
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return ZeroPoint(float(np.median(values)), error, "header", system, f"the header's {source}")


def _from_catalogue(stars: Table, listed_magnitudes: Array) -> ZeroPoint | None:
    differences = listed_magnitudes - np.asarray(stars["mag"])
    errors = np.asarray(stars["mag_err"])
    is_clean = np.asarray(stars["flags"]) & ~(FORCED | FLAGGED_CADENCE) == 0
    is_standard = np.isfinite(differences) & (errors < _LARGEST_ERROR) & is_clean
    if not is_standard.any():
        return None
    mean = clipped_mean(differences[is_standard], np.hypot(errors[is_standard], _FLOOR))
    origin = f"{counted(mean.used, 'star')} of the catalogue, with no term for colour"
    return ZeroPoint(mean.value, mean.error, "catalogue", "catalogue", origin)


def _zero_point_note(zero: ZeroPoint, value: float, error: float | None) -> str:
    if zero is _INSTRUMENTAL:
        return (
            "Magnitudes are instrumental, -2.5 log10(flux): neither a catalogue nor a header "
            "gives a zero point."
        )
    number = f"{value:.3f}" if error is None else f"{value:.3f} +/- {error:.3f}"
    systems = {"catalogue": "the catalogue's system", "unstated": "a system that is not stated"}
    system = systems.get(zero.system, f"the {zero.system} system")
    return f"Magnitudes are in {system}. Their zero point is {number}, from {zero.origin}."


def _correction_note(correction: _Correction | None, zero: ZeroPoint) -> str:
    if correction is None:
        return "No aperture correction is applied: too few stars are bright and clean."
    if correction.is_applied:
        use = "It is included in the zero point. Light beyond that radius is not."
    elif zero.source == "header":
        use = "It is too rough to be applied."
    elif zero.source == "catalogue":
        use = "It is not applied, since the catalogue's zero point has no need of it."
    else:
        use = "It is not applied."
    return (
        f"The aperture correction to a radius of {correction.radius:g} pixels is "
        f"{correction.value:+.3f} +/- {correction.error:.3f} mag. {use}"
    )
