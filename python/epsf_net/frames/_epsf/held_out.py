"""An ePSF builder, judged on stars that it did not see."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base import photutils_versions, progress
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, Mask, Size, TabulatedPSF
from epsf_net._diagnostics.folds import Builder, build_without_each
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net._diagnostics.validate import validate_each
from epsf_net._fitting.fit_stars import in_seeing_of
from epsf_net._models import conversion
from epsf_net._stars.flat import FlatStars
from epsf_net.frames._epsf.cutouts import overlap
from epsf_net.frames._epsf.solving import Solved

# What the report calls our builder, beside photutils'.
OUR_NAME = "epsf-net"
# With a median QFit above this, an ePSF fits its stars poorly.
POOR_QFIT = 0.3
# A frame's seeing is found from this many of its brightest stars. More would only add time.
_SEEING_STARS = 60


@dataclass(frozen=True)
class HeldOut:
    """Each star fitted with the ePSF of the other folds, and the time of one build.

    `noise_qfit` is the median QFit that the stars' noise alone would give.
    """

    validation: Validation
    seconds: float
    noise_qfit: float = 0.0

    @property
    def excess_qfit(self) -> float:
        """The median QFit, less that of the noise in quadrature."""
        qfit = np.nanmedian(self.validation.qfit)
        return float(np.sqrt(max(qfit**2 - self.noise_qfit**2, 0)))


def judge(builder: Builder, stars: EPSFStars, shows_progress: bool) -> HeldOut:
    """Raises BadInputError if the stars are too few to hold some out, or to build from."""
    start = time.perf_counter()
    with progress.counter(shows_progress, "Building without some stars", " builds") as count:

        def counted(others: EPSFStars) -> tuple[TabulatedPSF, EPSFStars]:
            epsf, fitted = builder(others)
            count()
            return epsf, fitted

        models, folds = build_without_each(counted, stars)
    seconds = (time.perf_counter() - start) / len(models)
    return _fit_held_out(models, folds, stars, seconds, shows_progress)


def judge_solved(solved: Solved, stars: EPSFStars, is_used: Mask, shows_progress: bool) -> HeldOut:
    """The same for a solve that gave its own folds. The stars have the views that it used."""
    assert solved.folds is not None
    folds = solved.folds[is_used]
    return _fit_held_out(solved.without_folds, folds, stars, solved.seconds, shows_progress)


def _fit_held_out(
    models: Sequence[TabulatedPSF],
    folds: Integers,
    stars: EPSFStars,
    seconds: float,
    shows_progress: bool,
) -> HeldOut:
    flat = FlatStars(stars)
    with progress.counter(shows_progress, "Fitting held-out stars", " frames") as count:
        validation = validate_in_seeing(models, folds, flat, count)
    return HeldOut(validation, seconds, _noise_qfit(flat))


def _noise_qfit(stars: FlatStars) -> float:
    """The median over fitted views of Σ |noise| in the fit's box, over the flux."""
    qfits = []
    for weights, fit in zip(stars.weights, stars.fits):
        if fit["flux"] > 0:
            top, left, height, width = fit["box"]
            in_box = weights[top : top + height, left : left + width]
            qfits.append(np.sum(1 / in_box[in_box > 0]) / fit["flux"])
    # The mean absolute value of normal noise is √(2 / π) of its σ.
    return float(np.sqrt(2 / np.pi) * np.median(qfits))


def photutils_builder(oversampling: Size) -> Builder:
    """photutils' own builder. However it fails, that is no bug of ours, and is a BadInputError."""
    builder = photutils_versions.Builder(oversampling=oversampling, progress_bar=False)

    def build(stars: EPSFStars) -> tuple[TabulatedPSF, EPSFStars]:
        try:
            epsf, fitted = builder(stars)
        except Exception as error:
            raise BadInputError(str(error) or type(error).__name__) from error
        if not np.isfinite(epsf.data).all():
            raise BadInputError("it has values that are not finite")
        return epsf, fitted

    return build


def validate_in_seeing(
    models: Sequence[TabulatedPSF],
    folds: Integers,
    stars: FlatStars,
    after_frame: Callable[[], None],
) -> Validation:
    """Each view is fitted with its fold's model, in the seeing that the other folds show."""
    fields = [conversion.native_field(model, stars.extent) for model in models]
    places = stars.places
    canvas = _Canvas(stars.extent)
    by_flux = np.argsort(-stars.fits["flux"], kind="stable")
    matched = {}
    for frame in np.unique(stars.frames).tolist():
        members = by_flux[stars.frames[by_flux] == frame]
        with canvas.showing([stars.views[k] for k in members]):
            for fold in np.unique(folds[members]).tolist():
                others = members[folds[members] != fold] if len(fields) > 1 else members
                brightest = places[others[:_SEEING_STARS]]
                field = in_seeing_of(fields[fold], canvas.image, canvas.error, brightest)
                matched[frame, fold] = field
        after_frame()
    chosen = [matched[key] for key in zip(stars.frames.tolist(), folds.tolist())]
    return validate_each(stars, chosen, models[0])


class _Canvas:
    """One image that shows each frame's cutouts in turn. Only the pixels under them are touched."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.image: Array = np.zeros(shape)
        # A pixel with no positive error is not fitted.
        self.error: Array = np.zeros(shape)

    @contextmanager
    def showing(self, views: list[EPSFStar]) -> Iterator[None]:
        boxes = []
        for view in views:
            box, part = overlap(self.image.shape, view.origin, view.shape)
            self.image[box] = view.data[part]
            self.error[box] = 1 / np.where(view.weights > 0, view.weights, np.inf)[part]
            boxes.append(box)
        yield
        for box in boxes:
            self.image[box] = 0
            self.error[box] = 0
