"""Artificial stars: where they go, how they are added, and how many are found again."""
