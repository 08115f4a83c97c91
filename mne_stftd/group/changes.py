"""Event-related changes from the baseline, tested over people."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from ..erbd.result import ERBD
from ..recording.names import match_names
from ..solvers.clouds import STATS
from ..solvers.flips import flip_test
from .contrasts import FEWEST_PEOPLE

_N_PERMUTATIONS = 1000


class Changes(NamedTuple):
    """Maps as (n_stats, n_channels, n_freqs, n_times), in no unit."""

    values: np.ndarray
    tested: np.ndarray
    info: mne.Info
    freqs: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, erbd: ERBD) -> "Changes":
        """Take the mean in units of the spread, and the variance in decibels."""
        measures = {stat: np.abs(erbd.get_measure(stat)) for stat in STATS}
        variance = np.maximum(measures["variance"], np.finfo(float).tiny)
        measures["mean"] /= np.sqrt(variance)
        measures["variance"] = 10 * np.log10(variance)
        values = np.array(list(measures.values()), np.float32)
        values -= values.mean(axis=-1, where=erbd.baseline_mask, keepdims=True)
        return cls(values, erbd.tested, erbd.info, erbd.freqs, erbd.times)


def combine(maps: Sequence[Changes], weights: Sequence[float] | None = None) -> Changes:
    """Give the mean or a weighted sum, on the channels that all have."""
    common, values = stack(maps)
    shares = np.full(len(maps), 1 / len(maps)) if weights is None else np.array(weights)
    return common._replace(values=np.tensordot(shares.astype(np.float32), values, 1))


def stack(maps: Sequence[Changes]) -> tuple[Changes, np.ndarray]:
    """Give the labels that all share, and everyone's values on those."""
    first = maps[0]
    for own in maps:
        if own.values.shape[2:] != first.values.shape[2:] or not (
            np.allclose(own.freqs, first.freqs)
            and np.allclose(own.times, first.times, atol=2e-3)
        ):
            raise ValueError(
                "The maps differ in their frequencies or times. Compute all with the "
                "same options, at one sampling rate."
            )
    found = [match_names(first.info.ch_names, own.info.ch_names) for own in maps]
    rows = [
        i
        for i, name in enumerate(first.info.ch_names)
        if all(name in own for own in found)
    ]
    if not rows:
        raise ValueError("The maps have no channel in common.")
    info = mne.pick_info(first.info, rows, verbose="error")
    values = [
        own.values[:, [own.info.ch_names.index(names[name]) for name in info.ch_names]]
        for own, names in zip(maps, found, strict=True)
    ]
    tested = np.all([own.tested for own in maps], axis=0)
    return first._replace(info=info, tested=tested), np.array(values)


def compare_changes(
    people: Sequence[Changes], *, paired: bool, seed: int
) -> tuple[Changes, np.ndarray]:
    """Give the mean, and p-values by the largest t under flips of people's signs.

    Except for the variance and for differences, only a rise counts: the measures are
    skewed, so that a fall would be found too often.
    """
    common, values = stack(people)
    p_values = np.ones(values.shape[1:])
    if len(people) >= FEWEST_PEOPLE and common.tested.any():
        for index, stat in enumerate(STATS):
            own = values[:, index][..., common.tested]
            p_values[index][:, common.tested] = flip_test(
                own.reshape(len(own), -1),
                _N_PERMUTATIONS,
                paired or stat == "variance",
                seed,
            ).reshape(own.shape[1:])
    return common._replace(values=values.mean(axis=0)), p_values
