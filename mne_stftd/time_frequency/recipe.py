"""How a tensor was made, so that new data can be treated alike."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .morlet import Morlet

OUTPUTS = ("amplitude", "power", "log")
QUANTITY_NAMES = {
    "amplitude": "amplitude",
    "power": "power",
    "log": "log power",
    "relative": "baseline-corrected power",
    "itc": "inter-trial coherence",
    None: "value",
}
# Far below single precision's own rounding, so it catches only exact zeros.
_LOG_FLOOR = 1e-10


def convert_amplitudes(values: np.ndarray, output: str) -> None:
    """Turn amplitudes into the wanted output, in place."""
    if output == "power":
        np.square(values, out=values)
    elif output == "log":
        peaks = np.fmax.reduce(values, axis=-1, keepdims=True)
        floor = np.fmax(_LOG_FLOOR * peaks, np.finfo(values.dtype).tiny)
        np.log10(np.maximum(values, floor, out=values), out=values)
        values *= 2


@dataclass(frozen=True)
class Step:
    """A centring across a dim or a scaling within one."""

    action: str
    """``"center"`` or ``"scale"``."""
    dim: str
    """A dim, or ``"channel type"``."""
    values: np.ndarray | None
    """What was subtracted or divided by, as (n_channels or 1, n_freqs or 1).

    It is None where each frame supplies its own.
    """

    @property
    def mixes_channels(self) -> bool:
        """Whether a channel's result depends on which other channels there are."""
        return (self.action, self.dim) in (("center", "channel"), ("scale", "time"))

    @property
    def mixes_freqs(self) -> bool:
        """Whether a frequency's result depends on which others there are."""
        return (self.action, self.dim) in (("center", "freq"), ("scale", "time"))

    def repeat(self, frames: np.ndarray, channels: np.ndarray) -> None:
        """Treat (trial, channel, freq, frame) values of these channels in place."""
        if self.values is not None:
            values = (self.values[channels] if len(self.values) > 1 else self.values)[
                ..., None
            ]
        elif self.action == "center":
            values = frames.mean(axis=1 if self.dim == "channel" else 2, keepdims=True)
        else:
            values = np.sqrt(np.mean(frames**2, axis=(1, 2), keepdims=True))
        if self.action == "center":
            frames -= values
        else:
            frames /= np.where(values > 0, values, 1)

    def describe(self) -> str:
        """Say what was done."""
        if self.action == "scale":
            return f"scaled within {self.dim}"
        return (
            f"centred {'within' if self.dim == 'channel type' else 'across'} {self.dim}"
        )


@dataclass(frozen=True)
class Recipe:
    """The transform, the quantity that was taken from it, and the steps after."""

    quantity: str | None = None
    morlet: Morlet | None = None
    """None if the tensor was not computed from a recording."""
    steps: tuple[Step, ...] = ()

    def then(self, step: Step) -> "Recipe":
        """Add a step."""
        return replace(self, steps=(*self.steps, step))

    def at_freqs(self, kept: np.ndarray) -> "Recipe":
        """Give the recipe for some of the frequencies."""
        assert self.morlet is not None
        morlet = replace(
            self.morlet,
            freqs=self.morlet.freqs[kept],
            n_cycles=self.morlet.n_cycles[kept],
        )
        steps = tuple(
            step
            if step.values is None or step.values.shape[1] == 1
            else replace(step, values=step.values[:, kept])
            for step in self.steps
        )
        return Recipe(self.quantity, morlet, steps)

    def repeat(
        self, amplitudes: np.ndarray, sfreq: float, channels: np.ndarray
    ) -> None:
        """Treat the amplitudes of another recording's ``channels`` alike, in place."""
        assert self.morlet is not None and self.quantity is not None
        # MNE's wavelets have a fixed energy, so amplitudes grow with the rate's root.
        amplitudes *= np.sqrt(self.morlet.sfreq / sfreq)
        convert_amplitudes(amplitudes, self.quantity)
        for step in self.steps:
            step.repeat(amplitudes, channels)

    def describe(self) -> str:
        """Say what the values are."""
        origin = "Morlet " if self.morlet else ""
        steps = [step.describe() for step in self.steps]
        return ", ".join([origin + QUANTITY_NAMES[self.quantity], *steps])

    def to_state(self) -> dict[str, Any]:
        """Give plain values and arrays."""
        state: dict[str, Any] = {
            "method": "morlet" if self.morlet else None,
            "quantity": self.quantity,
            "steps": [dict(vars(step)) for step in self.steps],
        }
        if self.morlet:
            state |= {
                item.name: getattr(self.morlet, item.name) for item in fields(Morlet)
            }
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Recipe":
        """Invert :meth:`to_state`."""
        morlet = None
        if state["method"] == "morlet":
            morlet = Morlet(**{item.name: state[item.name] for item in fields(Morlet)})
        return cls(
            state["quantity"], morlet, tuple(Step(**step) for step in state["steps"])
        )
