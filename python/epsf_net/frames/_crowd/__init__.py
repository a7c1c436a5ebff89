"""Frames with their stars subtracted: the deep list of stars, and its fit to each frame."""
