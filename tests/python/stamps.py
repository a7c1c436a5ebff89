"""Target pixel files like those of Kepler and TESS, with stars whose light is known."""

import numpy as np
from astropy.io import fits

from simulated import picture

SECONDS = 1800
SKY = 100


def target_pixels(path, places, fluxes, shifts, shape, *, sky_left=0, corner=(1, 1), sigma=0.7):
    """`fluxes` and `shifts` have a row for each cadence. Light is in electrons a second.

    `corner` is the column and row of the first pixel on the chip.
    """
    rng = np.random.default_rng(0)
    moved = [np.add(places, shift) for shift in shifts]
    light = SKY + np.array([picture(*stars, shape, sigma=sigma) for stars in zip(moved, fluxes)])
    columns = {
        "TIME": 1500 + np.arange(len(light)) * SECONDS / 86400,
        "FLUX": (rng.poisson(SECONDS * light) / SECONDS - SKY + sky_left).astype("f4"),
        "FLUX_ERR": np.sqrt(light / SECONDS).astype("f4"),
        "QUALITY": np.zeros(len(light), "i4"),
        "POS_CORR1": shifts[:, 0],
        "POS_CORR2": shifts[:, 1],
    }
    kinds = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    pixels = fits.BinTableHDU(np.rec.fromarrays([*columns.values()], kinds), name="PIXELS")
    pixels.header.update(BJDREFI=2457000, BJDREFF=0.0, TIMEDEL=SECONDS / 86400, TIMESYS="TDB")
    pixels.header["BACKAPP"] = not sky_left
    for axis, kind, first in zip((1, 2), ("RA---TAN", "DEC--TAN"), corner):
        sky = {"CTYP2": kind, "CRPX2": 3, "CRVL2": 10, "CDLT2": 0.005}
        chip = {"CRV2P": first, "CRP2P": 1, "CDL2P": 1.0}
        pixels.header.update({f"{axis}{card}": value for card, value in (sky | chip).items()})
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "TESS"}))
    fits.HDUList([primary, pixels]).writeto(path)
    return path
