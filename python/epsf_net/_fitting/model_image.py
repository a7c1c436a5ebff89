"""`model_image`: the light of a table of stars."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from epsf_net._base import checks, columns
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, PSFModel, Size
from epsf_net._models import conversion
from epsf_net._native import finding
from epsf_net._native.threads import usable_threads

# The names of x, y and the flux, best first.
_COLUMNS = (("x_fit", "y_fit", "flux_fit"), ("x", "y", "flux"), ("x_0", "y_0", "flux"))


def model_image(
    epsf: PSFModel,
    stars: Table | Mapping[str, ArrayLike],
    shape: Size,
    *,
    threads: int | None = None,
) -> Array:
    """Draw the light of some stars, with no sky.

    Parameters
    ----------
    epsf : astropy.modeling.Model
        As for `fit_stars`. Each star is drawn as far as the ePSF reaches.
    stars : astropy.table.Table
        The result of `fit_stars` or `find_stars`, or any table with columns ``x``, ``y`` and
        ``flux``, or ``x_0``, ``y_0`` and ``flux``. A row with a NaN gives no light.
    shape : int or tuple of int
        The image's shape, as ``(y, x)``.
    threads : int, optional
        The number of threads. By default, one for each processor. The result does not depend on it.

    Returns
    -------
    numpy.ndarray
        The image, with the unit of the fluxes if they have one.
    """
    table = Table(stars, copy=False)
    names = next((names for names in _COLUMNS if set(names) <= set(table.colnames)), None)
    if names is None:
        listed = ", ".join(table.colnames) or "none"
        raise BadInputError(f"stars needs columns x, y and flux, but has {listed}.")
    x, y, flux = (table[name] for name in names)
    size = checks.pair("shape", shape)
    image = finding.draw(
        conversion.native_field(epsf, size.tolist()),
        np.column_stack([columns.numbers(x), columns.numbers(y)]),
        columns.numbers(flux),
        size,
        usable_threads(checks.threads(threads)),
    )
    with_unit: Array = image if flux.unit is None else image << flux.unit
    return with_unit
