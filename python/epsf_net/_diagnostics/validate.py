"""`validate`: the call to the core, and its answer as a report."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from astropy.table import Table

from epsf_net._base import checks
from epsf_net._base.types import Array, Records
from epsf_net._building import settings as _build_settings
from epsf_net._diagnostics import findings as _findings
from epsf_net._diagnostics.phase_errors import PhaseErrors, PhaseMap, Validation
from epsf_net._models import conversion, profile
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native import library
from epsf_net._native.library import FitStatus
from epsf_net._native.models import NativeField
from epsf_net._stars.flat import FlatStars

_MOST_CELLS = 100
_RESIDUAL_STEP = 4


def validate(
    epsf: Any,
    stars: Any,
    *,
    truth: Any = None,
    fit_shape: Any = "auto",
    cells: int | None = None,
    threads: int | None = None,
) -> Validation:
    """Measure the pixel-phase errors that an ePSF leaves, and say what limits it.

    Each view of each star is fitted on its own, and compared with the mean of that star's linked
    views, or with the truth. With neither, only the uniformity of the fitted phases shows an error.
    Stars that the ePSF was not built from give the fairer test.

    Parameters
    ----------
    epsf : astropy.modeling.Model
        Any PSF model with parameters ``flux``, ``x_0`` and ``y_0``. It may vary over the field, as
        a ``GriddedPSFModel`` does.
    stars : photutils.psf.EPSFStars
        The stars, which are not changed.
    truth : astropy.table.Table, optional
        The true ``flux``, ``x`` and ``y`` of each of ``stars.all_stars``, as
        `synthetic.simulate_stars` returns.
    fit_shape : "auto" or int or tuple of int or None, optional
        The box that is fitted, and summed for the aperture photometry. "auto" is twice the FWHM,
        and at least 5 pixels. None is the whole cutout.
    cells : int, optional
        The cells along each axis of the pixel-phase maps. By default there are about 25 stars in a
        cell, with 3 to 10 cells along an axis.
    threads : int, optional
        The number of threads. By default, one for each processor.

    Returns
    -------
    Validation
        Print it for the figures and the findings. `epsf_net.plots` draws it. Its attributes are in
        its own docstring.
    """
    flat = FlatStars(stars)
    if not flat.views:
        raise ValueError("There are no stars to validate the ePSF with.")
    if cells is not None and checks.integer("cells", cells, least=2) > _MOST_CELLS:
        raise ValueError(f"cells must be at most {_MOST_CELLS}, not {cells}.")
    models = [conversion.native_field(epsf, flat.extent)] * len(flat.views)
    return validate_each(flat, models, epsf, truth, fit_shape, cells, threads)


def validate_each(
    flat: FlatStars,
    models: list[NativeField],
    epsf: Any,
    truth: Any = None,
    fit_shape: Any = "auto",
    cells: int | None = None,
    threads: int | None = None,
) -> Validation:
    """The same with an ePSF for each view. `epsf` has their oversampling and their flux scale."""
    steps, places = getattr(epsf, "oversampling", None), np.nan_to_num(flat.places)
    origins, box = flat.origins, _build_settings.fit_shape(fit_shape)
    settings = {
        "fit_box": flat.shapes.max(axis=0) if box is None else None if checks.is_auto(box) else box,
        "oversampling": None if steps is None else checks.pair("oversampling", steps),
        "cells": cells,
        "threads": library.usable_threads(checks.threads(threads)),
    }
    handles = np.array([model.handle for model in models], np.int64)
    known = None if truth is None else true_fits(truth, origins)
    arrays = library.call("validate", flat.pointer(), handles, known, settings)

    fwhm, spread, significance = arrays["summary"][0].tolist()
    is_fitted = (flat.fits["status"] == FitStatus.GOOD) & ~flat.fits["is_excluded"]
    total = _total(epsf, places[0], flat.shapes.max(axis=0))
    qfits = np.where(is_fitted, flat.fits["qfit"] / total, np.nan)
    counts = arrays.get("samples_per_gridsection")
    result = Validation(
        fit=_errors(arrays, "", origins, is_fitted),
        aperture=_errors(arrays, "aperture_", origins, is_fitted),
        fwhm=fwhm,
        gridpoints_per_fwhm=None if steps is None else fwhm * float(np.min(steps)),
        samples_per_gridsection=None if counts is None else counts.astype(int),
        residual_map=arrays["residual_map"],
        residual_oversampling=_RESIDUAL_STEP,
        qfit=qfits,
        findings=[],
    )
    if truth is not None and np.nanmedian(np.abs(result.fit.stars["x_residual"])) > 1:
        raise ValueError("The stars are not where truth puts them. Give it in their order.")
    reference = "truth" if truth is not None else "links" if flat.links.max() >= 0 else None
    has_grid = not isinstance(epsf, SolvedImagePSF)
    limit, findings = _findings.of(result, reference, spread, significance, total, has_grid)
    return dataclasses.replace(result, findings=findings, _limit=limit)


def _total(model: Any, place: Array, cutout: Any) -> float:
    """The sum of a star of unit flux, on average over four pixel phases."""
    dy, dx = ((np.arange(2 * size) - size + 0.5) / 2 for size in cutout)
    return abs(float(np.nansum(profile.at(model, dx, dy[:, None], place)))) / 4


def true_fits(truth: Any, origins: Array) -> Records:
    try:
        flux, x, y = (np.asarray(truth[name], dtype=float) for name in ("flux", "x", "y"))
    except (KeyError, IndexError, TypeError, ValueError):
        raise ValueError("truth must be a table with numeric columns flux, x and y.") from None
    if not flux.shape == x.shape == y.shape == (len(origins),):
        raise ValueError(f"truth has {flux.size} rows, but the stars have {len(origins)} views.")
    fits = np.zeros(len(origins), library.STAR_FIT)
    fits["flux"], fits["center"] = flux, np.column_stack([x, y]) - origins
    return fits


def _errors(arrays: dict[str, Array], prefix: str, origins: Array, is_fitted: Any) -> PhaseErrors:
    flux, x, y = np.where(is_fitted, arrays[f"{prefix}measured"], np.nan)
    columns = [flux, x + origins[:, 0], y + origins[:, 1]]
    columns += [*arrays[f"{prefix}phases"], *arrays[f"{prefix}residuals"]]
    names = ("flux", "x", "y", "x_phase", "y_phase", "flux_residual", "x_residual", "y_residual")
    maps = {
        name: PhaseMap(arrays[key], *arrays[f"{prefix}{name}_figures"][0].tolist())
        for name in ("flux", "x", "y")
        if (key := f"{prefix}{name}_map") in arrays
    }
    return PhaseErrors(
        stars=Table(columns, names=names),
        flux=maps.get("flux"),
        x=maps.get("x"),
        y=maps.get("y"),
        uniformity=float(arrays[f"{prefix}uniformity"][0, 0]),
    )
