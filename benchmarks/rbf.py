"""The time and memory of making a cubic RBF on a 101 by 101 grid, beside SciPy's.

Each is made in a process of its own, so that the growth of its peak memory is its alone.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np
from scipy.interpolate import RBFInterpolator

from epsf_net import RBFInterpolatorImagePSF, synthetic

SIZE, OVERSAMPLING = 101, 4


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(name: str) -> tuple[float, float, list[float]]:
    rng, nodes = np.random.default_rng(0), np.indices((SIZE, SIZE))[::-1]
    data = synthetic.paper_model("B")(*(nodes - SIZE // 2) / OVERSAMPLING)
    data = data / data.max() + rng.normal(0, 1e-3, data.shape)
    points = rng.uniform(40, 60, (200, 2))
    memory, start = peak_megabytes(), time.perf_counter()
    if name == "SciPy":
        values = RBFInterpolator(nodes.reshape(2, -1).T, data.ravel(), kernel="cubic")(points)
    else:
        values = RBFInterpolatorImagePSF(data, origin=(0, 0))(*points.T)
    return time.perf_counter() - start, peak_megabytes() - memory, values.tolist()


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        theirs, ours = (pool.apply(measure, (name,)) for name in ("SciPy", "epsf-net"))
    print(f"\nA cubic RBF on a {SIZE} by {SIZE} grid")
    for name, (seconds, megabytes, _) in {"SciPy": theirs, "epsf-net": ours}.items():
        print(f"{name:10}{seconds:8.3f} s{megabytes:8.0f} MB")
    difference = np.abs(np.subtract(ours[2], theirs[2])).max()
    print(f"{'ratio':10}{ours[0] / theirs[0]:8.3f}  {ours[1] / theirs[1]:8.3f}")
    print(f"They differ by {difference:.1e} of the peak.")
