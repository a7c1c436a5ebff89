"""The figure of a build's passes."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from astropy.visualization import simple_norm

_WIDTH, _ROW_HEIGHT = 7.0, 2.6


def plot_iterations(
    result: Any, passes: Any, show_smoothed: bool | None, figsize: Any, cmap: Any, diff_cmap: Any
) -> Any:
    if not result.iteration_epsfs or result.iteration_info is None:
        raise ValueError("This result has no record of its passes to plot.")
    last = result.iteration_epsfs[-1]
    states = [0 if result.initial_epsf is None else result.initial_epsf, *result.iteration_epsfs]
    numbers = _pass_numbers(passes, len(result.iteration_epsfs))

    rows = []
    for number in numbers:
        info = result.iteration_info[number - 1]
        title = f"Iteration {number} ({info['stage']})"
        note = f"\nconverged fraction {info['converged_fraction']:.2f}"
        rows.append((title, note, states[number], states[number - 1]))
    if show_smoothed is None:
        show_smoothed = len(set(numbers)) == len(result.iteration_epsfs)
    if show_smoothed and not np.array_equal(result.epsf.data, last):
        rows.append(("Final ePSF (wings smoothed)", "", result.epsf.data, last))

    size = (_WIDTH, _ROW_HEIGHT * len(rows)) if figsize is None else figsize
    figure, axes = plt.subplots(len(rows), 2, figsize=size, squeeze=False)
    stretch = simple_norm(last, "log", percent=99)
    for (left, right), (title, note, after, before) in zip(axes, rows):
        change = (after - before) / last.max()
        largest = np.abs(change).max()
        reach = largest or 1.0
        figure.colorbar(left.imshow(after, origin="lower", cmap=cmap, norm=stretch), ax=left)
        image = right.imshow(change, origin="lower", cmap=diff_cmap, vmin=-reach, vmax=reach)
        figure.colorbar(image, ax=right)
        left.set_title(title)
        right.set_title(f"change / peak (max {largest:.2g}){note}", fontsize="small")
    figure.tight_layout()
    return figure


def _pass_numbers(passes: Any, count: int) -> list[int]:
    numbers = np.arange(1, count + 1) if passes is None else np.atleast_1d(passes)
    is_list = numbers.dtype.kind in "iu" and numbers.ndim == 1 and numbers.size > 0
    if not is_list or numbers.min() < 1 or numbers.max() > count:
        raise ValueError(f"iterations must be integers from 1 to {count}, not {passes!r}.")
    return [int(number) for number in numbers]
