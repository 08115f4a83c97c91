"""CrossPARAFAC, the model that finds a recording's rhythms."""

from typing import TYPE_CHECKING, Any, Self, TypeVar

import mne
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..decomposition.artifacts.detection import check_threshold
from ..decomposition.artifacts.removal import require_loaded
from ..decomposition.screening import Screening
from ..io.paths import FileName
from ..io.result import Result
from ..io.state import State
from ..io.tables import facts_to_html, table_to_html
from ..recording.part import Inst
from ..solvers.diagnostics.labels import HEARTBEAT
from ..solvers.signal.aperiodic import fit_power_law
from ..source.forward.derivations import ReferenceArgument
from ..source.maps import SourceMaps
from ..utils.checks import (
    NotFittedError,
    Seed,
    check_count,
    check_flag,
    check_one_atom,
    check_positive,
    check_rng,
    check_some_atoms,
    draw_seed,
    excluded_atoms,
    kept_atoms,
)
from ..utils.messages import Verbosity, counted, listing, logger, warn
from . import artifacts, figures
from .atoms import RELIABLE, SignedAtoms
from .fitting import follow_atoms, sample_recording, separate
from .ica import make_ica
from .imaging import fit_dipoles, image_atoms
from .planning import open_recording
from .replication import Replication, replicate
from .screening import open_for_model, remove_atoms, screen, signals_as_inst

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

AnyInst = TypeVar("AnyInst", bound=Inst)


class CrossPARAFAC(Result):
    """Find the rhythms of a recording, each with its own signal, place and reliability.

    The channels are separated into sources, by a PARAFAC of their cross-spectrum. An
    atom is then a significant peak in a source's spectrum, or a whole source that is an
    artifact. Most sources are background, and have no atom.

    Parameters
    ----------
    fmin : float | None
        The lowest frequency in Hz. The default is 2.
    fmax : float | None
        The highest frequency in Hz. The default is 40, or less at a low sampling rate.
        Keep the band wide: a peak is judged against the background on both sides.
    n_sources : int | None
        The number of sources. The default is the data's rank, as the background needs
        sources of its own.
    alpha : float
        The chance of any false peak, over all sources and frequencies.
    rng : int | numpy.random.Generator | None
        The seed for the sample that is drawn from a recording of over 20 minutes.
        Nothing else is random.

    Attributes
    ----------
    exclude : list of int
        The atoms that :meth:`apply` removes.

    See Also
    --------
    PARAFAC : The model of Miwakeichi et al., which has no phase.
    mne.preprocessing.ICA : Sources that differ in their distribution.
    mne.decoding.SSD : Sources that stand out in one known band.

    Notes
    -----
    This goes beyond Miwakeichi et al. [1]_, whose model is its diagonal. It assumes
    sources that stay in place, and that differ in their spectrum or their course. Its
    likelihood is that of Pham and Cardoso [2]_, with the variances of ILRMA [3]_.

    References
    ----------
    .. [1] Miwakeichi et al. (2004). Decomposing EEG data into space-time-frequency
       components using Parallel Factor Analysis. NeuroImage 22, 1035-1045.
    .. [2] Pham and Cardoso (2001). Blind separation of instantaneous mixtures of
       nonstationary sources. IEEE Transactions on Signal Processing 49, 1837-1848.
    .. [3] Kitamura et al. (2016). Determined blind source separation unifying
       independent vector analysis and nonnegative matrix factorization. IEEE/ACM
       Transactions on Audio, Speech, and Language Processing 24, 1626-1641.

    Examples
    --------
    >>> model = CrossPARAFAC().fit(raw)  # doctest: +SKIP
    >>> model.to_data_frame().query("label == 'rhythm'")  # doctest: +SKIP
    """

    _KIND = "CrossPARAFAC"
    _fitted: SignedAtoms | None = None
    """The fitted atoms. Read them as ``_atoms``, which refuses if there are none."""
    _solver: dict[str, Any]
    _warnings: list[str]

    def __init__(
        self,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        n_sources: int | None = None,
        alpha: float = 0.05,
        rng: Seed = None,
    ) -> None:
        self.fmin, self.fmax, self.n_sources = fmin, fmax, n_sources
        self.alpha, self.rng = alpha, rng
        self.exclude: list[int] = []
        self._check_settings()

    def fit(
        self,
        inst: Any,
        *,
        picks: Any = None,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        inst : Raw | Epochs | list
            The data, which are not modified, and need be neither loaded nor filtered.
            A list is joined in time, and epochs are laid end to end.
        picks : str | array-like | slice | None
            The channels. The default takes the good brain channels.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        self : CrossPARAFAC
            The fitted model. It may have no atoms.
        """
        self._check_settings()
        check_flag("reject_by_annotation", reject_by_annotation)
        band, rng = (self.fmin, self.fmax), np.random.default_rng(draw_seed(self.rng))
        # The products are small. Beside a busy process, a second thread stalls each
        # one.
        with mne.use_log_level(verbose), threadpool_limits(1, "blas"):
            recording, fourier = open_recording(inst, picks, band, reject_by_annotation)
            sample = sample_recording(recording, fourier, rng)
            sample, unmixing, warnings = separate(sample, self.n_sources)
            self._fitted = follow_atoms(recording, sample, unmixing, self.alpha)
            self._solver = {"n_iter": unmixing.n_iter, "converged": unmixing.converged}
            self._warnings, self.exclude = warnings, []
            logger.info(f"CrossPARAFAC: {self._headline()}.")
            for message in self._warnings:
                warn(message)
        return self

    @property
    def factors_(self) -> dict[str, np.ndarray]:
        """Each dim's signatures, as (size, n_components)."""
        return self._atoms.factors

    @property
    def spatial_(self) -> np.ndarray:
        """The signed topographies, as (n_channels, n_components), each of unit norm."""
        return self.factors_["channel"]

    @property
    def spectral_(self) -> np.ndarray:
        """The peaks' amplitudes, as (n_freqs, n_components), each of unit norm."""
        return self.factors_["freq"]

    @property
    def temporal_(self) -> np.ndarray:
        """The amplitudes over time, as (n_times, n_components).

        Times an entry of :attr:`spatial_`, that is the atom's root mean square at that
        channel, in volts or tesla.
        """
        return self.factors_["time"]

    @property
    def n_components_(self) -> int:
        """The number of atoms, which may be 0."""
        return len(self._atoms.items)

    @property
    def n_sources_(self) -> int:
        """The number of sources."""
        return len(self.patterns_)

    @property
    def patterns_(self) -> np.ndarray:
        """The sources' topographies, as (n_sources, n_channels), each of unit norm."""
        return self._atoms.sources.patterns

    @property
    def filters_(self) -> np.ndarray:
        """The channels' weights in each source, as (n_sources, n_channels)."""
        return self._atoms.sources.filters

    @property
    def aperiodic_exponents_(self) -> np.ndarray:
        """Each source's χ in log10 P = offset - χ log10 f, fitted without its peaks."""
        return self._power_laws()[1]

    @property
    def aperiodic_offsets_(self) -> np.ndarray:
        """Each source's offset in that law, for a density P in V²/Hz or T²/Hz."""
        return self._power_laws()[0]

    @property
    def freqs_(self) -> np.ndarray:
        """The frequencies in Hz, without any that a filter had stopped."""
        return self._atoms.sources.freqs

    @property
    def times_(self) -> np.ndarray:
        """Each frame's time in seconds. Spans that were left out have no frames."""
        return self._atoms.labels.along("time")

    @property
    def ch_names(self) -> list[str]:
        """The fitted channels, spelled as in the recording."""
        return list(self.info.ch_names)

    @property
    def info(self) -> mne.Info:
        """The fitted channels, with template positions if they had none."""
        return self._atoms.info

    @property
    def n_iter_(self) -> int:
        """The iterations that the separation took."""
        self._require_fit()
        return self._solver["n_iter"]

    @property
    def converged_(self) -> bool:
        """Whether the separation converged."""
        self._require_fit()
        return self._solver["converged"]

    def to_data_frame(self) -> "pd.DataFrame":
        """Describe the atoms in a table.

        Returns
        -------
        table : pandas.DataFrame
            One row for each atom: the rhythms first, and the strongest first.

            - ``label``: rhythm, eye, muscle, heart, line, channel or other.
            - ``source``: its row of :attr:`patterns_`.
            - ``peak_freq`` in Hz, its ``band``, and its ``peak_channel``.
            - ``amplitude``: its root mean square at that channel, in volts or tesla.
            - ``snr_db``: the height of its peak above its source's background.
            - ``p_value``: of that peak, corrected over all sources and frequencies.
              An artifact that is a whole source claims no peak, and has 0 dB and 1.
            - ``reliability``: the chance that it comes back in another recording of
              the same length, person and conditions.
        """
        return self._atoms.to_table()

    def get_sources(
        self,
        inst: Any,
        *,
        include: ArrayLike | None = None,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> Inst:
        """Find atoms' amplitudes in a recording, as :attr:`temporal_` has them.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data, with the model's reference or the average. They may have another
            sampling rate, and lack some of its channels, which separates the atoms less
            well.
        include : int | array-like of int | None
            The atoms. None takes all.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        sources : Raw | Epochs | Evoked
            One ``misc`` channel for each atom, with 2 frames a second for a Raw and
            otherwise 10. Each spans up to 3 s, so use :meth:`get_signals` for finer
            timing. Frames that were left out are zero, and annotated ``BAD_left_out``.
        """
        chosen = self._choose("include", include)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            return screen(opened, chosen, self._atoms.window).to_inst(chosen)

    def get_signals(
        self,
        inst: Any,
        *,
        include: ArrayLike | None = None,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> Inst:
        """Give atoms' signed waveforms, at the recording's own rate.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data, as for :meth:`get_sources`.
        include : int | array-like of int | None
            The atoms. None takes all.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        signals : Raw | Epochs | Evoked
            One ``misc`` channel for each atom. Times its column of :attr:`spatial_`,
            that is its share of the data. A peak's signal is filtered to its band,
            without a shift of phase, and an artifact's is its whole source.
        """
        chosen = self._choose("include", include)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            return signals_as_inst(opened, chosen)

    def apply(
        self,
        inst: AnyInst,
        *,
        include: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> AnyInst:
        """Remove atoms from the signal, in place.

        A peak is removed within its band, and an artifact as a whole source. Whatever
        no atom describes stays, as do the channels that the model lacks.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which must be loaded.
        include : int | array-like of int | None
            The atoms to keep. If given, all others are removed.
        exclude : int | array-like of int | None
            The atoms to remove, besides those in :attr:`exclude`.
        reject_by_annotation : bool
            Whether the spans of a Raw that are annotated as bad stay as they are.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, cleaned.
        """
        kept = kept_atoms(include, exclude, self.exclude, self.n_components_)
        removed = np.setdiff1d(np.arange(self.n_components_), kept)
        require_loaded(inst)
        with mne.use_log_level(verbose):
            if len(removed):
                logger.info(f"Removing the atoms {listing(removed)}.")
                opened = open_for_model(self._atoms, inst, reject_by_annotation)
                remove_atoms(opened, removed)
            else:
                logger.info("No atom is excluded, so the data stay as they are.")
        return inst

    def find_bads_eog(
        self,
        inst: Any,
        *,
        ch_name: str | list[str] | None = None,
        threshold: float = artifacts.COHERENCE,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> tuple[list[int], np.ndarray]:
        """Find the atoms that hold blinks and eye movements.

        All sources are searched. One that is no atom yet becomes the model's last, as
        it does in :meth:`find_bads_ecg` and :meth:`find_bads_muscle`.

        Parameters
        ----------
        inst : Raw | Epochs | list
            The data.
        ch_name : str | list of str | None
            The channels that show the eyes. The default takes those whose type or name
            says EOG. Without any, the channels beside the eyes stand in, for the
            slow sources that are largest there.
        threshold : float
            The lowest score, from 0 to 1, of an atom that is returned.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        indices : list of int
            The atoms, highest score first. Each is a whole source.
        scores : array, shape (n_components,)
            Each whole source's coherence with those channels below 10 Hz. Peaks have 0.
        """
        check_threshold(threshold)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            scores = artifacts.score_eyes(opened, ch_name)
            return artifacts.atoms_above(self._atoms, scores, threshold, "eye")

    def find_bads_ecg(
        self,
        inst: Any,
        *,
        ch_name: str | list[str] | None = None,
        threshold: float | None = None,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> tuple[list[int], np.ndarray]:
        """Find the atoms that hold the heartbeat.

        Parameters
        ----------
        inst : Raw | Epochs | list
            The data.
        ch_name : str | list of str | None
            The channels that show the heart. The default takes those whose type or name
            says ECG, if there are any.
        threshold : float | None
            The lowest score, from 0 to 1, of an atom that is returned. The default is
            0.5 with an ECG, and 0.15 without.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        indices : list of int
            The atoms, highest score first. Each is a whole source.
        scores : array, shape (n_components,)
            Each whole source's coherence with the ECG at 5-25 Hz. Without an ECG, how
            well its spikes repeat at a heart's rate. Peaks have 0.
        """
        if threshold is not None:
            check_threshold(threshold)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            scores, has_ecg = artifacts.score_heart(opened, ch_name)
            threshold = threshold or (artifacts.COHERENCE if has_ecg else HEARTBEAT)
            return artifacts.atoms_above(self._atoms, scores, threshold, "heart")

    def find_bads_muscle(
        self,
        inst: Any,
        *,
        threshold: float = 0.5,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> tuple[list[int], np.ndarray]:
        """Find the atoms whose spectrum, unlike the brain's, stays high above 20 Hz.

        Parameters
        ----------
        inst : Raw | Epochs | list
            The data.
        threshold : float
            The lowest score, from 0 to 1, of an atom that is returned. Lower it to find
            quieter muscles too.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        indices : list of int
            The atoms, highest score first. Each is a whole source.
        scores : array, shape (n_components,)
            At 0.5, a source gives its best channel twice the power above 20 Hz that a
            typical channel has. Peaks, and sources whose spectrum falls, have 0.
        """
        check_threshold(threshold)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            scores = artifacts.score_muscle(opened)
            return artifacts.atoms_above(self._atoms, scores, threshold, "muscle")

    def to_ica(self) -> "mne.preprocessing.ICA":
        """Give the sources as MNE's ICA, for its plots and for ``mne-icalabel``.

        Returns
        -------
        ica : mne.preprocessing.ICA
            Component k is source k, and the table's ``source`` names each atom's. Its
            ``exclude`` has the whole sources among :attr:`exclude`. It calls its method
            Infomax, which ICLabel expects, but was not fitted by it.
        """
        return make_ica(self._atoms, self._excluded(), self.n_iter_)

    def to_source_estimate(
        self,
        forward: mne.Forward | None = None,
        *,
        picks: ArrayLike | None = None,
        strength: float | str = "auto",
        reference: ReferenceArgument = "auto",
        verbose: Verbosity = None,
    ) -> Any:
        """Estimate each atom's sources by eLORETA.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        picks : int | array-like of int | None
            The atoms. None takes all.
        strength : float | "auto"
            MNE's ``lambda2``. ``"auto"`` is its default of 1/9.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`. It matters only where the
            channels do not share one.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        stc : mne.VolSourceEstimate | mne.SourceEstimate | mne.MixedSourceEstimate
            One column for each atom, with the root mean square of its currents in Am.
        """
        chosen = self._choose("picks", picks)
        with mne.use_log_level(verbose):
            return image_atoms(self._atoms, chosen, forward, strength, reference).stc

    def to_source_maps(
        self,
        forward: mne.Forward | None = None,
        *,
        picks: ArrayLike | None = None,
        strength: float | str = "auto",
        reference: ReferenceArgument = "auto",
        subjects_dir: FileName | None = None,
        verbose: Verbosity = None,
    ) -> SourceMaps:
        """Give :meth:`to_source_estimate` in MNI space, for peaks, images and figures.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        picks : int | array-like of int | None
            The atoms. None takes all.
        strength : float | "auto"
            MNE's ``lambda2``. ``"auto"`` is its default of 1/9.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`.
        subjects_dir : path-like | None
            As in :class:`SourceMaps`.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        maps : SourceMaps
            One map for each atom.
        """
        chosen = self._choose("picks", picks)
        with mne.use_log_level(verbose):
            fit = image_atoms(self._atoms, chosen, forward, strength, reference)
        titles = self._atoms.titles(chosen, short=True)
        return fit.to_maps(forward, titles, subjects_dir, "eLORETA")

    def to_dipoles(
        self,
        forward: mne.Forward | None = None,
        *,
        picks: ArrayLike | None = None,
        reference: ReferenceArgument = "auto",
        verbose: Verbosity = None,
    ) -> mne.Dipole:
        """Fit one dipole to each atom, by trying every source of the head model.

        Parameters
        ----------
        forward : mne.Forward | None
            The head model. None takes the template head, with a grid of 10 mm.
        picks : int | array-like of int | None
            The atoms. None takes all.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        dipoles : mne.Dipole
            One for each atom, in the head frame. The template's is fsaverage's. A low
            ``gof`` means that the atom is no single patch of cortex.
        """
        chosen = self._choose("picks", picks)
        with mne.use_log_level(verbose):
            return fit_dipoles(self._atoms, chosen, forward, reference)

    def validate(
        self,
        inst: Any,
        *,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> Replication:
        """Fit two halves of a recording anew, and see whether the atoms come back.

        Parameters
        ----------
        inst : Raw | Epochs | list
            What the model was fitted to, or for a stricter test other data of the same
            person.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        replication : Replication
            Each atom's agreement with both halves. The model is not changed.
        """
        self._check_settings()
        rng = np.random.default_rng(draw_seed(self.rng))
        with mne.use_log_level(verbose), threadpool_limits(1, "blas"):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            return replicate(self._atoms, opened, self.n_sources, self.alpha, rng)

    def plot_overview(self, *, show: bool = True) -> "Figure":
        """Plot all rhythms on one page.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Their amplitudes by frequency, and their maps in that order. Those with a
            reliability of 0.9 or more are marked.
        """
        return figures.draw_overview(self._atoms, show)

    def plot_components(
        self, picks: ArrayLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot atoms' maps, their peaks over the background, and their courses.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms to plot. None takes the five strongest rhythms.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            One row for each atom. Spectra and courses are those at its peak channel.
        """
        chosen = None if picks is None else self._choose("picks", picks)
        return figures.draw_components(self._atoms, chosen, show)

    def plot_properties(
        self,
        inst: Any,
        picks: int = 0,
        *,
        forward: mne.Forward | None = None,
        reject_by_annotation: bool = True,
        show: bool = True,
        verbose: Verbosity = None,
    ) -> "Figure":
        """Plot one atom in full, with its waveform and its dipole.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data that the waveform is taken from. They are not modified.
        picks : int
            The atom.
        forward : mne.Forward | None
            The head model of the dipole. None takes the template head.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        show : bool
            Whether to show the figure.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Its row of :meth:`plot_components`; a few seconds in which it is strong; and
            its dipole, if the channels can be placed.
        """
        self._choose("picks", None)
        atom = check_one_atom("picks", picks, self.n_components_)
        with mne.use_log_level(verbose):
            opened = open_for_model(self._atoms, inst, reject_by_annotation)
            return figures.draw_properties(self._atoms, opened, atom, forward, show)

    def add_to_report(self, report: "mne.Report", *, title: str = "Rhythms") -> None:
        """Add the table, the overview and the strongest rhythms to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str
            The title of the new section.
        """
        from ..viz.report import Section

        section = Section(report, title, tag="rhythms")
        table = table_to_html(self.to_data_frame()) if self.n_components_ else ""
        note = (
            f"{self._headline()}. Amplitudes are in volts or tesla. Reliability is the "
            "chance that an atom comes back in another recording like this one."
        )
        section.add_html("Atoms", table, note=note, warnings=self._warnings)
        if len(self._atoms.rhythms()):
            section.add_figure("All rhythms", self.plot_overview(show=False))
            section.add_figure(
                "The strongest rhythms", self.plot_components(show=False)
            )
        section.add_html("Data and settings", facts_to_html(self._facts()))

    @property
    def _atoms(self) -> SignedAtoms:
        return self._require_fit()

    def _require_fit(self) -> SignedAtoms:
        if self._fitted is None:
            raise NotFittedError("This CrossPARAFAC is not fitted yet. Call fit first.")
        return self._fitted

    def _check_settings(self) -> None:
        """Check the constructor's arguments, which may have been set anew since."""
        for name, value in {"fmin": self.fmin, "fmax": self.fmax}.items():
            if value is not None:
                check_positive(name, value)
        if self.fmin and self.fmax and self.fmin >= self.fmax:
            raise ValueError(
                f"fmin ({self.fmin:g}) must be below fmax ({self.fmax:g})."
            )
        if self.n_sources is not None and check_count("n_sources", self.n_sources) < 2:
            raise ValueError(
                "n_sources must be at least 2, or None for the data's rank."
            )
        if check_positive("alpha", self.alpha) >= 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {self.alpha}.")
        check_rng(self.rng)

    def _choose(self, name: str, atoms: ArrayLike | None) -> np.ndarray:
        if not self.n_components_:
            raise ValueError(
                "The model has no atoms, as the data showed no significant peak and no "
                "artifact. Its sources are in patterns_, filters_ and to_ica()."
            )
        return check_some_atoms(name, atoms, self.n_components_)

    def _screen(self, inst: Any, reject_by_annotation: bool, n_jobs: Any) -> Screening:
        """Give all atoms' courses in a recording. That is too quick to need threads."""
        chosen = self._choose("include", None)
        opened = open_for_model(self._atoms, inst, reject_by_annotation)
        return screen(opened, chosen, self._atoms.window)

    def _excluded(self) -> list[int]:
        return excluded_atoms(self.exclude, self.n_components_)

    def _power_laws(self) -> np.ndarray:
        return fit_power_law(np.log(self._atoms.sources.backgrounds), self.freqs_)

    def _headline(self) -> str:
        if self._fitted is None:
            return "not fitted"
        rhythms = self._atoms.rhythms()
        found = counted(len(rhythms), "rhythm") if len(rhythms) else "No rhythm"
        if len(rhythms):
            reliable = self._atoms.column("reliability")[rhythms] >= RELIABLE
            found += f" ({reliable.sum()} reliable)"
        others = counted(self.n_components_ - len(rhythms), "other atom")
        return f"{found} and {others}, in {counted(self.n_sources_, 'source')}"

    def _facts(self) -> dict[str, str]:
        if self._fitted is None:
            return {"Atoms": "not fitted"}
        facts = {"Atoms": self._headline(), "Level": f"{self.alpha:g}, over all peaks"}
        of_data = self._atoms.labels.facts()
        facts |= {
            key: of_data[key] for key in of_data if key not in ("Tensor", "Values")
        }
        if excluded := self._excluded():
            facts["Excluded atoms"] = listing(excluded)
        return facts

    def _repr_html_(self) -> str:
        table = "" if self._fitted is None else table_to_html(self.to_data_frame())
        return super()._repr_html_() + table

    def _to_state(self) -> State:
        atoms = self._atoms.to_state()
        names = ("fmin", "fmax", "n_sources", "alpha")
        settings = {name: getattr(self, name) for name in names}
        # A generator has moved on since the fit.
        settings["rng"] = self.rng if isinstance(check_rng(self.rng), int) else None
        return {
            "settings": settings,
            "atoms": atoms,
            "solver": self._solver,
            "concerns": self._warnings,  # The file format's word for them.
            "exclude": self._excluded(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model = cls(**state["settings"])
        model._fitted, model._solver = (
            SignedAtoms.from_state(state["atoms"]),
            state["solver"],
        )
        model._warnings, model.exclude = state["concerns"], state["exclude"]
        return model
