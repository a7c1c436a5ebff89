"""`fit_stars` beside photutils' PSFPhotometry, with one model, box and weights, on 10,000 stars."""

from __future__ import annotations

import time
import timeit

import numpy as np
import photutils.psf
from astropy.table import Table

from epsf_net import fit_stars, synthetic
from epsf_net.synthetic._simulator import drawn

SIDE, SPACING = 100, 20


def main() -> None:
    rng, offsets = np.random.default_rng(0), np.arange(-22, 23) / 4
    epsf = photutils.psf.ImagePSF(
        synthetic.CircularGaussianEPSF(sigma=0.6)(*np.meshgrid(offsets, offsets)), oversampling=4
    )
    places = SPACING * (0.5 + np.indices((SIDE, SIDE)).reshape(2, -1)) + rng.uniform(
        -2, 2, (2, SIDE**2)
    )
    stars = Table([*places, 10 ** rng.uniform(3.5, 5, SIDE**2)], names=("x", "y", "flux"))
    light = drawn(epsf, stars, (SIDE * SPACING,) * 2, np.full(2, 11))
    error = np.sqrt(light + 100)
    image = rng.normal(light, error)
    stars["x"], stars["y"] = places + rng.normal(0, 0.1, places.shape)

    start = time.perf_counter()
    theirs = photutils.psf.PSFPhotometry(epsf, 5)(image, error=error, init_params=stars)
    seconds = time.perf_counter() - start
    ours = fit_stars(epsf, image, stars, error=error, fit_shape=5)
    runs = timeit.repeat(lambda: fit_stars(epsf, image, stars, error=error, fit_shape=5), number=1)
    worst = max(
        np.abs((ours[f"{name}_fit"] - theirs[f"{name}_fit"]) / theirs[f"{name}_err"]).max()
        for name in ("x", "y", "flux")
    )
    print(
        f"PSFPhotometry {seconds:.1f} s, fit_stars {np.median(runs):.4f} s: "
        f"{seconds / np.median(runs):.0f} times. They differ by up to {worst:.4f} of the error."
    )


if __name__ == "__main__":
    if hasattr(photutils.psf, "ImagePSF"):
        main()
    else:
        print("This photutils is too old to compare fit_stars with.")
