"""Time and score each method beside the installed photutils, on the same simulated stars."""

import os
import platform

from epsf_net._contest import Field, entries, table

FIELDS = {
    "250 stars in one frame, 11 pixels wide": Field(250, 1, 11, sigma=0.55, fill_factor=1),
    "150 stars in 4 dithered frames, with pixel gaps": Field(),
    "150 well-sampled stars, 25 pixels wide": Field(150, 1, 25, sigma=1.3, fill_factor=1),
}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} processors")
    for name, field in FIELDS.items():
        print(f"\n{name}\n{table(entries(field, seed=1))}", flush=True)
