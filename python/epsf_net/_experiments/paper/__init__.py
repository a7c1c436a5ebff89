"""`epsf paper`: Godden and Blundell's experiments. docs/paper.md has the set-up and the results."""

from epsf_net._experiments.paper import dithering, fitters, gridpoints, interpolation

EXPERIMENTS = {
    "models": interpolation.models,
    "oversampling": interpolation.oversampling,
    "interpolators": interpolation.interpolators,
    "estimators": gridpoints.estimators,
    "kernels": gridpoints.kernels,
    "star-counts": gridpoints.star_counts,
    "gaps": dithering.gaps,
    "degeneracy": dithering.degeneracy,
    "dithers": dithering.dithers,
    "fitters": fitters.fitters,
}
