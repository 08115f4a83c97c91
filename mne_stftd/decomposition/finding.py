"""The methods of a model that finds its atoms in new recordings."""

from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..recording.export import to_annotations
from ..recording.part import Inst
from ..recording.recording import as_instances
from ..utils.checks import check_atoms, check_option, check_positive, check_some_atoms
from ..utils.messages import Verbosity, listing, logger, warn
from .bursts import DEFAULT_THRESHOLD, burst_levels, find_bursts
from .detection import EYE_THRESHOLD, find_eye_atoms
from .model import AtomModel
from .screening import screen


class ScreeningModel(AtomModel):
    """A model whose topographies and spectra serve as templates."""

    def get_sources(
        self,
        inst: Any,
        *,
        include: ArrayLike | None = None,
        method: str = "auto",
        reject_by_annotation: bool = True,
        n_jobs: int | None = None,
        verbose: Verbosity = None,
    ) -> Inst:
        """Find atoms' time courses in a recording.

        Topographies and spectra stay fixed, and each frame is fitted with them.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data. They may have another sampling rate, and need only a quarter
            of the model's channels (at least three), in any order or spelling.
        include : int | array-like of int | None
            The atoms to fit. None takes all. The activity of an atom that is left
            out leaks into those that resemble it. To avoid that, fit all and pick
            channels from the result.
        method : "auto" | "ls" | "nnls"
            Least squares, or non-negative least squares. ``"auto"`` is non-negative
            if the model's time courses are.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        n_jobs : int | None
            The number of threads, or -1 for all cores.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        sources : Raw | Epochs | Evoked
            One ``misc`` channel for each atom, at about the model's frame rate.
            Frames that were left out are zero, and annotated ``BAD_left_out``.
        """
        chosen = check_some_atoms("include", include, self.n_components_)
        check_option("method", method, ["auto", "ls", "nnls"])
        with mne.use_log_level(verbose):
            return screen(
                self._atoms,
                inst,
                reject_by_annotation=reject_by_annotation,
                n_jobs=n_jobs,
                include=chosen,
                method=method,
                tell=warn,
            ).to_inst(chosen)

    def find_bursts(
        self,
        raw: Any,
        picks: ArrayLike | None = None,
        *,
        threshold: float = DEFAULT_THRESHOLD,
        min_duration: float = 0.0,
        baseline: Any = None,
        reject_by_annotation: bool = True,
        n_jobs: int | None = None,
        verbose: Verbosity = None,
    ) -> mne.Annotations:
        """Mark the times at which atoms are unusually strong.

        Parameters
        ----------
        raw : Raw | list of Raw
            The data, as for :meth:`get_sources`.
        picks : int | array-like of int | None
            The atoms whose bursts are wanted. None takes all. All atoms are fitted
            in any case, so that a blink is not taken for a burst of theta.
        threshold : float
            The robust standard deviations by which a burst's peak must exceed the
            median. The burst lasts while it exceeds it by half as many.
        min_duration : float
            The seconds that a burst must last.
        baseline : Raw | Epochs | list | None
            The data that set the median and the standard deviation. The default is
            ``raw`` itself, in which the atom must then be quiet most of the time.
            To compare recordings, give all of them the same baseline.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        n_jobs : int | None
            The number of threads, or -1 for all cores.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        bursts : mne.Annotations
            The bursts, for ``raw.set_annotations``, named ``ATOM000`` and so on.
        """
        chosen = check_atoms("picks", picks, self.n_components_)
        check_positive("threshold", threshold)
        if min_duration != 0:
            check_positive("min_duration, unless 0,", min_duration)
        kind, raws = as_instances(raw)
        if kind != "Raw":
            raise TypeError(
                f"Bursts are marked in a Raw, got {kind}. Pass the Raw that they were "
                "cut from, or look at get_sources."
            )
        find = partial(
            screen,
            self._atoms,
            reject_by_annotation=reject_by_annotation,
            n_jobs=n_jobs,
        )
        with mne.use_log_level(verbose):
            screened = find(raws)
            usual = (screened if baseline is None else find(baseline)).courses
        bursts = [
            burst
            for atom in chosen
            for burst in find_bursts(
                screened, atom, burst_levels(usual[:, atom], threshold)
            )
            if burst.stop - burst.start >= min_duration - 1e-9
        ]
        return to_annotations(bursts, raws[0].info["meas_date"], raws[0].first_time)

    def find_bads_eog(
        self,
        inst: Any,
        *,
        ch_name: str | list[str] | None = None,
        threshold: float = EYE_THRESHOLD,
        reject_by_annotation: bool = True,
        verbose: Verbosity = None,
    ) -> tuple[list[int], np.ndarray]:
        """Find the atoms that hold blinks and large eye movements.

        Where blinks are rare, that is the atom of the slow background.
        :meth:`PARAFAC.apply` takes only the blinks from it, so it can be excluded
        all the same.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data.
        ch_name : str | list of str | None
            The channels that show the eyes. The default takes those whose type or
            name says EOG, or else the model's channels nearest to the eyes.
        threshold : float
            The lowest score, from 0 to 1, of an atom that is returned.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        indices : list of int
            The atoms, highest score first. A rhythm from 3 Hz, or any atom that
            peaks at 8 Hz or above, is never among them.
        scores : array, shape (n_components,)
            Each atom's share of the energy that the atoms gain during blinks. All
            are zero if no blinks were found.
        """
        check_threshold(threshold)
        with mne.use_log_level(verbose):
            screened = screen(
                self._atoms, inst, reject_by_annotation=reject_by_annotation
            )
            found = find_eye_atoms(self._atoms, screened, ch_name, threshold)
            logger.info(f"Eye atoms: {listing(found[0]) or 'none'}.")
        return found


def check_threshold(threshold: Any) -> None:
    """Refuse a threshold on scores that none could reach."""
    if check_positive("threshold", threshold) > 1:
        raise ValueError(f"threshold is a share from 0 to 1, got {threshold}.")
