"""Sections 5.3 to 5.5: gridpoints estimated from stars whose fluxes and centres are known."""

from __future__ import annotations

from photutils.psf import EPSFStars
from scipy.ndimage import convolve

from epsf_net import plots, synthetic
from epsf_net._base.types import PSFModel, TabulatedPSF
from epsf_net._building.planning import smoothing_kernel, stars_needed
from epsf_net._diagnostics.validate import validate
from epsf_net._experiments.paper.interpolation import RADIUS, exact
from epsf_net._experiments.paper.output import Output, panels
from epsf_net._experiments.trial import Judge, typical
from epsf_net._models.interpolated import RBFInterpolatorImagePSF
from epsf_net._native import stacking
from epsf_net._native.enums import GridpointEstimation
from epsf_net._native.threads import usable_threads
from epsf_net._stars.flat import FlatStars

SEEDS = range(5)
_ESTIMATORS = ("median", "mean", "weighted_mean", "polyfit")
_STAR_COUNTS = (10, 25, 50, 75, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 550)


def sample(truth: PSFModel, count: int, seed: int, noise: bool = False) -> EPSFStars:
    stars, _ = synthetic.simulate_stars(
        truth, count, size=2 * RADIUS + 1, flux=1e5, first_guess="truth", noise=noise, seed=seed
    )
    return stars


def stack(
    stars: EPSFStars, steps: int, estimator: str = "polyfit", updates: int = 1
) -> TabulatedPSF:
    """The estimator's own answer, or its answer after further rounds on the residuals."""
    side = 2 * RADIUS * steps + 1
    values = stacking.stack(
        FlatStars(stars).native,
        oversampling=(steps, steps),
        shape=(side, side),
        estimation=GridpointEstimation[estimator.upper()],
        updates=updates,
        threads=usable_threads(None),
    )
    return RBFInterpolatorImagePSF(values, oversampling=steps)


def smoothed(epsf: TabulatedPSF, size: int, degree: int) -> TabulatedPSF:
    values = convolve(epsf.data, smoothing_kernel(size, degree))
    return RBFInterpolatorImagePSF(values, oversampling=epsf.oversampling)


def estimators(out: Output) -> None:
    """The four estimators of a gridpoint's value, with 1000 and with 100 stars."""
    judge, rows = Judge(synthetic.paper_model("A")), []
    for count in (1000, 100):
        samples = [sample(judge.truth, count, seed) for seed in SEEDS]
        for updates in (1, 5):
            trials = {e: [judge(stack(s, 3, e, updates)) for s in samples] for e in _ESTIMATORS}
            errors = {e: typical(trial.amplitude() for trial in trials[e]) for e in trials}
            rows.append({"stars": count, "updates": updates} | errors)
            if updates == 1:
                out.trials(f"estimators-{count}", {e: trials[e][0] for e in trials})
    out.table("estimators-A", "Flux error of model A at oversampling 3, peak to peak", rows)

    summary = []
    for name in "ABC":
        judge = Judge(synthetic.paper_model(name))
        stars = sample(judge.truth, 1000, seed=0)
        for steps in range(1, 8):
            errors = {e: judge(stack(stars, steps, e)).amplitude() for e in _ESTIMATORS}
            errors["exact"] = judge(exact(judge.truth, steps, "cubic RBF")).amplitude()
            summary.append({"model": name, "oversampling": steps} | errors)
    out.table("estimators", "Flux error with 1000 stars, peak to peak", summary)
    out.curves("estimators", summary, "oversampling", by="model")


def kernels(out: Output) -> None:
    """The size and degree of the smoothing kernel, on 250 noisy stars."""
    judge = Judge(synthetic.paper_model("A"))
    samples = [sample(judge.truth, 250, seed, noise=True) for seed in SEEDS]
    stacks = {steps: [stack(stars, steps) for stars in samples] for steps in (7, 3)}
    shapes = [(5, 4), (7, 4), (9, 4), (13, 4), (7, 2), (7, 3)]
    rows, shown = [], {}
    for size, degree in [(1, 0), *shapes]:
        label = f"{size}x{size}, degree {degree}" if size > 1 else "no smoothing"
        trials = {o: [judge(smoothed(e, size, degree)) for e in stacks[o]] for o in stacks}
        errors = {f"oversampling {o}": typical(t.amplitude() for t in trials[o]) for o in trials}
        rows.append({"kernel": label} | errors)
        shown[size, degree] = label, trials[7][0]
    out.table("kernels", "Flux error of model A, peak to peak", rows)
    out.trials("kernel-sizes", dict(shown[k] for k in [(1, 0), (5, 4), (9, 4), (13, 4)]))
    out.trials("kernel-degrees", dict(shown[k] for k in [(1, 0), (7, 2), (7, 3), (7, 4)]))


def star_counts(out: Output) -> None:
    """The table of stars needed, and the error against the number of stars."""
    needed = [
        {"oversampling": steps, "probability (%)": percent}
        | {f"M = {m}": stars_needed(steps, m, percent / 100) for m in (1, 3, 6, 10)}
        for steps in range(2, 6)
        for percent in (70, 80, 90, 95)
    ]
    out.table("stars-needed", "Stars for M samples in every gridsection", needed)

    judge, rows, shown = Judge(synthetic.paper_model("A")), [], {}
    figure, grid = panels(1, 4, width=3.4)
    axes = dict(zip((10, 50, 100, 500), grid[0]))
    for count in _STAR_COUNTS:
        samples = [sample(judge.truth, count, seed) for seed in SEEDS]
        trials = {o: [judge(stack(stars, o)) for stars in samples] for o in range(2, 6)}
        errors = {f"oversampling {o}": typical(t.amplitude() for t in trials[o]) for o in trials}
        rows.append({"stars": count} | errors)
        if count in axes:
            shown[f"{count} stars"] = trials[3][0]
            phases = validate(exact(judge.truth, 3), samples[0])
            plots.subpixel_distribution(phases, ax=axes[count]).set_title(f"{count} stars")
    out.table("star-counts", "Flux error of model A, peak to peak", rows)
    out.trials("star-counts-A", shown)
    out.figure("star-counts-phases", figure)
    out.curves("star-counts", rows, "stars", by=None)
