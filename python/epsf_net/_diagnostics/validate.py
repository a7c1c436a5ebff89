"""`validate`: the call to the core, and its answer as a report."""

from __future__ import annotations

import dataclasses

import numpy as np
from astropy.table import Table

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Auto, Integers, Mask, PSFModel, Size
from epsf_net._diagnostics import findings
from epsf_net._diagnostics.phase_errors import PhaseErrors, PhaseMap, Validation
from epsf_net._models import conversion, profile
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native import diagnostics
from epsf_net._native.diagnostics import MapOverPhase, Truth, ViewErrors
from epsf_net._native.enums import FitStatus
from epsf_net._native.models import NativeField
from epsf_net._native.threads import usable_threads
from epsf_net._stars.containers import Stars
from epsf_net._stars.flat import FlatStars

_MOST_CELLS = 100


def validate(
    epsf: PSFModel,
    stars: Stars,
    *,
    truth: Table | None = None,
    fit_shape: Size | Auto | None = "auto",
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
        raise BadInputError("There are no stars to validate the ePSF with.")
    if cells is not None and checks.integer("cells", cells, least=2) > _MOST_CELLS:
        raise BadInputError(f"cells must be at most {_MOST_CELLS}, not {cells}.")
    models = [conversion.native_field(epsf, flat.extent)] * len(flat.views)
    return validate_each(flat, models, epsf, truth, fit_shape, cells, threads)


def validate_each(
    flat: FlatStars,
    models: list[NativeField],
    epsf: PSFModel,
    truth: Table | None = None,
    fit_shape: Size | Auto | None = "auto",
    cells: int | None = None,
    threads: int | None = None,
) -> Validation:
    """The same with an ePSF for each view. `epsf` has their oversampling and their flux scale."""
    oversampling = getattr(epsf, "oversampling", None)
    if oversampling is not None:
        oversampling = checks.pair("oversampling", oversampling)
    first_place = np.nan_to_num(flat.places[0])
    found = diagnostics.validate(
        flat.native,
        models,
        None if truth is None else checked_truth(truth, flat.origins),
        fit_box=_fit_box(fit_shape, flat),
        oversampling=oversampling,
        cells=cells,
        threads=usable_threads(checks.threads(threads)),
    )

    is_fitted = (flat.fits["status"] == FitStatus.GOOD) & ~flat.fits["is_excluded"]
    total = _total(epsf, first_place, flat.shapes.max(axis=0))
    result = Validation(
        fit=_errors(found.fit, flat.origins, is_fitted),
        aperture=_errors(found.aperture, flat.origins, is_fitted),
        fwhm=found.fwhm,
        gridpoints_per_fwhm=None if oversampling is None else found.fwhm * int(oversampling.min()),
        samples_per_gridsection=found.samples_per_gridsection,
        residual_map=found.residual_map,
        residual_oversampling=diagnostics.MAP_OVERSAMPLING,
        qfit=np.where(is_fitted, flat.fits["qfit"] / total, np.nan),
        findings=[],
    )
    if truth is not None and np.nanmedian(np.abs(found.fit.x_residuals)) > 1:
        raise BadInputError("The stars are not where truth puts them. Give it in their order.")
    context = findings.Context(
        has_truth=truth is not None,
        has_links=bool(flat.links.max() >= 0),
        dither_spread=found.dither_spread,
        significance=found.significance,
        epsf_sum=total,
        has_grid=not isinstance(epsf, SolvedImagePSF),
    )
    limit, sentences = findings.of(result, context)
    return dataclasses.replace(result, findings=sentences, _limit=limit)


def checked_truth(truth: Table, origins: Array) -> Truth:
    try:
        flux, x, y = (np.asarray(truth[name], dtype=float) for name in ("flux", "x", "y"))
    except (KeyError, IndexError, TypeError, ValueError):
        raise BadInputError("truth must be a table with numeric columns flux, x and y.") from None
    if not flux.shape == x.shape == y.shape == (len(origins),):
        raise BadInputError(f"truth has {flux.size} rows, but the stars have {len(origins)} views.")
    return Truth(flux, np.column_stack([x, y]) - origins)


def _fit_box(fit_shape: Size | Auto | None, flat: FlatStars) -> Integers | None:
    """None lets the core choose."""
    box = checks.fit_shape(fit_shape)
    if box is None:
        largest: Integers = flat.shapes.max(axis=0)
        return largest
    return None if isinstance(box, str) else box


def _total(model: PSFModel, place: Array, cutout: Integers) -> float:
    """The sum of a star of unit flux, on average over four pixel phases."""
    dy, dx = ((np.arange(2 * size) - size + 0.5) / 2 for size in cutout.tolist())
    return abs(float(np.nansum(profile.at(model, dx, dy[:, None], place)))) / 4


def _errors(found: ViewErrors, origins: Array, is_fitted: Mask) -> PhaseErrors:
    places = np.where(is_fitted[:, None], found.centers + origins, np.nan)
    stars = Table(
        {
            "flux": np.where(is_fitted, found.fluxes, np.nan),
            "x": places[:, 0],
            "y": places[:, 1],
            "x_phase": found.phases[:, 0],
            "y_phase": found.phases[:, 1],
            "flux_residual": found.flux_residuals,
            "x_residual": found.x_residuals,
            "y_residual": found.y_residuals,
        }
    )
    return PhaseErrors(
        stars=stars,
        flux=_phase_map(found.flux_map),
        x=_phase_map(found.x_map),
        y=_phase_map(found.y_map),
        uniformity=found.uniformity,
    )


def _phase_map(found: MapOverPhase | None) -> PhaseMap | None:
    if found is None:
        return None
    return PhaseMap(found.values, found.amplitude, found.noise_amplitude, found.p_value)
