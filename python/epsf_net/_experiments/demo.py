"""`epsf demo`: a simulated campaign, from its frames to its light curves."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from epsf_net import frames
from epsf_net._base.types import Array, Integers
from epsf_net.frames._io.outputs import BuildFiles, PhotometryFiles
from epsf_net.synthetic._campaign import Campaign


class Score(NamedTuple):
    """The constant stars' light curves, against the truth.

    `scatter` is their RMS in units of their noise limits, and `ripple` the peak-to-peak change of
    the first harmonics of pixel phase in them, as a fraction.
    """

    scatter: float
    ripple: float


def run(folder: Path) -> None:
    campaign, night = Campaign(), folder / "night"
    click.echo(
        f"Simulating {campaign.frames} undersampled frames of {campaign.stars} stars in a nebula, "
        "on pixels with gaps,\nin changing seeing and transparency."
    )
    truth = campaign.write(night)
    files = [night / name for name in sorted(set(truth["frame"]))]

    click.secho(f"\n$ epsf build {night}/*.fits -o {folder / 'model'}", bold=True)
    built = frames.build(files, workers="auto")
    built.write(folder / "model", overwrite=True)
    click.echo(repr(built))
    model, output = folder / "model" / "epsf.fits", folder / "photometry"
    click.secho(f"\n$ epsf measure {night}/*.fits --epsf {model} -o {output}", bold=True)
    measured = frames.measure(files, model, output=output, overwrite=True, workers="auto")
    click.echo(repr(measured))

    click.echo(f"\n{'Constant stars':20}{'scatter / noise limit':>24}{'pixel-phase error':>20}")
    for name, column in (("ePSF fit", "flux"), ("aperture", "aperture_flux")):
        found = score(measured.lightcurves, truth, column)
        click.echo(f"{name:20}{found.scatter:24.2f}{100 * found.ripple:19.2f}%")
    reasons = reasons_for(built.links.stars, truth, "variable")
    kept_out = sum(map(bool, reasons))
    click.echo(f"{kept_out} of the {len(reasons)} variable stars were kept out of the ePSF.")
    click.echo(f"\nThe report on the ePSF is {BuildFiles.inside(model.parent).report}")
    click.echo(f"The report is {PhotometryFiles.inside(output, 'fits').report}")


def score(curves: Table, truth: Table, column: str) -> Score:
    truth = truth[truth["kind"] == "constant"]
    names, flux = np.array([Path(name).name for name in curves["frame"]]), np.empty(len(truth))
    for name in set(truth["frame"]):
        points, is_here = curves[(names == name) & np.isfinite(curves["x"])], truth["frame"] == name
        flux[is_here] = points[column][_nearest(points, truth[is_here])]
    stars = np.unique(truth["star"], return_inverse=True)[1]
    counts = np.bincount(stars)
    residuals = flux / (np.bincount(stars, flux) / counts)[stars] - 1
    limits = np.asarray(truth["limit"] / truth["flux"])
    scatter = np.sqrt(np.sum((residuals / limits) ** 2) / np.sum(counts - 1))
    waves = _harmonics(truth["x"], truth["y"])
    amounts = np.linalg.lstsq(waves / limits[:, None], residuals / limits, rcond=None)[0]
    return Score(float(scatter), float(np.ptp(waves @ amounts)))


def _harmonics(x: Array, y: Array) -> Array:
    """The waves of one cycle per pixel, along each axis and each diagonal."""
    angles = 2 * np.pi * np.column_stack([x, y, x + y, x - y])
    return np.hstack([np.cos(angles), np.sin(angles)])


def reasons_for(stars: Table, truth: Table, kind: str) -> list[str]:
    """Why each true star of some kind was left out of the ePSF, or "" if it was not."""
    first = truth[(truth["frame"] == truth["frame"][0]) & (truth["kind"] == kind)]
    return [*stars["reason"][_nearest(stars, first)]]


def _nearest(found: Table, wanted: Table) -> Integers:
    tree = KDTree(np.column_stack([found["x"], found["y"]]))
    rows: Integers = tree.query(np.column_stack([wanted["x"], wanted["y"]]))[1]
    return rows
