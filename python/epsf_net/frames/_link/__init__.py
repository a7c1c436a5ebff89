"""Frames placed on one sky, and the list of the stars that they have in common."""
