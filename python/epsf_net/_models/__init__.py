"""Image models that the core evaluates, and ways to sample any other PSF model."""
