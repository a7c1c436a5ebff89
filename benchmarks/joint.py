"""The joint solve's stated errors against the real ones."""

import numpy as np
from diffraction import diffraction_epsf

from epsf_net import synthetic
from epsf_net._experiments.trial import Judge, build_quietly

SIMULATIONS = 50
GAPS = synthetic.CircularGaussianEPSF(sigma=0.4, fill_factor=0.64)
EPSFS = {
    "Gaussian": synthetic.paper_model("A"),
    "Gaussian with pixel gaps": GAPS,
    "Diffraction with pixel gaps": diffraction_epsf(0.7, 0.8),
}


def calibration(name: str, is_uniform: bool) -> str:
    """Ratios of RMS values over the simulations. The map is compared with the tables' scatter."""
    judge, tables, rows = Judge(EPSFS[name]), [], []
    for seed in range(SIMULATIONS):
        dithers = synthetic.uniform_dithers(2) if is_uniform else synthetic.random_dithers(4, seed)
        stars, _ = synthetic.simulate_stars(judge.truth, 50, size=9, dithers=dithers, seed=seed)
        result = build_quietly(stars)
        trial = judge(result.epsf)
        tables.append(result.epsf.data)
        assert result.epsf_error is not None
        stated = [result.flux_error, result.position_error, np.sqrt(np.mean(result.epsf_error**2))]
        rows.append([*stated, trial.rms("flux"), trial.rms("x", "y")])
    *means, flux, position = np.sqrt(np.mean(np.square(rows), axis=0))
    ratios = np.divide(means, [flux, position, np.sqrt(np.var(tables, axis=0, ddof=1).mean())])
    label = f"{name}, {'2x2' if is_uniform else '4 random'}"
    return f"{label:40}" + "".join(f"{ratio:10.2f}" for ratio in ratios)


if __name__ == "__main__":
    print(
        f"\n{'Stated over real error, 50 linked stars':40}{'flux':>10}{'position':>10}{'map':>10}"
    )
    for name in EPSFS:
        for is_uniform in (True, False):
            print(calibration(name, is_uniform), flush=True)
