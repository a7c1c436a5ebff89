"""A build by the joint solve: its model, its tables, and what it has to say."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from astropy.table import Table

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array
from epsf_net._building.passes import Build
from epsf_net._building.planning import LEAST_DITHER_SPREAD, WELL_SAMPLED
from epsf_net._building.results import EPSFBuildResults
from epsf_net._models import distortion as _distortion
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._models.varying import VaryingImagePSF

WITHOUT_DITHERS = (
    "and no links tie them across frames dithered in both axes. Part of the pixel-phase error then "
    "cannot be measured: the stated errors assume that pixels respond evenly. Frames dithered by "
    "fractions of a pixel would remove it."
)

# In the order of the core's Rejection.
_REASONS = np.array(
    [
        "",
        "excluded on input",
        "masked",
        "no star",
        "off its cutout",
        "broad: a galaxy, a close pair or saturation",
        "sharp: a cosmic ray or hot pixel",
        "neighbour",
        "poor fit",
    ]
)
# A star that could not be measured at all is likely a fault in the catalogue, and draws a warning.
_FAILURES = {
    "masked": "its core is masked",
    "no star": "no star stands out of the noise there",
    "off its cutout": "its fitted centre is outside its cutout",
}
_MOST_NAMED = 10
# Fewer pixel phases than this leave an undersampled ePSF mostly to the prior.
_LEAST_PHASES = 10
_PHASE_CELLS = 20
_LEAST_STARS = 4
_POOR_FIT = 0.05
# More than this share of broad, sharp or ill-fitting stars hints that the ePSF varies.
_MISSHAPEN, _MANY_MISSHAPEN = _REASONS[[5, 6, 8]], 0.1


class JointBuild(Build):
    def _compute(self) -> EPSFBuildResults:
        arrays = self._call("solve", {}, {})
        self._grids[-1] = arrays["epsf"]  # centred since its pass was reported
        flux_error, position_error, fwhm, spread, scatter = arrays["summary"][0].tolist()
        stars, frames = _star_table(arrays["stars"]), _frame_table(arrays)
        doubts = self._doubts(stars, fwhm, scatter)
        failed = np.flatnonzero(np.isin(stars["reason"], [*_FAILURES]))
        self._remarks += [
            self._exclusion(i, _FAILURES[stars["reason"][i]]) for i in failed[:_MOST_NAMED]
        ]
        if len(failed) > _MOST_NAMED:
            self._remarks.append(f"So have {len(failed) - _MOST_NAMED} more: see star_info.")
        self._remarks += doubts
        is_tied = self._builder.constrain_fluxes and self._builder.constrain_centers
        epsf = self._model(arrays)
        if "distortion" in arrays:
            epsf.meta[_distortion.KEY] = {
                "degree": int(arrays["distortion_degree"][0, 0]),
                "domain": arrays["distortion_domain"][0].tolist(),
                "coefficients": arrays["distortion"][0].tolist(),
            }
        return self._result(
            epsf=epsf,
            distortion=_distortion.of(epsf),
            fitted_stars=self._stars.rebuilt(self._stars.fits),
            center_asymmetry=arrays.get("center_asymmetry", [None])[0],
            epsf_error=arrays["error_map"],
            flux_error=flux_error,
            position_error=position_error,
            star_info=stars,
            frame_info=frames,
            notes=doubts
            + _variation(epsf)
            + _notes(stars, fwhm, spread if is_tied else 0, scatter)
            + (_hint_of_variation(stars) if self._builder.field_degree == 0 else []),
        )

    def _model(self, arrays: dict[str, Array]) -> Any:
        data, steps = self._grids[-1], self._settings["oversampling"]
        if self._builder.epsf_class is not SolvedImagePSF:
            return photutils_versions.make_model(self._builder.epsf_class, data.copy(), steps)
        knots, spline = (arrays["knots_y"][0], arrays["knots_x"][0]), arrays["coefficients"]
        if "terms" not in arrays:
            return SolvedImagePSF._of_spline(data, steps, *knots, spline)
        splines = arrays["components"].reshape(-1, *spline.shape)
        model = VaryingImagePSF._of_spline(data, steps, *knots, splines)
        model._vary(arrays["terms"], arrays["domain"][0])
        return model

    def _doubts(self, stars: Any, fwhm: float, scatter: float) -> list[str]:
        centers = self._stars.fits["center"][stars["used"]]
        phases = len(np.unique(np.rint(_PHASE_CELLS * centers) % _PHASE_CELLS, axis=0))
        texts = []
        if phases < (_LEAST_STARS if fwhm >= WELL_SAMPLED else _LEAST_PHASES):
            texts.append(
                f"The data are too few to measure the ePSF well: the usable cutouts number "
                f"{len(centers)}, and their pixel phases {phases}. Its shape rests partly on being "
                "smooth and nearly Gaussian. Add stars, or dithered frames."
            )
        elif scatter > _POOR_FIT and not self._passes[-1]["settling"]["converged"]:
            texts.append(
                f"The solve has not settled, and misses the stars by {100 * scatter:.0f}% of the "
                "peak. Either they differ that much, or the ePSF is wrong. Look at it, try "
                'frame_modes="auto" and field_degree="auto", or compare with method="photutils".'
            )
        offered = np.count_nonzero(stars["reason"] != _REASONS[1])
        if len(centers) < offered / 2:
            texts.append(
                f"Only {len(centers)} of {offered} cutouts could be used. The result's star_info "
                "says why."
            )
        return texts


def _star_table(values: Array) -> Any:
    rejection, weight, sky, variable, misplaced = values.reshape(-1, 5).T
    return Table(
        [rejection == 0, _REASONS[rejection.astype(int)], weight, sky, variable > 0, misplaced > 0],
        names=("used", "reason", "weight", "sky", "variable", "misplaced"),
    )


def _frame_table(arrays: dict[str, Array]) -> Any:
    """Frames of linked stars come first, and only they have corrections."""
    corrections = arrays.get("frames", np.empty(0)).reshape(-1, 5)
    modes = int(arrays["terms"].reshape(-1, 4)[:, 3].max()) if "terms" in arrays else 0
    amplitudes = arrays["amplitudes"].reshape(-1, 1 + modes)[:, 1:] if modes else None
    rows = np.zeros((len(corrections if amplitudes is None else amplitudes), 4))
    if not len(rows):
        return None
    rows[: len(corrections)] = corrections[:, 1:]
    views, *terms = rows.T
    columns = [np.arange(len(rows)), views.astype(int), *np.where(views > 0, terms, np.nan)]
    table = Table(columns, names=("frame", "views", "scale", "dx", "dy"))
    if amplitudes is not None:
        table["amplitudes"] = amplitudes
    return table


def _variation(epsf: Any) -> list[str]:
    kinds = {
        "field_degree": "over the detector (degree {})",
        "flux_degree": "with flux (degree {})",
        "frame_modes": "from frame to frame (modes: {})",
    }
    ways = [text.format(n) for name, text in kinds.items() if (n := getattr(epsf, name, 0))]
    notes = [f"The ePSF varies {', and '.join(ways)}."] if ways else []
    if (distortion := _distortion.of(epsf)) is not None:
        notes.append(f"The WCSs lack a distortion, which was fitted to degree {distortion.degree}.")
    return notes


def _hint_of_variation(stars: Any) -> list[str]:
    hint = (
        "Many stars were left out for their shape. They may be good stars of an ePSF that changes "
        'over the detector: try field_degree="auto".'
    )
    return [hint] if np.mean(np.isin(stars["reason"], _MISSHAPEN)) > _MANY_MISSHAPEN else []


def _notes(stars: Any, fwhm: float, spread: float, scatter: float) -> list[str]:
    notes = []
    if fwhm < WELL_SAMPLED and spread < LEAST_DITHER_SPREAD:
        notes.append(f"The stars are undersampled (FWHM {fwhm:.2f} pixels), {WITHOUT_DITHERS}")
    reasons = Counter(stars["reason"][~stars["used"]].tolist())
    if reasons:
        listed = "; ".join(f"{count} × {reason}" for reason, count in reasons.most_common())
        notes.append(f"{reasons.total()} of {len(stars)} cutouts were left out ({listed}).")
    untied = np.count_nonzero(stars["variable"] | stars["misplaced"])
    if untied:
        notes.append(f"Views untied for disagreeing with their links in flux or place: {untied}.")
    if scatter > 0.01:
        notes.append(
            f"The stars differ from the ePSF by {100 * scatter:.1f}% of the peak, beyond their "
            "noise. If they differ from each other, the stated errors are those of their mean."
        )
    return notes
