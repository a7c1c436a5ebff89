"""How good the light curves are, in words."""

from __future__ import annotations

import numpy as np

from epsf_net._base import display
from epsf_net.frames._curves.contest import Bin
from epsf_net.frames._curves.highlights import LEAST_POINTS
from epsf_net.frames._io.messages import counted
from epsf_net.frames._report.photometry.record import PhotometryRecord
from epsf_net.frames._report.verdict import Verdict

# A difference from the aperture counts if it is this many times its error...
_SIGNIFICANT = 2
# ...and is at least this fraction.
_NOTICEABLE = 0.01
# Errors are right enough within this factor of the scatter.
_ERROR_TOLERANCE = 1.25
# Stars that scatter by this many times their errors vary too much to show which method is better.
_VARIABLE = 2


def of(run: PhotometryRecord) -> Verdict:
    bins = run.contest.bins
    findings = [*_on_losses(run), *_on_errors(run), *on_targets(run)]
    if run.skipped:
        findings.append(f"Frames that could not be used: {len(run.skipped)}.")
    if not bins:
        return Verdict("limited", _why_no_contest(run), findings)

    # Each bin counts alike, so that the many faint stars do not hide the few bright ones.
    ratio = float(np.exp(np.mean(np.log([each.ratio for each in bins]))))
    error = float(np.linalg.norm([each.ratio_error for each in bins]) / len(bins))
    if _is_clear(ratio - 1, error):
        headline = f"An aperture does better: these light curves scatter {ratio - 1:.0%} more."
        return Verdict("poor", headline, findings)
    if _is_clear(1 - ratio, error):
        headline = f"These light curves scatter {1 - ratio:.0%} less than the best aperture's"
    elif all(stars.scatter_over_error > _VARIABLE for stars in bins):
        headline = "The light varies too much to tell whether an aperture does better."
        return Verdict("limited", headline, findings)
    else:
        headline = "These light curves scatter about as much as the best aperture's"
    if any(map(_is_lost, bins)):
        return Verdict("limited", f"{headline}, but for some stars it does better.", findings)
    return Verdict("good", f"{headline}.", findings)


def on_targets(run: PhotometryRecord) -> list[str]:
    targets = run.stars[run.stars["target"] > 0]
    lines = []
    for star in targets[np.argsort(targets["target"])]:
        line = f"Target {star['target']} is star {star['star']}"
        if not star["points"]:
            lines.append(f"{line}. No frame gave it a flux.")
            continue
        line += f", at ({star['x']:.1f}, {star['y']:.1f}): {counted(star['points'], 'point')}"
        if star["flux"] > star["flux_err"]:
            error = percent(star["flux_err"] / star["flux"])
            lines.append(f"{line}, of magnitude {star['mag']:.2f}, each with an error of {error}%.")
        else:
            lines.append(f"{line}, with a median flux that is under their error.")
    return lines


def magnitude_range(run: PhotometryRecord, stars: Bin) -> str:
    brightest, faintest = run.magnitudes([stars.brightest, stars.faintest])
    return f"{brightest:.1f}" if stars.count == 1 else f"{brightest:.1f} to {faintest:.1f}"


def percent(fraction: float) -> str:
    return display.rounded(100 * fraction)


def _is_clear(difference: float, error: float) -> bool:
    return difference > max(_SIGNIFICANT * error, _NOTICEABLE)


def _is_lost(stars: Bin) -> bool:
    return _is_clear(stars.ratio - 1, stars.ratio_error)


def _why_no_contest(run: PhotometryRecord) -> str:
    most = run.stars["points"].max()
    if most <= 1:
        return "Each star was measured once, so there are magnitudes but no light curves."
    if most < LEAST_POINTS:
        return f"With under {LEAST_POINTS} points for each star, the scatter cannot be judged."
    return "No star is bright and clean enough to compare with an aperture."


def _on_losses(run: PhotometryRecord) -> list[str]:
    return [
        f"At magnitude {magnitude_range(run, stars)}, an aperture of radius {stars.radius:.1f} "
        f"pixels does better: the light curves scatter {stars.ratio - 1:.0%} more than its own."
        for stars in filter(_is_lost, run.contest.bins)
    ]


def _on_errors(run: PhotometryRecord) -> list[str]:
    ratios = [stars.scatter_over_error for stars in run.contest.bins]
    if not ratios:
        return []
    low, high = f"{min(ratios):.2f}", f"{max(ratios):.2f}"
    text = f"The scatter is {low if low == high else f'{low} to {high}'} times the stated errors."
    if max(ratios) > _ERROR_TOLERANCE:
        text += " Where it is larger, the stars vary or the errors are too small."
    if min(ratios) < 1 / _ERROR_TOLERANCE:
        text += " Where it is smaller, the errors are too large."
    return [text]
