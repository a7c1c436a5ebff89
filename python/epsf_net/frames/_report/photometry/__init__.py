"""The report of `epsf measure`."""
