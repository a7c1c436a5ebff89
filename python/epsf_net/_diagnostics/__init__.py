"""Judging an ePSF: `validate` and `compare`."""
