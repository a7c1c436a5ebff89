"""The frames that artificial stars are added to, as the run without them found them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Pixels, PSFModel
from epsf_net._models import distortion
from epsf_net._native import finding
from epsf_net._native.models import NativeField
from epsf_net._native.threads import usable_threads
from epsf_net.frames._crowd.field import Footprint
from epsf_net.frames._curves.measurer import FrameMeasurer
from epsf_net.frames._io.frame import Frame, bad_pixels, noise
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link import coordinates
from epsf_net.frames._prepare.bayer import level_colors
from epsf_net.frames._run.preparer import PreparedFrame

# A pixel this many σ above the sky shows how a plane of errors grows with light.
_LIT_SIGMAS = 10
# This many such pixels give the gain well enough.
_LEAST_LIT_PIXELS = 10
# numpy draws no Poisson number above about 1e18. The noise of so many electrons is nothing.
_MOST_ELECTRONS = 1e15


@dataclass(frozen=True, eq=False)
class Scene:
    """One frame's place on the sky, its flux scale, and its ePSF both as given and in its seeing.

    `gain` is in electrons per unit. It is None if the stars have no noise of their own.
    `sky_noise` is that of a pixel, on the run's flux scale.
    """

    footprint: Footprint
    scale: float
    gain: float | None
    sky_noise: float
    epsf: PSFModel
    matched: NativeField

    @classmethod
    def of(cls, prepared: PreparedFrame, measurer: FrameMeasurer, scale: float) -> Scene:
        frame = prepared.frame
        placed = measurer.fit(prepared)
        footprint = Footprint(placed.placement.wcs, frame.data.shape)
        gain = _gain_of_errors(frame) or frame.gain
        if gain is None:
            warn("The gain is not known, so the artificial stars have no photon noise.")
        sky_noise = float(np.median(noise(frame)[~bad_pixels(frame)])) / scale
        return cls(footprint, scale, gain, sky_noise, placed.epsf, placed.fit.epsf)

    def on_sky(self, pixels: Array) -> Array:
        undistorted = pixels - distortion.shifts(self.epsf, pixels)
        return coordinates.from_pixels(self.footprint.wcs, undistorted)

    def light(self, places: Array, fluxes: Array) -> Array:
        """The image of stars at some places on the sky, with fluxes on the run's scale."""
        shape = self.footprint.shape
        pixels = coordinates.to_pixels(self.footprint.wcs, places, shape)
        is_near = np.isfinite(pixels).all(axis=1)
        pixels = pixels[is_near] + distortion.shifts(self.epsf, pixels[is_near])
        scaled = self.scale * fluxes[is_near]
        return finding.draw(self.matched, pixels, scaled, np.array(shape), usable_threads(None))


@dataclass(frozen=True, eq=False)
class Injection:
    """It adds the same stars to each frame of a trial. `scenes` are by the frames' numbers."""

    scenes: list[Scene]
    places: Array
    fluxes: Array
    seed: int

    def __call__(self, frame: Frame, number: int, areas: Pixels | None) -> Frame:
        """A calibrated frame with the stars, which will later be multiplied by `areas`."""
        scene = self.scenes[number]
        light = scene.light(self.places, self.fluxes)
        if areas is not None:
            light /= areas
        if frame.background is None:
            # The stars are drawn with one response for all of a colour camera's filters.
            frame = level_colors(frame)
        error = frame.error
        if scene.gain is not None:
            # A frame may be prepared more than once, and must get the same noise each time.
            random = np.random.default_rng([self.seed, number])
            electrons = np.clip(scene.gain * light, 0, _MOST_ELECTRONS)
            light += (random.poisson(electrons) - electrons) / scene.gain
            if error is not None:
                grown = np.hypot(error, np.sqrt(electrons) / scene.gain)
                error = np.where(error > 0, grown, error).astype(error.dtype)
        data = (frame.data + light).astype(np.result_type(frame.data, np.float32))
        return dataclasses.replace(frame, data=data, error=error)


def _gain_of_errors(frame: Frame) -> float | None:
    """The gain by which a frame's plane of errors grows with the light of its stars."""
    if frame.error is None:
        return None
    is_good = ~bad_pixels(frame)
    light = frame.data[is_good].astype(float)
    variances = frame.error[is_good].astype(float) ** 2
    of_sky = np.median(variances)
    is_lit = light > _LIT_SIGMAS * np.sqrt(of_sky)
    if np.count_nonzero(is_lit) < _LEAST_LIT_PIXELS:
        return None
    slope = np.median((variances[is_lit] - of_sky) / light[is_lit])
    return float(1 / slope) if slope > 0 else None
