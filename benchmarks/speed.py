"""Time, error and peak memory of each job, beside its peers, by size and by threads.

    speed.py [build | fitter | photometry | evaluation | import]...

Each case has a process of its own, and the same stars as its peers. Memory is the growth at the
peak, over that of the process with its stars. It is measured on Linux only.
"""

from __future__ import annotations

import multiprocessing
import re
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import photutils.psf
import psfex
from astropy.table import Table
from diffraction import diffraction_epsf

from epsf_net import EPSFBuilder, EPSFFitter, fit_stars, synthetic
from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, PSFModel, TabulatedPSF
from epsf_net._building.methods import METHODS
from epsf_net._experiments.trial import Judge
from epsf_net.synthetic._simulator import drawn

PEER = f"photutils {photutils.__version__}"
# The stars for each size of cutout, and the most that the peers are given.
COUNTS = {11: ([100, 1000, 10_000, 45_000, 100_000], 1000), 51: ([100, 1000, 10_000], 100)}
Job = tuple[Callable[[], Any], Callable[[Any], str]]


def truth(size: int) -> PSFModel:
    return diffraction_epsf(0.9) if size == 11 else synthetic.CircularGaussianEPSF(sigma=2.0)


def table_of(model: PSFModel) -> TabulatedPSF:
    offsets = np.arange(-22, 23) / 4
    return photutils_versions.make_model(
        photutils_versions.ImageModel, model(*np.meshgrid(offsets, offsets)), 4
    )


def build(who: str, count: int, size: int, threads: int | None) -> Job:
    stars, _ = synthetic.simulate_stars(truth(size), count, size=size, seed=1)

    def run() -> TabulatedPSF:
        if who == "PSFEx":
            return psfex.build(stars)
        if who == PEER:
            epsf: TabulatedPSF = photutils_versions.Builder(progress_bar=False)(stars)[0]
            return epsf
        method = next(method for method in METHODS if method == who)
        return EPSFBuilder(method=method, threads=threads, progress_bar=False)(stars).epsf

    def error(epsf: PSFModel) -> str:
        trial = Judge(truth(size), 5 if size == 11 else 11)(epsf)
        return f"{1e6 * trial.rms('flux'):.0f} ppm, {1e3 * trial.rms('x', 'y'):.2f} mpx"

    return run, error


def fitter(who: str, count: int, size: int, threads: int | None) -> Job:
    stars, true = synthetic.simulate_stars(truth(size), count, size=size, seed=1)
    epsf, fit = (
        table_of(truth(size)),
        photutils.psf.EPSFFitter() if who == PEER else EPSFFitter(threads=threads),
    )
    return lambda: fit(epsf, stars), lambda out: _misses([s.flux for s in out.all_stars], true)


def photometry(who: str, count: int, size: int, threads: int | None) -> Job:
    rng, side = np.random.default_rng(0), round(count**0.5)
    places = 20 * (0.5 + np.indices((side, side)).reshape(2, -1)) + rng.uniform(-2, 2, (2, side**2))
    stars = Table([*places, 10 ** rng.uniform(4, 5, side**2)], names=("x", "y", "flux"))
    epsf, light = (
        table_of(truth(size)),
        drawn(truth(size), stars, (20 * side,) * 2, np.full(2, size)),
    )
    error = np.sqrt(light + 100)
    image = rng.normal(light, error)
    stars["x"], stars["y"] = places + rng.normal(0, 0.1, places.shape)

    def run() -> Table:
        if who == PEER:
            return photutils.psf.PSFPhotometry(epsf, 5)(image, error=error, init_params=stars)
        return fit_stars(epsf, image, stars, error=error, fit_shape=5, threads=threads)

    return run, lambda fits: _misses(fits["flux_fit"], stars)


def evaluation(who: str, count: int, size: int, threads: int | None) -> Job:
    from epsf_net import RectBivariateSplineImagePSF

    theirs, (y, x) = table_of(truth(size)), np.indices((size, size)) - size // 2
    model = theirs if who == PEER else RectBivariateSplineImagePSF(theirs.data, oversampling=4)
    return (
        lambda: [model.evaluate(x, y, 1.0, 0.3, -0.2) for _ in range(count)][-1],
        lambda values: f"{np.abs(values - truth(size)(x - 0.3, y + 0.2)).max():.1e} at most",
    )


def imported(who: str, *_: int | None) -> Job:
    ours = "import epsf_net; epsf_net.smoothing_kernel(5, 4)"
    command = [sys.executable, "-c", "import photutils.psf" if who == PEER else ours]
    return lambda: subprocess.run(command, check=True), lambda _: ""


def _misses(fluxes: list[float] | Array, true: Table) -> str:
    return f"{100 * np.std(np.asarray(fluxes) / true['flux']):.3f}% in flux"


def _megabytes(name: str) -> float:
    found = re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) / 1024 if found else np.nan


def measured(make: Callable[..., Job], *case: str | int | None) -> tuple[float, float, str]:
    """The least time of up to five runs, the memory of the first, and the error."""
    warnings.simplefilter("ignore")
    (run, error), is_linux = make(*case), sys.platform == "linux"
    if is_linux:
        Path("/proc/self/clear_refs").write_text("5")
    before, megabytes = _megabytes("VmRSS") if is_linux else np.nan, np.nan
    times: list[float] = []
    while len(times) < 5 and sum(times) < 2:
        result, start = None, time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
        if len(times) == 1 and is_linux:
            megabytes = _megabytes("VmHWM") - before
    return min(times), megabytes, error(result)


def show(
    make: Callable[..., Job], count: int, size: int, peers: list[str], ours: Sequence[str]
) -> None:
    cutouts, first = f", whose pixels and weights are {16e-6 * count * size**2:.0f} MB", None
    print(f"\n{make.__name__}: {count} stars of {size} pixels{cutouts if make is build else ''}")
    for who in [*peers, *ours]:
        runs = []
        for threads in [None] if who in peers or make in (evaluation, imported) else [None, 1]:
            with multiprocessing.get_context("forkserver").Pool(1) as pool:
                runs.append(pool.apply(measured, (make, who, count, size, threads)))
        seconds, megabytes, error = runs[0]
        first = first or (seconds if who == PEER else None)
        speed = f"{first / seconds:.{0 if first > 10 * seconds else 1}f}×" if first else ""
        single = f"one thread {runs[1][0] / seconds:.2f}× slower" if runs[1:] else ""
        print(
            f"  {who:16}{seconds:9.4f} s{speed:>7}{megabytes:6.0f} MB  {error:24}{single}",
            flush=True,
        )


def main(jobs: list[str]) -> None:
    multiprocessing.set_forkserver_preload(["epsf_net"])
    others = ["PSFEx"] if shutil.which("psfex") else []
    for size, (counts, most) in COUNTS.items() if "build" in jobs else ():
        for count in counts:
            show(build, count, size, [PEER, *others] if count <= most else [], METHODS)
    for count, size in (
        [(100, 11), (5000, 11), (5000, 51), (100_000, 11)] if "fitter" in jobs else ()
    ):
        show(fitter, count, size, [PEER] if count <= 5000 else [], ["epsf-net"])
    has_peer = hasattr(photutils.psf, "PSFPhotometry")
    for count in (100, 10_000, 100_000) if "photometry" in jobs else ():
        show(photometry, count, 11, [PEER] if has_peer and count <= 10_000 else [], ["epsf-net"])
    for size in (11, 51) if "evaluation" in jobs else ():
        show(evaluation, 1000, size, [PEER], ["epsf-net"])
    if "import" in jobs:
        show(imported, 0, 0, [PEER], ["epsf-net"])


if __name__ == "__main__":
    main(sys.argv[1:] or ["build", "fitter", "photometry", "evaluation", "import"])
