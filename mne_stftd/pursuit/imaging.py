"""The sources of a pursuit's atoms, by LORETA."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from ..io.paths import FileName
from ..source.imaged import Imaged
from ..source.inverse import image_columns
from ..source.maps import SourceMaps
from ..source.methods import Method
from ..source.space import Layout
from ..source.wiring import ReferenceArgument
from ..utils.checks import check_flag, check_range
from ..utils.memory import require_memory
from ..utils.messages import Verbosity, counted, listing, warn
from .model import BookModel
from .settings import Range

Bands = Sequence[Range] | Mapping[str, Range] | None

_ATOMS_AT_ONCE = 1000
_FITS = ("explained_variance", "strength")


class ImagedBook(BookModel):
    """A pursuit whose topographies can be taken into the brain."""

    def to_evoked(self) -> mne.EvokedArray:
        """Give the topographies to MNE, or to :func:`localize` for any other method.

        Returns
        -------
        evoked : mne.EvokedArray
            One column for each atom, whose index is its "time". It is :attr:`spatial_`
            at the waveform's amplitude: half of ``ptp`` in the strongest channel. For
            ``"free_phase"`` it is complex, which MNE's own figures cannot draw.
        """
        return mne.EvokedArray(self._amplitudes(), self._column_info(), verbose="error")

    def to_source_estimate(
        self,
        forward: mne.Forward | None = None,
        *,
        average: bool = False,
        bands: Bands = None,
        method: str = "loreta",
        strength: float | str = "auto",
        depth: float = 0.0,
        reference: ReferenceArgument = "auto",
        verbose: Verbosity = None,
    ) -> Any:
        """Estimate each atom's sources by LORETA, and average their sizes if asked.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        average : bool
            Whether to give the mean over all atoms.
        bands : list of tuple | dict | None
            Ranges in Hz, for each of which to give the mean over its atoms. A range
            holds its lower end and not its upper one.
        method : str
            One of :func:`localize`'s for signed data. ``"eloreta"`` places a focal
            source better.
        strength : float | "auto"
            The smoothing, as in :func:`localize`. ``"auto"`` chooses it for each atom.
        depth : float
            The depth weighting, as in :func:`localize`.
        reference : str | list of str | dict
            As in :func:`localize`. It matters only for channels that have their own.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        stc : mne.VolSourceEstimate | mne.SourceEstimate | mne.MixedSourceEstimate
            The currents' amplitudes, with a column for each atom, band or the average.
        """
        options = method, strength, depth, reference, verbose
        return self._image(forward, self._groups(average, bands), *options).stc

    def to_source_maps(
        self,
        forward: mne.Forward | None = None,
        *,
        average: bool = False,
        bands: Bands = None,
        subjects_dir: FileName | None = None,
        **options: Any,
    ) -> SourceMaps:
        """Give :meth:`to_source_estimate` in MNI space, for peaks, images and figures.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        average : bool
            Whether to give the mean over all atoms.
        bands : list of tuple | dict | None
            Ranges in Hz, for each of which to give the mean over its atoms.
        subjects_dir : path-like | None
            As in :class:`SourceMaps`.
        **options
            The other keywords of :meth:`to_source_estimate`.

        Returns
        -------
        maps : SourceMaps
            One map for each atom, band or the average. An average's fit is the mean of
            its atoms'.
        """
        imaged = self._image(forward, groups := self._groups(average, bands), **options)
        titles = [
            f"{title}: {counted(int(mask.sum()), 'atom')}"
            for title, mask in groups.items()
        ] or [
            f"Atom {row.Index}: {row.freq:.3g} Hz at {row.time:.2f} s"
            for row in self.atoms_.itertuples()
        ]
        method = f"{options.get('method', 'loreta')}, for each atom"
        return imaged.to_maps(forward, titles, subjects_dir, method)

    def _image(
        self,
        forward: Any,
        groups: dict[str, np.ndarray],
        method: str = "loreta",
        strength: float | str = "auto",
        depth: float = 0.0,
        reference: ReferenceArgument = "auto",
        verbose: Verbosity = None,
    ) -> Imaged:
        strength = "columnwise" if strength == "auto" else strength
        chosen = Method.checked(method, strength, depth, None, False)
        amplitudes, info = self._amplitudes(), self._column_info()
        shares = np.array([mask / max(mask.sum(), 1) for mask in groups.values()])
        pieces, fits = [], {key: np.empty(self.n_atoms_) for key in _FITS}
        if empty := [title for title, mask in groups.items() if not mask.any()]:
            with mne.use_log_level(verbose):
                warn(f"No atom lies in {listing(empty)}, whose sources are zero.")
        for first in range(0, self.n_atoms_, _ATOMS_AT_ONCE):
            own = slice(first, first + _ATOMS_AT_ONCE)
            evoked = mne.EvokedArray(amplitudes[:, own], info, verbose="error")
            with mne.use_log_level("error" if first else verbose):
                stc, field, found = image_columns(evoked, forward, chosen, reference)
            if not groups and not first:
                n_bytes = 16 * len(stc.data) * self.n_atoms_
                require_memory(
                    n_bytes, "The estimate", "Select fewer atoms, or average."
                )
            pieces.append(np.abs(stc.data) @ shares[:, own].T if groups else stc.data)
            for key in _FITS:
                fits[key][own] = found[key]
        if groups:
            fits = {
                key: np.where(shares.any(axis=1), shares @ each, np.nan)
                for key, each in fits.items()
            }
        sizes = np.sum(pieces, axis=0) if groups else np.hstack(pieces)
        return Imaged(Layout.of_estimate(stc).estimate(sizes, 0, 1), field, fits)

    def _column_info(self) -> mne.Info:
        changes = {"sfreq": 1.0, "highpass": 0.0, "lowpass": 0.5}
        return mne.Info.from_json_dict(self.info.to_json_dict() | changes)

    def _amplitudes(self) -> np.ndarray:
        book = self._book
        if not len(book):
            raise ValueError("There are no atoms. Widen the selection.")
        peaks = np.abs(book.weights).max(axis=1)
        return self.spatial_ * book.facts[:, 0] / 2 / np.where(peaks > 0, peaks, 1)

    def _groups(self, average: bool, bands: Bands) -> dict[str, np.ndarray]:
        freqs = self.atoms_["freq"].to_numpy()
        if bands is None:
            return (
                {"Average": np.ones(len(freqs), bool)}
                if check_flag("average", average)
                else {}
            )
        if not isinstance(bands, Mapping | list | tuple | np.ndarray) or not len(bands):
            raise TypeError(
                f"bands must be ranges, as in [(11, 13), (13, 16)], got {bands!r}."
            )
        groups = {}
        for name, band in (
            bands.items() if isinstance(bands, Mapping) else enumerate(bands)
        ):
            low, high = check_range("Each of bands", band)
            title = (
                f"{name}, " * isinstance(bands, Mapping)
                + f"{max(low, 0):g}-{high:g} Hz"
            )
            groups[title] = (low <= freqs) & (freqs < high)
        return groups
