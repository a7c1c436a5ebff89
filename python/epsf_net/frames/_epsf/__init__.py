"""The steps of `epsf build`: cuts, cutouts, and judging by held-out stars."""
