"""An ePSF with rings and aberrations, which no sum of Gaussians fits."""

import numpy as np

from epsf_net import RectBivariateSplineImagePSF

STEP, POINTS, HALF = 12, 512, 120


def diffraction_epsf(resolution: float, fill_factor: float = 1.0) -> RectBivariateSplineImagePSF:
    """An obscured aperture with λ/D of some pixels, 0.06 waves of aberration and some diffusion."""
    fx, fy = np.meshgrid(*[np.fft.fftfreq(POINTS, 1 / STEP)] * 2)
    u, v = 2 * resolution * fx, 2 * resolution * fy
    square = u * u + v * v
    waves = 0.06 * (2 * square - 1) + 0.1 * (3 * square - 2) * u + 0.17 * u * v
    pupil = ((square < 1) & (square > 0.09)) * np.exp(2j * np.pi * waves)
    psf = np.abs(np.fft.ifft2(pupil)) ** 2
    side = np.sqrt(fill_factor)
    pixel = np.sinc(side * fx) * np.sinc(side * fy) * np.exp(-0.8 * (fx * fx + fy * fy))
    values = np.fft.fftshift(np.fft.ifft2(np.fft.fft2(psf / psf.sum()) * pixel).real)
    middle = slice(POINTS // 2 - HALF, POINTS // 2 + HALF + 1)
    return RectBivariateSplineImagePSF(STEP**2 * values[middle, middle], k=5, oversampling=STEP)
