"""Time and score each method beside the installed photutils, on the same simulated stars."""

import os
import platform

from contest import Field, entries, table
from diffraction import diffraction_epsf

from epsf_net.synthetic import CircularGaussianEPSF

FIELDS = {
    "Diffraction, 250 stars in one frame": Field(diffraction_epsf(0.9), 250, 1, 11),
    "Diffraction with pixel gaps, 100 stars in 4 frames": Field(diffraction_epsf(0.7, 0.8), 100),
    "Diffraction, 20 stars": Field(diffraction_epsf(1.4), 20, 1, 13),
    "Gaussian with pixel gaps, 150 stars in 4 frames": Field(),
    "Well-sampled Gaussian, 150 stars": Field(CircularGaussianEPSF(sigma=1.3), 150, 1, 25),
}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} processors")
    for name, field in FIELDS.items():
        print(f"\n{name}\n{table(entries(field, seed=1))}", flush=True)
