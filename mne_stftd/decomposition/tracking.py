"""The members of a model whose atoms move over the scalp, or change between trials."""

from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..io.paths import FileName
from ..recording.export import frames_to_evoked
from ..source.maps import SourceMaps, time_titles
from ..source.wiring import ReferenceArgument
from ..utils.checks import check_flag, check_one_atom, check_some_atoms, check_vector
from ..utils.messages import Verbosity
from .courses import VaryingAtoms
from .imaging import ImagingModel
from .power import SSI_NAME, image_power, power_exponent, to_power

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_MAPS, _MOST_MAPS = 7, 20


class TrackingModel(ImagingModel):
    """A model whose time courses differ by channel or by trial."""

    @property
    def _atoms(self) -> VaryingAtoms:
        atoms = self._require_fit()
        assert isinstance(atoms, VaryingAtoms)
        return atoms

    @property
    def topographies_(self) -> np.ndarray:
        """Each atom's map at each time, as (n_components, n_channels, n_times).

        They carry the scale: an atom is its spectrum times this matrix.
        """
        if self._atoms.trials is not None:
            raise AttributeError(
                "The time courses vary by trial, so each atom has one topography. See "
                "spatial_ and courses_."
            )
        return self._atoms.courses

    @property
    def courses_(self) -> list[np.ndarray]:
        """Each trial's time courses, as (n_times, n_components), with their scale."""
        self._trial_times()
        return [own.T for own in self._atoms.by_slice()]

    @property
    def trial_times_(self) -> list[np.ndarray]:
        """The times in seconds of each trial's :attr:`courses_`."""
        return self._trial_times()

    def to_evoked(self, atom: int = 0) -> mne.EvokedArray:
        """Give an atom's moving topography to MNE, for its maps and animations.

        Parameters
        ----------
        atom : int
            The atom.

        Returns
        -------
        evoked : mne.EvokedArray
            :attr:`topographies_` at the frame rate, and zero where frames were left
            out. The values are the tensor's, not volts, so plot them with
            ``scalings=1, units="Strength", cbar_fmt="%.1e"``.
        """
        index, labels = (
            check_one_atom("atom", atom, self.n_components_),
            self._atoms.labels,
        )
        transform = labels.recipe.transform
        return frames_to_evoked(
            self._moving()[index],
            labels.info,
            labels.along("time"),
            transform.frame_rate if transform else None,
            self._atoms.titles()[index],
        )

    def track_sources(
        self,
        atom: int = 0,
        times: ArrayLike | None = None,
        *,
        forward: mne.Forward | None = None,
        strength: float | str = "auto",
        depth: float = 0.0,
        reference: ReferenceArgument = "auto",
        subjects_dir: FileName | None = None,
        verbose: Verbosity = None,
    ) -> SourceMaps:
        """Image one atom's sources at several times, by Source Spectra Imaging.

        Parameters
        ----------
        atom : int
            The atom.
        times : float | array-like | None
            Seconds, for each of which the nearest frame is taken. The default is
            seven that divide the atom's energy evenly.
        forward : mne.Forward | None
            The head model. None takes the template head.
        strength : float | "auto"
            The smoothing, as in :func:`localize`.
        depth : float
            The depth weighting, as in :func:`localize`.
        reference : str | list of str | dict
            The EEG's reference, as in :func:`localize`.
        subjects_dir : path-like | None
            As in :class:`SourceMaps`.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        maps : SourceMaps
            One map of power for each time. Evenly spaced times are kept by its
            ``to_source_estimate``.
        """
        index = check_one_atom("atom", atom, self.n_components_)
        frames, labels = self._frames_at(times, index), self._atoms.labels
        names = [
            f"atom {index} at {own}"
            for own in time_titles(labels.along("time")[frames])
        ]
        with mne.use_log_level(verbose):
            power = to_power(
                self._atoms,
                self._moving()[index][:, frames, None],
                [index] * len(frames),
                names,
            )
            imaged = image_power(labels, power, forward, strength, depth, reference)
        seconds = (
            labels.along("time")[frames]
            if times is None
            else check_vector("times", times)
        )
        steps = np.diff(seconds)
        if not len(steps) or (steps[0] > 0 and np.allclose(steps, steps[0])):
            imaged.stc.tmin, imaged.stc.tstep = (
                seconds[0],
                steps[0] if len(steps) else 1,
            )
        return imaged.to_maps(
            forward, [own.capitalize() for own in names], subjects_dir, SSI_NAME
        )

    def plot_topographies(
        self,
        picks: ArrayLike | None = None,
        times: ArrayLike | None = None,
        *,
        normalize: bool = False,
        show: bool = True,
    ) -> "Figure":
        """Plot how each atom's topography changes over time.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms to plot. None takes all.
        times : float | array-like | None
            Up to 20 times in seconds. The default is seven for each atom, which
            divide its energy evenly.
        normalize : bool
            Whether each map gets its own scale, which shows weak ones too.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            For each atom a row of maps, above its root mean square over channels.
        """
        from ..viz.tracking import Track, plot_tracks

        atoms, titles = self._atoms, self._atoms.titles()
        tracks = [
            Track(titles[atom], self._moving()[atom], self._frames_at(times, atom))
            for atom in check_some_atoms("picks", picks, self.n_components_)
        ]
        if len(tracks[0].frames) > _MOST_MAPS:
            raise ValueError(
                f"At most {_MOST_MAPS} times fit in a row. For more, use MNE's figures "
                "of to_evoked."
            )
        return plot_tracks(
            tracks,
            atoms.labels.to_axes(),
            atoms.outliers.get("time", np.empty(0, int)),
            normalize=check_flag("normalize", normalize),
            show=show,
        )

    def plot_courses(
        self, picks: ArrayLike | None = None, *, show: bool = True
    ) -> "Figure":
        """Plot each atom's time course in every channel, or in every trial.

        Parameters
        ----------
        picks : int | array-like of int | None
            The atoms to plot. None takes all.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            An image for each atom, in which delays show as a slant. Channels run from
            the back of the head to the front.
        """
        from ..viz.tracking import plot_courses

        atoms, titles = self._atoms, self._atoms.titles()
        chosen = check_some_atoms("picks", picks, self.n_components_)
        return plot_courses(
            [own[chosen] for own in atoms.by_slice()],
            [titles[atom] for atom in chosen],
            atoms.labels.to_axes(),
            (atoms.trials.dim, atoms.trials.times) if atoms.trials else None,
            atoms.outliers.get("time", np.empty(0, int)),
            show=show,
        )

    def _factor(self, dim: str) -> np.ndarray:
        if dim == "time" and self._atoms.trials is not None:
            raise AttributeError("Each trial has its own time courses. See courses_.")
        return super()._factor(dim)

    def _power_maps(self) -> np.ndarray:
        atoms = self._atoms
        usual = np.delete(atoms.courses, atoms.outliers.get("time", []), axis=2)
        if atoms.trials is not None:  # A steady topography needs only its mean size.
            order = power_exponent(atoms.labels)
            sizes = np.mean(np.abs(usual) ** order, axis=2, keepdims=True) ** (
                1 / order
            )
            return to_power(atoms, (self.spatial_.T[..., None] * sizes).swapaxes(0, 1))
        return to_power(atoms, usual.swapaxes(0, 1))

    def _moving(self) -> np.ndarray:
        try:
            return self.topographies_
        except AttributeError as error:
            self._require_fit()
            raise ValueError(str(error)) from None

    def _trial_times(self) -> list[np.ndarray]:
        if self._atoms.trials is None:
            raise AttributeError(
                "The time courses vary by channel, not by trial. See topographies_."
            )
        return self._atoms.trials.times

    def _frames_at(self, times: ArrayLike | None, atom: int) -> np.ndarray:
        energy = np.sum(self._moving()[atom] ** 2, axis=0)
        known = self._atoms.labels.along("time")
        if times is None:
            energy[self.outliers_.get("time", [])] = 0
            shares = np.linspace(0.03, 0.97, _N_MAPS)
            return np.unique(np.searchsorted(energy.cumsum(), shares * energy.sum()))
        wanted = check_vector("times", times)
        frames = np.array([np.abs(known - own).argmin() for own in wanted])
        step = np.median(np.abs(np.diff(known))) if len(known) > 1 else 0
        if (far := np.abs(known[frames] - wanted) > step + 1e-9).any():
            raise ValueError(
                f"The model has no frame near {wanted[far][0]:g} s. Its times run from "
                f"{known.min():g} to {known.max():g} s, less any that were left out."
            )
        return frames
