"""`compare`: our methods and the installed photutils, run on the same stars."""

from __future__ import annotations

import dataclasses
import inspect
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import photutils
from astropy.table import Table

from epsf_net._base import checks, photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import TabulatedPSF
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.methods import LOOP_ONLY, METHODS, VARIATION
from epsf_net._diagnostics import folds
from epsf_net._diagnostics.side_by_side import Comparison
from epsf_net._diagnostics.validate import checked_truth
from epsf_net._models.conversion import native_field
from epsf_net._native import diagnostics
from epsf_net._native.diagnostics import Entry, Score
from epsf_net._native.threads import usable_threads
from epsf_net._stars.containers import Stars
from epsf_net._stars.flat import FlatStars

_PEER = f"photutils {photutils.__version__}"
# These are the ways in which photutils fails on stars that it cannot use.
_PEER_FAILURES = (ValueError, IndexError, np.linalg.LinAlgError)


def compare(
    stars: Stars,
    *,
    methods: str | Sequence[str] = METHODS,
    truth: Table | None = None,
    **options: Any,
) -> Comparison:
    """Build an ePSF with the installed photutils and with our methods, and set them side by side.

    Each builder runs four times: on all the stars, and without each third of them.

    Parameters
    ----------
    stars : photutils.psf.EPSFStars
        The stars, which are not changed. Six at least.
    methods : str or sequence of str, optional
        Those of `EPSFBuilder` to run.
    truth : astropy.table.Table, optional
        As for `validate`. Without it, errors of flux and position need linked stars.
    **options
        Arguments of the builders, such as ``oversampling``. Each goes to every builder that has a
        use for it, and the result names those that have none.

    Returns
    -------
    Comparison
        Print it, show it in a notebook, or call its ``assert_close``.
    """
    names = [methods] if isinstance(methods, str) else [*dict.fromkeys(methods)]
    builders, notes = _builders([checks.choice("methods", n, METHODS) for n in names], options)
    flat = FlatStars(stars)
    known = None if truth is None else checked_truth(truth, flat.origins)
    epsfs = {}
    entries = {}
    # Ours run first, so that a fault in the stars is named before the long wait.
    for name, builder in reversed(builders.items()):
        epsfs[name], entries[name] = _run(name, builder, flat)

    threads = usable_threads(options.get("threads"))
    sheet = diagnostics.compare(flat.native, [entries[name] for name in builders], known, threads)
    scores = dict(zip(builders, sheet.scores))
    rows = [{"builder": name} | dataclasses.asdict(s.measures) for name, s in scores.items()]
    return Comparison(
        table=Table(rows=rows, names=[*rows[0]]),
        epsfs={name: epsfs[name] for name in builders},
        differences={name: score.difference for name, score in scores.items()},
        stars={name: _star_differences(score) for name, score in scores.items()},
        residuals={name: score.residuals for name, score in scores.items()},
        _aligned={name: score.aligned_epsf for name, score in scores.items()},
        _text="\n".join([sheet.text, *notes]),
    )


def _run(name: str, builder: folds.Builder, stars: FlatStars) -> tuple[TabulatedPSF, Entry]:
    """Build without each fold, and then from all the stars."""
    # Any other failure of our own builder is a bug, and must not pass for a fault in the stars.
    failures = _PEER_FAILURES if name == _PEER else (BadInputError,)
    try:
        models, fold_of_view = folds.build_without_each(builder, stars.members)
        start = time.perf_counter()
        epsf = folds.build_quietly(builder, stars.members)
        seconds = time.perf_counter() - start
        whole, *parts = (native_field(model, stars.extent) for model in (epsf, *models))
    except failures as error:
        label = name if name == _PEER else f'the method "{name}"'
        raise BadInputError(f"Cannot compare the builders, as {label} failed. {error}") from error
    return epsf, Entry(name, whole, [parts[fold] for fold in fold_of_view], seconds)


def _star_differences(score: Score) -> Table:
    return Table(
        {"flux": score.flux_differences, "x": score.x_differences, "y": score.y_differences}
    )


def _builders(
    methods: list[str], options: dict[str, Any]
) -> tuple[dict[str, folds.Builder], list[str]]:
    """The builders by name, photutils' first, and notes on the options that each went without."""
    if not methods:
        raise BadInputError("methods must name at least one method.")
    ours = set(inspect.signature(EPSFBuilder).parameters) - {"method"}
    theirs = set(inspect.signature(photutils_versions.Builder).parameters)
    automatic = {name for name, value in options.items() if checks.is_auto(value)}
    uses = {_PEER: theirs - automatic}
    for method in methods:
        uses[method] = ours - set(LOOP_ONLY if method == "joint" else VARIATION)
    if unknown := set(options).difference(*uses.values()):
        raise TypeError(f"None of these builders takes {min(unknown)}.")

    builders: dict[str, folds.Builder] = {}
    notes = []
    for name, taken in uses.items():
        own = {key: value for key, value in options.items() if key in taken}
        own.setdefault("progress_bar", False)
        if name == _PEER:
            builders[name] = photutils_versions.Builder(**own)
        else:
            own["method"] = name
            builders[name] = EPSFBuilder(**own)
        if idle := sorted(set(options) - taken - {"threads"}):
            notes.append(f"{name} ran without {', '.join(idle)}.")
    return builders, notes
