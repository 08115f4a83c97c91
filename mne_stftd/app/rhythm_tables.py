"""The tables of CrossPARAFAC that the command writes and prints."""

from typing import TYPE_CHECKING

import numpy as np

from ..group.strengths import mean_strengths
from ..rhythms.cross_parafac import CrossPARAFAC
from ..utils.units import display_unit
from .conditions import Conditions

if TYPE_CHECKING:
    import pandas as pd

# More tasks and conditions than this get no columns, and are only in the long table.
_MAX_COLUMNS = 8


def rhythm_tables(
    model: CrossPARAFAC, tasks: list[str], conditions: Conditions
) -> dict[str, "pd.DataFrame"]:
    """Give the atoms, with a column for each task and condition, and those strengths.

    A Raw's annotations that have a duration are conditions, unless ``conditions`` has
    the epochs of others. Those count from their event on.
    """
    import pandas as pd

    atoms = model.to_data_frame()
    strengths = mean_strengths(model, [(task, None) for task in tasks], [])
    if conditions and len(atoms):
        parts = [strengths[strengths["condition"].isna()]]
        for condition, by_recording in conditions.items():
            for task in dict.fromkeys(tasks[index] for index in by_recording):
                epochs = [
                    e for index, e in by_recording.items() if tasks[index] == task
                ]
                courses = model.get_sources(epochs, verbose="error")
                after = courses.times >= min(0, courses.times[-1])
                means = courses.get_data()[..., after].mean(axis=(0, 2))
                labels = {"task": task, "condition": condition, "strength": means}
                parts.append(atoms[["atom"]].assign(**labels))
        strengths = pd.concat(parts, ignore_index=True)
    # Like the amplitude, a strength is that at the atom's peak channel.
    peaks = [model.ch_names.index(name) for name in atoms["peak_channel"]]
    weights = np.abs(model.spatial_[peaks, atoms["atom"]])
    strengths["strength"] *= weights[strengths["atom"].to_numpy(int)]

    columns = {}
    by_label = strengths.fillna({"condition": ""}).groupby(
        ["task", "condition"], sort=False
    )
    for (task, condition), rows in by_label:
        if name := "_".join(
            filter(None, [task if len(set(tasks)) > 1 else "", condition])
        ):
            columns[f"strength_{name}"] = rows["strength"].to_numpy()
    if len(columns) <= _MAX_COLUMNS:
        atoms = atoms.assign(**columns)
    return {"atoms": atoms, "strengths": strengths}


def printable_rhythms(model: CrossPARAFAC, atoms: "pd.DataFrame") -> "pd.DataFrame":
    """Give the rhythms' rows as short texts, with their sizes in µV or fT."""
    rhythms = atoms[atoms["label"] == "rhythm"]
    types = dict(zip(model.ch_names, model.info.get_channel_types(), strict=True))
    units = [display_unit(types[name]) for name in rhythms["peak_channel"]]
    table = rhythms[["atom", "peak_freq", "band", "peak_channel"]].assign(
        peak_freq=rhythms["peak_freq"].map("{:.1f} Hz".format),
        snr_db=rhythms["snr_db"].map("{:.1f}".format),
        reliability=rhythms["reliability"].map("{:.2f}".format),
    )
    for column in rhythms.filter(regex="^(amplitude$|strength_)"):
        sizes = zip(rhythms[column], units, strict=True)
        table[column] = [
            f"{factor * size:.3g} {unit}" for size, (factor, unit) in sizes
        ]
    return table
