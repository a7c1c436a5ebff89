"""`measure` on large frames, beside sep, and from that the time for the paper's archive.

A run lists its stars once, and then measures each frame alone. So a first run lists them from a few
frames, and later runs go on with more. Each also writes a report, which does not grow with an
archive, so a frame's time is from the difference of two. Times are those of the processor.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sep
from astropy.io import fits
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net import RectBivariateSplineImagePSF, frames, model_image, synthetic
from epsf_net._base.types import Array
from epsf_net._native.threads import one_thread

SIDE = 3008
STARS = 5000
# The sky and the fluxes are in electrons. The faintest stars are about 15σ.
SKY = 500.0
LEAST_FLUX = 1500
# The stars' σ, and the greatest shift of a frame, in pixels.
SIGMA = 0.9
DITHER = 10
OVERSAMPLING = 4
FIRST_FRAMES = 2
# The second run adds one frame, and the third adds this many more than that.
LATER_FRAMES = 6
ARCHIVE_FRAMES = 300_000
CORES = 64


def gaussian_epsf() -> RectBivariateSplineImagePSF:
    offsets = (np.indices((61, 61))[::-1] - 30) / OVERSAMPLING
    values = synthetic.CircularGaussianEPSF(sigma=SIGMA)(*offsets)
    return RectBivariateSplineImagePSF(values, oversampling=OVERSAMPLING)


def write_frames(epsf: RectBivariateSplineImagePSF, paths: list[Path]) -> Array:
    """Frames of 16 bits with no WCS, as a camera writes them. Returns the places in the last."""
    rng = np.random.default_rng(0)
    places = rng.uniform(DITHER, SIDE - 1 - DITHER, (STARS, 2))
    fluxes = LEAST_FLUX / rng.uniform(0.01, 1, STARS)
    for number, path in enumerate(paths):
        shifted = places + rng.uniform(-DITHER, DITHER, 2)
        stars = {"x": shifted[:, 0], "y": shifted[:, 1], "flux": fluxes}
        counts = rng.poisson(SKY + model_image(epsf, stars, SIDE))
        cards = {"GAIN": 1.0, "EXPTIME": 60.0, "MJD-OBS": 60000 + number / 1000}
        fits.writeto(path, counts.astype(np.uint16), fits.Header(cards))
    return shifted


def with_sep(path: Path) -> Table:
    """The plainest pipeline: reading, the sky, detection and one aperture."""
    image = fits.getdata(path).astype(np.float32)
    sky = sep.Background(image, bw=32, bh=32)
    sky.subfrom(image)
    found = sep.extract(image, 3 * sky.globalrms)
    fluxes = sep.sum_circle(image, found["x"], found["y"], 3.0)[0]
    return Table({"x": found["x"], "y": found["y"], "flux": fluxes})


def timed(job: Callable[[], Table]) -> tuple[float, Table]:
    start = time.process_time()
    stars = job()
    return time.process_time() - start, stars


def share_found(stars: Table, places: Array) -> float:
    measured = np.column_stack([stars["x"], stars["y"]])[np.isfinite(stars["flux"])]
    return float(np.mean(KDTree(measured).query(places)[0] < 1))


def main(folder: Path) -> None:
    epsf = gaussian_epsf()
    paths = [folder / f"{number}.fits" for number in range(FIRST_FRAMES + 2 + LATER_FRAMES)]
    places = write_frames(epsf, paths)

    def measure(some: list[Path]) -> Table:
        # As in each worker of a large job.
        with one_thread():
            return frames.measure(some, epsf, output=folder / "measured").catalogues[-1]

    first_run, _ = timed(lambda: measure(paths[:FIRST_FRAMES]))
    second_run, _ = timed(lambda: measure(paths[: FIRST_FRAMES + 1]))
    third_run, ours = timed(lambda: measure(paths))
    results = {
        "sep": timed(lambda: [*map(with_sep, paths[-LATER_FRAMES:])][-1]),
        "epsf-net": (third_run - second_run, ours),
    }
    print(f"\nA frame of {SIDE} by {SIDE} pixels with {STARS} stars")
    print(f"{'':10}{'seconds':>9}{'ratio':>7}{'found, %':>10}")
    for name, (seconds, stars) in results.items():
        ratio = seconds / results["sep"][0]
        found = 100 * share_found(stars, places)
        print(f"{name:10}{seconds / LATER_FRAMES:9.2f}{ratio:7.2f}{found:10.1f}")
    print(f"The first run, which listed the stars from {FIRST_FRAMES} frames: {first_run:.1f} s")
    hours = ARCHIVE_FRAMES * results["epsf-net"][0] / LATER_FRAMES / 3600
    print(
        f"{ARCHIVE_FRAMES:,} such frames: {hours / 24:.1f} core-days, "
        f"or {hours / CORES:.1f} hours on {CORES} cores"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
