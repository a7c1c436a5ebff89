"""Fitting a finished ePSF to stars: in cutouts, or in a whole image."""
