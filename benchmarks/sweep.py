"""The default builder's error over that of method="photutils", in the core and in each ring.

    sweep.py [--only TEXT] [--seeds 5]

A cell is one kind of sample: an ePSF, a number of stars, a size of cutout and a brightness. It
misses if the ratio is above 1 anywhere. The cells that miss are listed at the end.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from functools import cache

import numpy as np
from photutils.psf import EPSFStar, EPSFStars
from scipy.interpolate import RectBivariateSpline

from epsf_net._base.types import Array, PSFModel
from epsf_net._experiments.trial import build_quietly

# The outer radius of the core and of each ring, in FWHMs.
RADII = (1, 2, 4, 8, 16, 32)
# The faintest star's peak, in units of the sky's noise. The brightest has ten times more.
PEAKS = {"faint": 10, "bright": 300, "brilliant": 30_000}
SKY_NOISE = 10.0
# The error of the centres that a builder is given, in pixels.
CENTER_ERROR = 0.1
# A true ePSF is tabulated at this many points in a FWHM, which a quintic follows to 1e-5.
POINTS_PER_FWHM = 8
# Errors are measured at this many. It is not whole, so that the points fall at all pixel phases.
SAMPLES_PER_FWHM = 3.7


@dataclass(frozen=True)
class Cell:
    """`fwhm` is that of the optics or the seeing, before the pixels widen it."""

    kind: str
    fwhm: float
    stars: int
    size: int
    light: str

    def __str__(self) -> str:
        return f"{self.kind} fwhm={self.fwhm:g} stars={self.stars} size={self.size} {self.light}"


# Each row is a FWHM, a number of stars, a size of cutout and a brightness.
SAMPLES = [
    (1, 6, 7, "bright"),
    (1, 10, 11, "brilliant"),
    (1, 18, 15, "faint"),
    (1, 100, 31, "bright"),
    (1, 1000, 7, "brilliant"),
    (1.4, 6, 15, "brilliant"),
    (1.4, 10, 9, "faint"),
    (1.4, 18, 21, "bright"),
    (1.4, 300, 15, "brilliant"),
    (2, 6, 11, "faint"),
    (2, 10, 31, "bright"),
    (2, 40, 101, "brilliant"),
    (2, 100, 25, "brilliant"),
    (2, 1000, 15, "faint"),
    (3, 6, 21, "brilliant"),
    (3, 40, 51, "faint"),
    (3, 300, 31, "bright"),
    (5, 18, 61, "bright"),
    (5, 100, 25, "faint"),
    (8, 6, 41, "faint"),
    (8, 18, 101, "brilliant"),
]
CELLS = [Cell(kind, *sample) for kind in ("diffraction", "seeing") for sample in SAMPLES]


def diffraction(fx: Array, fy: Array) -> Array:
    """The image of an obscured, aberrated aperture with struts. Frequencies are per λ/D."""
    u, v = 2 * fx, 2 * fy
    square = u * u + v * v
    waves = 0.04 * (2 * square - 1) + 0.06 * (3 * square - 2) * u + 0.1 * u * v
    is_clear = (square < 1) & (square > 0.09)
    for angle in (0.3, 0.3 + np.pi / 2):
        is_clear &= np.abs(u * np.cos(angle) + v * np.sin(angle)) > 0.03
    return np.abs(np.fft.ifft2(is_clear * np.exp(2j * np.pi * waves))) ** 2


def seeing(x: Array, y: Array) -> Array:
    """A slightly elliptical Moffat profile with β = 3. Offsets are in FWHMs."""
    square = x * x + y * y + 0.2 * x * y
    return (1 + 4 * (2 ** (1 / 3) - 1) * square) ** -3


@cache
def true_epsf(kind: str, fwhm: float, size: int) -> RectBivariateSpline:
    """A function of (y, x) in pixels, with a peak of 1."""
    # The table is wider than the cutout, and wide enough for its transform to resolve the struts.
    width_in_fwhms = max(int(1.3 * size / fwhm), 64)
    points = POINTS_PER_FWHM * width_in_fwhms
    offsets = np.fft.fftfreq(points, 1 / width_in_fwhms)
    fx, fy = np.meshgrid(*[np.fft.fftfreq(points, 1 / POINTS_PER_FWHM)] * 2)
    image = diffraction(fx, fy) if kind == "diffraction" else seeing(*np.meshgrid(offsets, offsets))
    pixel = np.sinc(fx / fwhm) * np.sinc(fy / fwhm)
    values = np.fft.fftshift(np.fft.ifft2(np.fft.fft2(image) * pixel).real)
    axis = fwhm * np.fft.fftshift(offsets)
    return RectBivariateSpline(axis, axis, values / values.max(), kx=5, ky=5)


def simulate(cell: Cell, seed: int) -> EPSFStars:
    """Stars with photon noise and sky noise. Those of odd seeds come without weights."""
    rng = np.random.default_rng([seed, cell.stars, cell.size])
    truth = true_epsf(cell.kind, cell.fwhm, cell.size)
    pixels = np.arange(cell.size)
    stars = []
    for _ in range(cell.stars):
        center = cell.size // 2 + rng.uniform(-0.5, 0.5, 2)
        peak = SKY_NOISE * PEAKS[cell.light] * 10 ** rng.random()
        light = peak * truth(pixels - center[1], pixels - center[0])
        noise = np.sqrt(SKY_NOISE**2 + np.maximum(light, 0))
        data = rng.normal(light, noise)
        guess = rng.normal(center, CENTER_ERROR)
        stars.append(EPSFStar(data, weights=None if seed % 2 else 1 / noise, cutout_center=guess))
    return EPSFStars(stars)


def error_map(epsf: PSFModel, cell: Cell) -> tuple[Array, Array]:
    """Each point's radius in FWHMs, and the error there once scale and centre are matched."""
    truth = true_epsf(cell.kind, cell.fwhm, cell.size)
    axis = np.arange(1 - cell.size / 2, cell.size / 2 - 1, cell.fwhm / SAMPLES_PER_FWHM)
    x, y = np.meshgrid(axis, axis)
    values = epsf.evaluate(x.ravel(), y.ravel(), 1.0, 0.0, 0.0).reshape(x.shape)
    shift = np.zeros(2)
    for _ in range(4):
        rows, columns = axis + shift[0], axis + shift[1]
        model = truth(rows, columns)
        slopes = [truth(rows, columns, dx=1), truth(rows, columns, dy=1)]
        design = np.reshape([model, *slopes], (3, -1)).T
        scale, *moves = np.linalg.lstsq(design, values.ravel(), rcond=None)[0]
        shift += np.array(moves) / scale
    return np.hypot(x, y) / cell.fwhm, values / scale - model


def ring_errors(cell: Cell, method: str, seeds: int) -> Array:
    """The RMS error over all seeds, as a fraction of the peak, in each ring that a cutout has."""
    maps = [
        error_map(build_quietly(simulate(cell, seed), method=method).epsf, cell)
        for seed in range(seeds)
    ]
    squares = np.mean([error**2 for _, error in maps], axis=0)
    rings = np.searchsorted(RADII[:-1], maps[0][0])
    return np.sqrt([squares[rings == ring].mean() for ring in np.unique(rings)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", default="", help="run the cells whose names hold this text")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()

    print(f"{'Out to this many FWHMs:':50}" + "".join(f"{r:6}" for r in RADII[:-1]) + "  edge")
    cells = [cell for cell in CELLS if arguments.only in str(cell)]
    misses = []
    for cell in cells:
        ours = ring_errors(cell, "auto", arguments.seeds)
        ratios = ours / ring_errors(cell, "photutils", arguments.seeds)
        line = f"{cell!s:50}" + "".join(f"{ratio:6.2f}" for ratio in ratios)
        print(line, flush=True)
        if not np.all(ratios <= 1):
            misses.append(line)
    print(f"\n{len(misses)} of {len(cells)} cells miss.", *misses, sep="\n")


if __name__ == "__main__":
    main()
