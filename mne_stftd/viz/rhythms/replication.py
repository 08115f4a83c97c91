"""The agreement of atoms with two halves of a recording."""

import numpy as np
from matplotlib.figure import Figure

from ..figures import (
    LINE_COLOR,
    SECOND_COLOR,
    add_keys,
    finish,
    message,
    new_figure,
    tidy,
)


def plot_agreement(
    titles: list[str], agreement: np.ndarray, limit: float, *, show: bool
) -> Figure:
    """Draw a row for each atom, with a mark for each column of ``agreement``."""
    if not titles:
        return finish(message("The model has no atoms."), show)
    figure = new_figure(7, 1.2 + 0.22 * len(titles))
    axes, rows = figure.add_subplot(), np.arange(len(titles))
    axes.hlines(rows, 0, 1, color="0.92", zorder=0)
    keys = [
        *axes.plot(agreement[:, 0], rows, "o", color=LINE_COLOR, label="first half"),
        *axes.plot(agreement[:, 1], rows, "x", color=SECOND_COLOR, label="second half"),
        axes.axvline(limit, color="0.5", linestyle="--", label="the same map"),
    ]
    axes.set_yticks(rows, titles)
    axes.set(xlim=(-0.02, 1.02), ylim=(len(titles) - 0.5, -0.5))
    axes.set_xlabel("Correlation with the most similar map at that frequency")
    tidy(axes)
    add_keys(figure, keys)
    return finish(figure, show)
