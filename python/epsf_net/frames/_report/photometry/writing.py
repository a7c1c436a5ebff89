"""A run's tables and its report, from one pass over its measurements."""

from __future__ import annotations

import numpy as np
from astropy.table import Table

from epsf_net._base import atomic, extras
from epsf_net.frames._curves.contest import Contest
from epsf_net.frames._curves.highlights import Highlight, Highlights
from epsf_net.frames._curves.photometry import Photometry
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.outputs import BuildFiles, PhotometryFiles
from epsf_net.frames._report.photometry import page, verdict
from epsf_net.frames._report.photometry.record import Curve, PhotometryRecord


def write_with_report(result: Photometry, files: PhotometryFiles, on_epsf: str | None) -> list[str]:
    """Return the lines that the command ends with."""
    record = _write_tables(result, files, on_epsf)
    lines = [f"- {note}" for note in record.notes]
    if on_epsf is not None:
        lines.append(f"Built {BuildFiles.inside(files.model).epsf}. {on_epsf}")
    lines += [verdict.of(record).headline, *verdict.on_targets(record)]
    lines.append(f"Wrote {files.lightcurves}, and a catalogue for each frame.")
    try:
        extras.load("jinja2", "The report")
    except ImportError as error:
        # The tables need no such package. An earlier run's report must not pass for theirs.
        files.report.unlink(missing_ok=True)
        warn(str(error))
        return lines
    with atomic.replacing(files.report) as draft:
        draft.write_text(page.render(record), "utf-8", "backslashreplace")
    return [*lines, f"The report is {files.report}"]


def _write_tables(
    result: Photometry, files: PhotometryFiles, on_epsf: str | None
) -> PhotometryRecord:
    frames = result.frames
    numbers = result._sample()
    contest = Contest(result._stars["flux"], result._counts, numbers)
    highlights = Highlights(result._target_rows(), result._counts)
    summary = result._write(files, True, [contest.add, highlights.add])

    radius = result._store.get(result._keys[0]).aperture_radius
    sample = (result._store.get(result._keys[number]).points for number in numbers)
    rows_in_summary = np.cumsum(result._stars["listed"]) - 1

    def curve_of(shown: Highlight) -> Curve:
        star = summary[rows_in_summary[shown.row]]
        return Curve(star, Table(shown.points), shown.points["frame"], shown.variability)

    return PhotometryRecord(
        description=repr(result),
        frames=frames,
        stars=summary,
        contest=contest.outcome(sample, np.asarray(frames["scale"])[numbers], radius),
        targets=[*map(curve_of, highlights.targets)],
        variables=[*map(curve_of, highlights.variables)],
        skipped=result.skipped,
        on_epsf=on_epsf,
    )
