"""The parts of the package that need only NumPy, for a Python that has no astropy or photutils.

It repeats the joint solve whose arguments are in solve.pickle: here, and then in two processes.
"""

import multiprocessing
import pickle
import platform
import sys
import types
from pathlib import Path

import numpy as np

# These packages import astropy, so empty ones stand in for them. Their modules are the real ones.
for name in ("epsf_net", "epsf_net.frames"):
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [str(Path("site", *name.split(".")).absolute())]

from epsf_net._base import atomic  # noqa: E402
from epsf_net._native import joint  # noqa: E402
from epsf_net.frames._run import resources  # noqa: E402


def solved(file):
    arguments, options = pickle.loads(Path(file).read_bytes())
    return joint.solve(*arguments, **options, on_pass=lambda _: None).epsf


if __name__ == "__main__":
    # The package's own pool is Python's ProcessPoolExecutor, which hangs under Debian 12's Wine.
    with multiprocessing.Pool(2) as pool:
        tables = [solved("solve.pickle"), *pool.map(solved, ["solve.pickle"] * 2)]
    with atomic.replacing(Path("tables.npy")) as draft:
        np.save(draft, tables)
    print(sys.platform, platform.python_version(), resources.processors(), resources.memory())
