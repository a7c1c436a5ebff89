"""A simulated copy of Godden and Blundell's campaign on V6595 Sgr."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from scipy.ndimage import gaussian_filter

from epsf_net._base.types import Array, PSFModel
from epsf_net._models import profile
from epsf_net.synthetic._gaussians import CircularGaussianEPSF
from epsf_net.synthetic._simulator import drawn, tangent_wcs

# Lengths are in pixels, and light is in electrons.
_SIGMA = 0.5
_FILL_FACTOR = 0.6
_SKY = 200.0
_NEBULA = 120.0
_NEBULA_SCALE = 30.0
_READ_NOISE = 8.0
_GAIN = 2.0
# In seconds.
_EXPOSURE = 100.0
# The RMS offset of a frame.
_DITHER = 4.0
# The numbers of variable stars, and of close pairs.
_VARIABLES = 4
_BLENDS = 4
# Each star is drawn in a box of this size.
_BOX = 15


@dataclass(frozen=True)
class Campaign:
    """Undersampled frames of a nebula, on pixels with gaps, in changing seeing and transparency.

    The seeing and the transparency are the RMS of their logarithms.
    """

    frames: int = 31
    shape: tuple[int, int] = (732, 916)
    stars: int = 120
    seeing: float = 0.05
    transparency: float = 0.08
    seed: int = 0

    def write(self, folder: Path) -> Table:
        """Write the frames as a camera would, and return a row of truth for each star in each.

        Its `flux` is in counts under a clear sky, and `limit` is the least error that noise allows
        in that when the position is fitted too.
        """
        rng = np.random.default_rng(self.seed)
        size = np.array(self.shape[::-1])
        places = rng.uniform(_BOX, size - _BOX, (self.stars, 2))
        flux = 10 ** rng.uniform(4, 5, self.stars)
        angles = rng.uniform(0, 2 * np.pi, _BLENDS)
        apart = rng.uniform(2.5, 4, _BLENDS) * [np.cos(angles), np.sin(angles)]
        places[-_BLENDS:] = places[-2 * _BLENDS : -_BLENDS] + apart.T
        kinds = np.full(self.stars, "constant")
        kinds[:_VARIABLES] = "variable"
        kinds[-2 * _BLENDS :] = "blended"
        swings = np.where(kinds == "variable", rng.uniform(0.05, 0.3, self.stars), 0)
        periods = rng.uniform(5, 20, self.stars)
        starts = rng.random(self.stars)
        margin = int(8 * _DITHER)
        nebula = gaussian_filter(rng.normal(size=np.add(self.shape, 2 * margin)), _NEBULA_SCALE)
        nebula = _NEBULA * np.exp(0.6 * nebula / nebula.std())

        folder.mkdir(parents=True, exist_ok=True)
        rows: list[tuple[float | str, ...]] = []
        for frame in range(self.frames):
            shift = np.clip(rng.normal(0, _DITHER, 2), -margin, margin)
            clarity = np.exp(rng.normal(0, self.transparency))
            width = _SIGMA * np.exp(rng.normal(0, self.seeing))
            epsf = CircularGaussianEPSF(sigma=width, fill_factor=_FILL_FACTOR)
            now = flux * (1 + swings * np.sin(2 * np.pi * (frame / periods + starts)))
            stars = Table([*(places + shift).T, _GAIN * clarity * now], names=("x", "y", "flux"))
            left, top = margin - np.rint(shift).astype(int)
            sky = _SKY + clarity * nebula[top : top + size[1], left : left + size[0]]
            light = sky + drawn(epsf, stars, self.shape, np.full(2, _BOX))
            counts = (rng.poisson(light) + rng.normal(0, _READ_NOISE, self.shape)) / _GAIN
            name = f"frame-{frame + 1:03}.fits"
            _hdu(counts, shift + size / 2, frame).writeto(folder / name, overwrite=True)
            limits = _noise_limits(epsf, stars, sky + _READ_NOISE**2) / (_GAIN * clarity)
            rows += zip(
                range(self.stars), [name] * self.stars, kinds, *(places + shift).T, now, limits
            )
        return Table(rows=rows, names=("star", "frame", "kind", "x", "y", "flux", "limit"))


def _hdu(counts: Array, middle: Array, frame: int) -> fits.PrimaryHDU:
    header = tangent_wcs(middle).to_header()
    header["DATE-OBS"] = Time(59047.8 + 300 * frame / 86400, format="mjd").isot
    header.update(EXPTIME=_EXPOSURE, GAIN=_GAIN, OBJECT="a simulated nova field", FILTER="H-alpha")
    return fits.PrimaryHDU(np.clip(np.rint(counts), 0, 65535).astype(np.uint16), header)


def _noise_limits(epsf: PSFModel, stars: Table, variance: Array) -> Array:
    """The Cramér-Rao bound on each star's flux, were it alone."""
    step = 1e-4
    y, x = (np.indices((7, 7)) - 3).reshape(2, 1, -1)
    columns, rows = (np.rint(stars[axis]).astype(int) for axis in "xy")
    dx, dy = (
        x + np.asarray(columns - stars["x"])[:, None],
        y + np.asarray(rows - stars["y"])[:, None],
    )
    shape, flux = profile.at(epsf, dx, dy), np.asarray(stars["flux"])[:, None]
    slopes = [profile.at(epsf, dx + step, dy) - shape, profile.at(epsf, dx, dy + step) - shape]
    at = np.clip([rows, columns], 0, np.array(variance.shape)[:, None] - 1)
    weights = 1 / (variance[at[0], at[1]][:, None] + flux * shape)
    design = np.stack([shape, *(slope / step for slope in slopes)], axis=1)
    result: Array = np.sqrt(
        np.linalg.inv(design * weights[:, None] @ design.swapaxes(1, 2))[:, 0, 0]
    )
    return result
