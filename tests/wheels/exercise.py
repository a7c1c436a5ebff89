"""Run the three methods, `fit_stars` and `find_stars` with the epsf_net that is installed.

`exercise.py save FILE` keeps the results, and `exercise.py compare FILE` checks them against those.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "python"))
import epsf_net
from simulated import build, error, picture, single

# Sums are rounded in another order without AVX or FMA, and iterations carry that on.
TOLERANCE = 1e-7


def results():
    found = {}
    for method in ("joint", "paper", "photutils"):
        found[method] = build(single(60), method=method, oversampling=3).epsf
        # This is well above the methods' own errors, and far below that of a wrong ePSF.
        assert error(found[method]) < 0.03, method
    places = 8 + 6.3 * np.indices((3, 3)).reshape(2, -1).T
    fluxes = np.linspace(9e4, 5e4, len(places))
    image = picture(places, fluxes, (30, 30)) + np.random.default_rng(0).normal(0, 20, (30, 30))
    tables = {
        "fit": epsf_net.fit_stars(found["joint"], image, places + 0.2),
        "find": epsf_net.find_stars(found["joint"], image),
    }
    arrays = {method: epsf.data for method, epsf in found.items()}
    for job, table in tables.items():
        # The noise is a thousandth of a flux, and the ePSF's error is a few thousandths.
        np.testing.assert_allclose(table["flux_fit"], fluxes, rtol=0.01)
        arrays |= {f"{job} {name}": np.asarray(table[f"{name}_fit"]) for name in ("flux", "x", "y")}
    return arrays


def compare(found, expected):
    assert set(found) == set(expected)
    differences = {
        name: np.abs(found[name] - expected[name]).max() / np.abs(expected[name]).max()
        for name in found
    }
    print(", ".join(f"{name} {difference:.0e}" for name, difference in differences.items()))
    assert all(difference < TOLERANCE for difference in differences.values())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    action, file = sys.argv[1:]
    print(Path(epsf_net.__file__).parent)
    if action == "save":
        np.savez(file, **results())
    else:
        compare(results(), np.load(file))
