"""The steps of `epsf measure`: one frame's fluxes, the frames' scales, and light curves."""
