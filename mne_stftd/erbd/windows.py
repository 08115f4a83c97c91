"""Which samples of an epoch are free of its edges, and which are its baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..utils.checks import check_range
from ..utils.messages import listing, warn

# In standard deviations of a wavelet, which has 0.2 % of its energy beyond that.
REACH = 2

_FEWEST_SAMPLES = 3
_MOST_CYCLES, _FEWEST_CYCLES = 7.0, 2.0


@dataclass(frozen=True)
class Windows:
    """Masks as (n_freqs, n_times)."""

    valid: np.ndarray
    baseline: np.ndarray
    tested: np.ndarray
    concerns: list[str]

    @classmethod
    def lay(
        cls,
        times: np.ndarray,
        ends: tuple[float, float],
        freqs: np.ndarray,
        n_cycles: np.ndarray | None,
        baseline: tuple[float, float],
    ) -> "Windows":
        """Without ``n_cycles``, nothing is trimmed."""
        reach = np.zeros((len(freqs), 1))
        if n_cycles is not None:
            reach += (REACH * n_cycles / (2 * np.pi * freqs))[:, None]
        valid = (times >= ends[0] + reach - 1e-9) & (times <= ends[1] - reach + 1e-9)
        if not valid.any():
            raise ValueError(
                f"Epochs of {ends[1] - ends[0]:.3g} s have no sample that is clear of "
                f"their edges at any frequency: even the shortest wavelet needs "
                f"{2 * reach.min():.3g} s. Use longer epochs, higher freqs or fewer "
                "n_cycles."
            )
        asked = (times >= baseline[0] - 1e-9) & (times <= baseline[1] + 1e-9)
        asked &= (times < -1e-9) | (baseline[1] != 0)
        if asked.sum() < _FEWEST_SAMPLES or asked.all():
            raise ValueError(
                f"The baseline has {asked.sum()} of the {len(times)} frames from "
                f"{times[0]:g} to {times[-1]:g} s. It needs {_FEWEST_SAMPLES} or more, "
                "and must leave some. Cut epochs that begin before the event, change "
                "baseline, or lower decim."
            )
        if not (tested := valid & ~asked).any():
            raise ValueError(
                "Outside the baseline, the epoch's edges touch every sample at every "
                "frequency. Cut epochs that end later, or use fewer n_cycles."
            )
        clean = asked & valid & ((times <= -reach + 1e-9) | (baseline[1] > 0))
        used, concerns = clean.copy(), []
        for wider, flaw in (
            (asked & valid, "a response smears into it"),
            (np.broadcast_to(asked, valid.shape), "the epoch's edge touches it"),
        ):
            short = (used.sum(axis=1) < _FEWEST_SAMPLES) & (
                wider.sum(axis=1) >= _FEWEST_SAMPLES
            )
            used[short] = wider[short]
            if (short := short & tested.any(axis=1)).any():
                concerns.append(
                    f"At {_hertz(freqs[short])} the baseline is too short for the "
                    f"wavelets, so {flaw}. Changes from it may mislead there. Begin "
                    f"the epochs over {2 * reach[short].max():.2g} s before the event, "
                    "or lower n_cycles."
                )
        if len(lost := freqs[~tested.any(axis=1)]):
            concerns.append(
                f"At {_hertz(lost)} the edges touch every sample outside the baseline, "
                "so nothing is tested there. Use longer epochs, or lower n_cycles."
            )
        return cls(valid, used, tested, concerns)

    def tell(self) -> None:
        """Raise the warnings."""
        for concern in self.concerns:
            warn(concern)


def check_baseline(baseline: Any, ends: tuple[float, float]) -> tuple[float, float]:
    """Give the baseline's ends within the epoch."""
    if baseline is None:
        raise ValueError(
            "The statistics compare each time with a baseline, so one is needed, as in "
            "baseline=(None, 0)."
        )
    low, high = check_range("baseline", baseline)
    return max(low, ends[0]), min(high, ends[1])


def default_cycles(
    freqs: np.ndarray, start: float, baseline: tuple[float, float]
) -> np.ndarray:
    """Fit three wavelets' reaches before the event: edge, baseline and response."""
    room = -start if baseline[1] <= 0 else 1.5 * (baseline[1] - baseline[0])
    return np.clip(room / (3 * REACH) * 2 * np.pi * freqs, _FEWEST_CYCLES, _MOST_CYCLES)


def _hertz(freqs: np.ndarray) -> str:
    return f"{listing((f'{own:g}' for own in freqs), 8)} Hz"
