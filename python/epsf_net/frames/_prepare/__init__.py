"""What is done to each frame alone: calibration, the sky, detection and astrometry."""
