"""`find_stars` in a crowd: beside photutils' IterativePSFPhotometry, and on larger areas.

Each runs on one thread, in a process of its own, so that its peak memory is its alone.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray
from photutils import psf
from photutils.background import Background2D, MMMBackground
from photutils.detection import DAOStarFinder
from scipy.spatial import KDTree

from epsf_net import RectBivariateSplineImagePSF, find_stars, model_image, synthetic

Image = NDArray[np.float32]

SIDE, STARS_PER_PIXEL, SKY, OVERSAMPLING = 300, 0.03, 200.0, 4
# Stars of over this flux, which is about 15σ, are scored.
CLEAR_FLUX = 800


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def with_photutils(epsf: RectBivariateSplineImagePSF, image: Image, error: Image) -> Table:
    sky = Background2D(image, 50, bkg_estimator=MMMBackground(), exclude_percentile=50)
    data = image - sky.background
    fitter = psf.IterativePSFPhotometry(
        epsf,
        5,
        DAOStarFinder(4 * np.sqrt(SKY), 1.5),
        grouper=psf.SourceGrouper(2.5),
        aperture_radius=2,
        maxiters=2,
        sub_shape=11,
    )
    return fitter(data, error=error)


def measure(name: str, side: int) -> tuple[float, float, float, float]:
    """The seconds, the megabytes, and the shares of clear stars that are found, and false."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    offsets = (np.indices((49, 49))[::-1] - 24) / OVERSAMPLING
    values = synthetic.CircularGaussianEPSF(sigma=0.6)(*offsets)
    epsf = RectBivariateSplineImagePSF(values, oversampling=OVERSAMPLING)
    count = round(STARS_PER_PIXEL * side**2)
    places = rng.uniform(0, side - 1, (count, 2))
    fluxes = 100 / rng.uniform(0.02, 1, count) ** 2
    stars = {"x": places[:, 0], "y": places[:, 1], "flux": fluxes}
    image = rng.poisson(SKY + model_image(epsf, stars, side)).astype("f4")
    error = np.sqrt(np.maximum(image, SKY))

    memory, start = peak_megabytes(), time.process_time()
    if name == "photutils":
        found = with_photutils(epsf, image, error)
    else:
        found = find_stars(epsf, image, error=error, threads=1)
    seconds, megabytes = time.process_time() - start, peak_megabytes() - memory

    found = found[np.isfinite(found["x_fit"])]
    fitted = np.column_stack([found["x_fit"], found["y_fit"]])
    complete = np.mean(KDTree(fitted).query(places[fluxes > CLEAR_FLUX])[0] < 1)
    false = np.mean(KDTree(places).query(fitted[found["flux_fit"] > CLEAR_FLUX])[0] > 1)
    return seconds, megabytes, float(complete), float(false)


if __name__ == "__main__":
    cases = [("photutils", SIDE), ("epsf-net", SIDE)]
    cases += [("epsf-net", round(SIDE * np.sqrt(area))) for area in (10, 100)]
    print(f"\nFinding {STARS_PER_PIXEL} stars a pixel")
    print(f"{'':10}{'side':>6}{'seconds':>9}{'MB':>7}{'found, %':>10}{'false, %':>10}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, side in cases:
            seconds, megabytes, complete, false = pool.apply(measure, (name, side))
            shares = f"{100 * complete:10.1f}{100 * false:10.1f}"
            print(f"{name:10}{side:6}{seconds:9.2f}{megabytes:7.0f}{shares}", flush=True)
