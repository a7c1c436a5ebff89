"""A header's gain, checked against the frames.

There are two measures of photon noise, and neither depends on a bias or on an ePSF. One is from
the pixels of stars. The other is the slope of the sky's variance against its level, from frame to
frame. Each gives a ratio: the photons' true variance over that which the header's gain gives.
Where no gain is stated, it counts as 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net.frames._io.frame import Frame
from epsf_net.frames._io.messages import warn
from epsf_net.frames._prepare.photon_noise import (
    PhotonNoise,
    Stamps,
    cut_stamps,
    measure_photon_noise,
)

# A header is overruled if it is wrong by this factor, which makes errors wrong by 30%...
_WRONG_FACTOR = 1.7
# ...and by this many standard errors.
_SIGMAS = 3
# A measure is used if its standard error is under this fraction of it.
_LARGEST_ERROR = 0.25
# This many stars give the gain to about 3%, and more add only time.
_ENOUGH_STARS = 300
# Through fewer frames than this, a line may pass by chance.
_LEAST_SKIES = 4
# The sky's variance must change by this fraction. It is measured to about 1%.
_LEAST_CHANGE = 0.05
# Its level must change by this many σ of a pixel. What is left of a subtracted sky changes by less.
_LEAST_LEVEL_CHANGE = 2
# The sky is smooth, so every few pixels along each axis give its median.
_SKY_STRIDE = 4


@dataclass(frozen=True)
class NoiseSample:
    """What one frame tells of its gain. The sky is in electrons, by the stated gain."""

    stamps: Stamps
    sky_level: float
    sky_variance: float
    stated: float | None
    unused_bits: int

    @classmethod
    def of(cls, frame: Frame, stars: Table) -> NoiseSample:
        assert frame.background_rms is not None
        gain = frame.gain or 1.0
        some = np.s_[::_SKY_STRIDE, ::_SKY_STRIDE]
        level = 0.0 if frame.background is None else float(np.median(frame.background[some]))
        return cls(
            stamps=cut_stamps(frame, stars),
            sky_level=gain * level,
            sky_variance=(gain * float(np.median(frame.background_rms[some]))) ** 2,
            stated=frame.gain,
            unused_bits=frame.unused_bits,
        )


@dataclass(frozen=True)
class GainCheck:
    """What a chip's stated gain is divided by, and a sentence on why. None is for no gain."""

    chip: str | None
    is_stated: bool
    ratio: float | None
    note: str

    def applies_to(self, frame: Frame) -> bool:
        return (frame.chip, frame.gain is not None) == (self.chip, self.is_stated)

    def gain_for(self, stated: float | None) -> float | None:
        return None if self.ratio is None else (stated or 1.0) / self.ratio


def check_gain(chip: str | None, samples: Sequence[NoiseSample]) -> GainCheck:
    """The samples are of one chip. Either all of them state a gain, or none does."""
    stars = measure_photon_noise(_enough_stamps(samples))
    ratio, note = _ratio_and_note(chip, samples, stars)
    return GainCheck(chip, samples[0].stated is not None, ratio, note)


def _ratio_and_note(
    chip: str | None, samples: Sequence[NoiseSample], stars: PhotonNoise | None
) -> tuple[float | None, str]:
    subject = "The gain" if chip is None else f"The gain of chip {chip}"
    stated = samples[0].stated
    if stated is None:
        ratio, source = _without_header(samples, stars)
        if ratio is None:
            return None, f"{subject} is unknown, so errors lack the stars' noise. Give `gain`."
        return ratio, f"{subject} is {1 / ratio:.3g}, {source}."
    ratio, source = _against_header(samples, stars)
    if ratio == 1:
        return ratio, f"{subject} is the header's, {stated:.3g}, {source}."
    note = f"{subject} is {stated / ratio:.3g}, and not the header's {stated:.3g}, {source}."
    warn(f"{note} Give `gain` to set it yourself.")
    return ratio, note


def _without_header(
    samples: Sequence[NoiseSample], stars: PhotonNoise | None
) -> tuple[float | None, str]:
    measured, source = _best_measure(samples, stars)
    if measured is not None:
        return measured.ratio, source
    if stars is None or not stars.ratio > 0:
        return None, ""
    # The stars give too much noise. A sky that stands on a bias gives too little.
    level = np.median([sample.sky_level for sample in samples])
    variance = np.median([sample.sky_variance for sample in samples])
    if level * stars.ratio > variance:
        return float(np.sqrt(stars.ratio * variance / level)), "roughly, by the stars and the sky"
    return stars.ratio, "roughly, by the noise in the stars"


def _against_header(samples: Sequence[NoiseSample], stars: PhotonNoise | None) -> tuple[float, str]:
    # A camera states its gain for its own counts, and then shifts them to fill 16 bits.
    bits = min(sample.unused_bits for sample in samples)
    shifted = (float(2**bits), f"since the counts are shifted by {bits} bits")
    measured, source = _best_measure(samples, stars)
    if measured is None:
        unchecked = (1.0, "but these frames could not check it")
        most = np.inf if stars is None else stars.ratio + _SIGMAS * stars.error
        return shifted if bits and 2**bits < _WRONG_FACTOR * most else unchecked
    candidates = [(1.0, f"as checked {source}"), shifted]
    nearest = min(candidates, key=lambda each: abs(np.log(each[0] / measured.ratio)))
    is_far = abs(np.log(nearest[0] / measured.ratio)) > np.log(_WRONG_FACTOR)
    is_sure = abs(nearest[0] - measured.ratio) > _SIGMAS * measured.error
    return (measured.ratio, source) if is_far and is_sure else nearest


def _best_measure(
    samples: Sequence[NoiseSample], stars: PhotonNoise | None
) -> tuple[PhotonNoise | None, str]:
    """Clean stars come first, since a bright sky also has the noise of the pixels' response."""
    if stars is not None and stars.is_clean and _is_precise(stars):
        return stars, "by the noise in the stars"
    sky = _slope_of_sky(samples)
    if sky is None or not _is_precise(sky):
        return None, ""
    is_ruled_out = stars is not None and (
        sky.ratio > _WRONG_FACTOR * (stars.ratio + _SIGMAS * stars.error)
    )
    return (None, "") if is_ruled_out else (sky, "by how the sky's noise grows with its level")


def _is_precise(measure: PhotonNoise) -> bool:
    return measure.error < _LARGEST_ERROR * measure.ratio


def _slope_of_sky(samples: Sequence[NoiseSample]) -> PhotonNoise | None:
    """The median of the slopes between pairs of frames whose skies differ."""
    levels = np.array([sample.sky_level for sample in samples])
    variances = np.array([sample.sky_variance for sample in samples])
    if len(samples) < _LEAST_SKIES or np.ptp(variances) < _LEAST_CHANGE * variances.min():
        return None
    rises = levels[:, None] - levels
    is_telling = rises > _LEAST_LEVEL_CHANGE * np.sqrt(variances.min())
    if np.count_nonzero(is_telling) < _LEAST_SKIES:
        return None
    slopes = (variances[:, None] - variances)[is_telling] / rises[is_telling]
    # The pairs share frames, so their whole spread is taken for the error.
    low, middle, high = np.percentile(slopes, [16, 50, 84])
    return PhotonNoise(float(middle), float(high - low) / 2, is_clean=True)


def _enough_stamps(samples: Sequence[NoiseSample]) -> list[Stamps]:
    """Those of frames from all through the list."""
    stars = sum(len(sample.stamps.fluxes) for sample in samples)
    return [sample.stamps for sample in samples[:: max(stars // _ENOUGH_STARS, 1)]]
