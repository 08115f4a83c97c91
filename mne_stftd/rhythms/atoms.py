"""What a fit of CrossPARAFAC holds: sources, and the atoms that were found in them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import mne
import numpy as np

from ..decomposition.atoms import band_name
from ..io.state import State, state_of
from ..solvers.norms import unit_norm
from ..time_frequency.labels import Labels

if TYPE_CHECKING:
    import pandas as pd

# The reliability from which figures and summaries mark a rhythm. A convention.
RELIABLE = 0.9


class Atom(NamedTuple):
    """A peak in a source's spectrum, or a whole source that is an artifact.

    The names of the fields are part of the file format.
    """

    label: str
    source: int
    is_whole: bool
    pattern: np.ndarray
    """Of unit norm, in the channels' own units."""
    filter: np.ndarray
    """The channels' weights in its signal, of which the pattern gives their share."""
    gain: np.ndarray
    """At each frequency, the share of that signal's power which is the atom's."""
    spectrum: np.ndarray
    """Its amplitude at each frequency, of unit norm."""
    peak_freq: float
    size: float
    """The root mean square of its signal."""
    snr_db: float
    p_value: float
    reliability: float


@dataclass
class Sources:
    """One source in each row. Spectra are densities, for patterns of unit norm."""

    patterns: np.ndarray
    filters: np.ndarray
    scales: np.ndarray
    """The factor for each channel that brings all types to one level."""
    freqs: np.ndarray
    spectra: np.ndarray
    """With less weight on loud frames."""
    backgrounds: np.ndarray
    plain_spectra: np.ndarray
    """With the artifacts in full."""
    reliabilities: np.ndarray

    _STATE_KEYS: ClassVar[tuple[str, ...]] = (
        "patterns",
        "filters",
        "scales",
        "freqs",
        "spectra",
        "backgrounds",
        "plain_spectra",
        "reliabilities",
    )

    def as_atom(self, source: int, label: str) -> Atom:
        """Make an atom of a whole source. It claims no peak, so its p-value is 1."""
        spectrum = self.plain_spectra[source]
        # Muscle is too flat to have a top, but for its power in each octave.
        top = np.argmax(spectrum * self.freqs if label == "muscle" else spectrum)
        return Atom(
            label,
            source,
            True,
            self.patterns[source],
            self.filters[source],
            np.ones(len(spectrum)),
            unit_norm(np.sqrt(spectrum)),
            float(self.freqs[top]),
            float(np.sqrt(spectrum.sum() * (self.freqs[1] - self.freqs[0]))),
            0.0,
            1.0,
            float(self.reliabilities[source]),
        )

    def peak_channel(self, atom: Atom) -> int:
        """Give the channel at which an atom is largest, for the channel's type."""
        return int(np.abs(atom.pattern * self.scales).argmax())

    def strength(self, atom: Atom) -> float:
        """Give an atom's size at that channel, on a scale that all types share."""
        return float(atom.size * np.abs(atom.pattern * self.scales).max())


@dataclass
class SignedAtoms:
    """The atoms of a recording, with their courses and those of all the sources."""

    labels: Labels
    sources: Sources
    items: list[Atom]
    courses: np.ndarray
    """(n_atoms, n_times)."""
    source_courses: np.ndarray
    """(n_sources, n_times), for those that may become atoms later."""
    window: float
    """The seconds in a frame of the courses."""

    _STATE_KEYS: ClassVar[tuple[str, ...]] = ("courses", "source_courses", "window")

    @property
    def info(self) -> mne.Info:
        """The channels."""
        assert self.labels.info is not None
        return self.labels.info

    @property
    def factors(self) -> dict[str, np.ndarray]:
        """Each dim's signatures, as (size, n_components)."""
        n_channels, n_freqs, _ = self.labels.shape
        return {
            "channel": self.column("pattern").reshape(-1, n_channels).T,
            "freq": self.column("spectrum").reshape(-1, n_freqs).T,
            "time": self.courses.T,
        }

    def column(self, field: str) -> np.ndarray:
        """Give one field of every atom."""
        return np.array([getattr(atom, field) for atom in self.items])

    def rhythms(self) -> np.ndarray:
        """Give the indices of the atoms that are labelled so."""
        return np.flatnonzero([atom.label == "rhythm" for atom in self.items])

    def as_amplitudes(self, dim: str) -> np.ndarray:
        """Give the channel or freq signatures as a model without signs has them."""
        scales = self.sources.scales[:, None] if dim == "channel" else 1
        return np.abs(self.factors[dim]) * scales

    def atom_of_source(self, source: int, label: str) -> int:
        """Give the atom that is a whole source. If there is none, append it."""
        for index, atom in enumerate(self.items):
            if atom.is_whole and atom.source == source:
                return index
        self.items.append(self.sources.as_atom(source, label))
        self.courses = np.vstack([self.courses, self.source_courses[source]])
        return len(self.items) - 1

    def to_table(self) -> "pd.DataFrame":
        """Give one row for each atom."""
        import pandas as pd

        peaks = [self.sources.peak_channel(atom) for atom in self.items]
        at_peak = [atom.pattern[i] for atom, i in zip(self.items, peaks, strict=True)]
        columns = {
            "atom": np.arange(len(self.items)),
            "label": self.column("label").astype(str),
            "source": self.column("source").astype(int),
            "peak_freq": self.column("peak_freq"),
            "band": np.array([band_name(atom.peak_freq) for atom in self.items], str),
            "peak_channel": self.labels.along("channel")[peaks],
            "amplitude": self.column("size") * np.abs(at_peak),
        }
        evidence = {
            key: self.column(key) for key in ("snr_db", "p_value", "reliability")
        }
        return pd.DataFrame(columns | evidence)

    def titles(self, chosen: Any = slice(None), *, short: bool = False) -> list[str]:
        """Describe each chosen atom in a line, or if ``short`` by its first fact."""
        titles = []
        for index in np.arange(len(self.items))[chosen]:
            atom = self.items[index]
            kind = band_name(atom.peak_freq) if atom.label == "rhythm" else atom.label
            facts = [
                atom.label if atom.is_whole else f"{atom.peak_freq:.1f} Hz ({kind})"
            ]
            channel = self.info.ch_names[self.sources.peak_channel(atom)]
            facts.append(f"largest at {channel}")
            if not atom.is_whole:
                facts.append(f"{atom.snr_db:.1f} dB above the background")
            facts.append(f"reliability {atom.reliability:.2f}")
            titles.append(f"Atom {index}: {facts[0] if short else ', '.join(facts)}")
        return titles

    def to_state(self) -> State:
        """Give plain values and arrays."""
        return state_of(self) | {
            "labels": self.labels.to_state(),
            "sources": state_of(self.sources),
            "items": [atom._asdict() for atom in self.items],
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Invert :meth:`to_state`."""
        return cls(
            Labels.from_state(state["labels"]),
            Sources(**state["sources"]),
            [Atom(**atom) for atom in state["items"]],
            *(state[key] for key in cls._STATE_KEYS),
        )
