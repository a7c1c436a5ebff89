"""Simulations behind the commands `epsf plan`, `epsf paper` and `epsf demo`."""
