"""`compare`: our methods and the installed photutils, run on the same stars."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import photutils
from astropy.table import Table

from epsf_net._base import checks, photutils_versions
from epsf_net._building import methods as _methods
from epsf_net._building.builder import EPSFBuilder
from epsf_net._diagnostics import folds as _folds
from epsf_net._diagnostics.side_by_side import MEASURES, Comparison
from epsf_net._diagnostics.validate import true_fits
from epsf_net._models import conversion
from epsf_net._native import library
from epsf_net._stars.flat import FlatStars

METHODS = ("joint", "paper", "photutils")


def compare(
    stars: Any, *, methods: str | Sequence[str] = METHODS, truth: Any = None, **options: Any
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
    known = None if truth is None else true_fits(truth, flat.origins)
    epsfs: dict[str, Any] = {}
    fields: list[list[Any]] = []
    seconds: list[float] = []
    # Ours run first, so that a fault in the stars is named before the long wait.
    for name, builder in reversed(builders.items()):
        try:
            models, folds = _folds.build_without_each(builder, flat.members)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                copies, start = _folds.copied(flat.members), time.perf_counter()
                epsfs[name] = builder(copies)[0]
            seconds.insert(0, time.perf_counter() - start)
            whole, *parts = (
                conversion.native_field(m, flat.extent) for m in (epsfs[name], *models)
            )
        except (ValueError, IndexError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"Cannot compare the builders. With {_label(name)}, {str(error).rstrip('.')}."
            ) from error
        fields.insert(0, [whole, *(parts[fold] for fold in folds)])

    texts: list[str] = []
    settings = {f"name{i}": name for i, name in enumerate(builders)}
    arrays = library.call(
        "compare",
        flat.pointer(),
        np.array([[field.handle for field in row] for row in fields], np.int64),
        known,
        {**settings, "seconds": seconds, "threads": library.usable_threads(options.get("threads"))},
        handlers={library.Kind.TEXT: lambda message: texts.append(message.text())},
    )

    def each(key: str) -> dict[str, Any]:
        return {name: arrays[f"{key}{i}"] for i, name in enumerate(builders)}

    return Comparison(
        table=Table(
            rows=[[n, *v[0]] for n, v in each("measures").items()], names=("builder", *MEASURES)
        ),
        epsfs={name: epsfs[name] for name in builders},
        differences=each("difference"),
        stars={
            name: Table(rows.T, names=("flux", "x", "y")) for name, rows in each("stars").items()
        },
        residuals=each("residuals"),
        _aligned=each("values"),
        _text="\n".join([*texts, *notes]),
    )


def _label(name: str) -> str:
    return f'the method "{name}"' if name in METHODS else name


def _builders(methods: list[str], options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The installed photutils is the first."""
    if not methods:
        raise ValueError("methods must name at least one method.")
    ours = set(inspect.signature(EPSFBuilder).parameters) - {"method"}
    theirs = set(inspect.signature(photutils_versions.Builder).parameters)
    is_auto = {name for name, value in options.items() if checks.is_auto(value)}
    uses = {f"photutils {photutils.__version__}": theirs - is_auto}
    for method in methods:
        uses[method] = ours - set(_methods.LOOP_ONLY if method == "joint" else _methods.VARIATION)
    if unknown := set(options).difference(*uses.values()):
        raise TypeError(f"None of these builders takes {min(unknown)}.")
    builders, notes = {}, []
    for name, taken in uses.items():
        own = {"progress_bar": False} | {k: v for k, v in options.items() if k in taken}
        builders[name] = (
            EPSFBuilder(method=name, **own)
            if name in methods
            else photutils_versions.Builder(**own)
        )
        if idle := sorted(set(options) - taken - {"threads"}):
            notes.append(f"{name} ran without {', '.join(idle)}.")
    return builders, notes
