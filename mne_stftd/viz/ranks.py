"""PARAFAC2's error and core consistency by rank, beside PARAFAC's."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from .figures import LINE_COLOR, SECOND_COLOR, finish, new_figure, tidy

if TYPE_CHECKING:
    import pandas as pd


def plot_ranks(table: "pd.DataFrame", *, show: bool) -> Figure:
    """Draw a rank table, and mark the chosen rank."""
    figure, ranks = new_figure(8, 3), table["n_components"]
    error, core = figure.subplots(1, 2)
    for prefix, label, color in (
        ("parafac_", "PARAFAC", SECOND_COLOR),
        ("", "PARAFAC2", LINE_COLOR),
    ):
        if table[f"{prefix}error"].notna().any():
            error.plot(ranks, table[f"{prefix}error"], "o-", color=color, label=label)
            values = table[f"{prefix}corcondia"].clip(lower=0)
            core.plot(ranks, values, "o-", color=color, clip_on=False)
    for axes in (error, core):
        axes.axvline(ranks[table["chosen"]].item(), color="0.6", ls=":", label="chosen")
        axes.set(xlabel="Atoms", xticks=ranks)
    error.set(ylabel="Relative error", ylim=(0, None))
    core.set(ylabel="Core consistency (%), at least 0", ylim=(0, 105))
    error.legend(frameon=False, fontsize="small")
    tidy(error, core)
    return finish(figure, show)
