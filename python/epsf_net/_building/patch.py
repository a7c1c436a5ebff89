"""Putting epsf-net's classes in photutils' place."""

from __future__ import annotations

from types import ModuleType, TracebackType

from epsf_net._base import photutils_versions
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.results import EPSFBuildResults
from epsf_net._fitting.epsf_fitter import EPSFFitter


class _Patch:
    """The classes that were replaced. Leaving a ``with`` block puts them back."""

    def __init__(self, replaced: list[tuple[ModuleType, str, type]]) -> None:
        self._replaced = replaced

    def __enter__(self) -> None:
        pass

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        for module, name, original in self._replaced:
            setattr(module, name, original)


def patch_photutils() -> _Patch:
    """Make ``photutils.psf`` give epsf-net's builder and fitter, for code that cannot be changed.

    Call it before that code imports them: a name that was already imported keeps its old class.

    Returns
    -------
    context manager
        The change lasts, unless this is used in a ``with`` statement, which undoes it at the end.
    """
    replaced = []
    for replacement in (EPSFBuilder, EPSFFitter, EPSFBuildResults):
        name = replacement.__name__
        for module in photutils_versions.modules_exporting(name):
            replaced.append((module, name, getattr(module, name)))
            setattr(module, name, replacement)
    return _Patch(replaced)
