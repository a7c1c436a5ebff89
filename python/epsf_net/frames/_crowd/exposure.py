"""A prepared frame, as the core takes it when it finds the sky beneath the stars."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Mask, PSFModel
from epsf_net._fitting import images
from epsf_net._models import conversion
from epsf_net._native.finding import Conditions
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import Image
from epsf_net.frames._io.frame import Frame, noise, pixels_to_fit
from epsf_net.frames._prepare.background import is_stamp
from epsf_net.frames._run.options import PreparingOptions

# The core finds no star below this many σ, where noise alone gives one in every few pixels.
_LEAST_THRESHOLD = 2


@dataclass(frozen=True)
class CrowdOptions:
    """`sky_sigma` is None if the sky that was first subtracted is to be kept."""

    sky_sigma: float | None
    threshold: float
    match_seeing: bool

    @classmethod
    def of(cls, preparing: PreparingOptions, match_seeing: bool) -> CrowdOptions:
        is_refitted = preparing.background == "gaussian"
        return cls(
            sky_sigma=preparing.background_sigma if is_refitted else None,
            threshold=max(preparing.threshold, _LEAST_THRESHOLD),
            match_seeing=match_seeing,
        )


def refits_sky(frame: Frame, options: CrowdOptions) -> bool:
    """A stamp has too few pixels of sky for its level and noise to be measured again."""
    return options.sky_sigma is not None and not is_stamp(frame)


@dataclass(frozen=True, eq=False)
class Exposure:
    """It keeps the ePSF alive for as long as `conditions` refers to it."""

    image: Image
    conditions: Conditions
    epsf: NativeField

    @classmethod
    def of(cls, frame: Frame, epsf: PSFModel, is_defect: Mask, options: CrowdOptions) -> Exposure:
        pixels = pixels_to_fit(frame)
        pixels[is_defect] = np.nan
        errors = noise(frame) if is_stamp(frame) else frame.error
        sky_sigma = options.sky_sigma if refits_sky(frame, options) else None
        if sky_sigma is not None and frame.background is not None:
            # In a crowd, the first sky has some of the stars' light.
            pixels += frame.background
        field = conversion.native_field(epsf, pixels.shape)
        conditions = Conditions(
            model=field.handle,
            gain=frame.gain if errors is None else None,
            sky_sigma=sky_sigma,
            match_seeing=options.match_seeing,
        )
        return cls(images.native_image(pixels, errors), conditions, field)
