"""The maps of event-related dynamics, and where they are significant."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..io.result import Result
from ..solvers.clouds import STATS, Clouds, adjust, t_like
from ..solvers.local_fdr import FEWEST_VALUES, LocalFdr, local_fdr
from ..time_frequency.labels import MAIN_DIMS, Labels
from ..time_frequency.recipe import Recipe
from ..time_frequency.scaling import equalize_types
from ..time_frequency.tensor import TFTensor
from ..utils.checks import check_flag, check_option, check_share
from .regions import list_regions

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("holm", "fdr", "local_fdr", "uncorrected")


def map_name(stat: str, measure: bool) -> str:
    """Give the title of a plain measure, or of its T-like map."""
    return "T-" * (not measure) + stat.replace("itc", "ITC")


class Maps(Result):
    """Five statistics by channel, frequency and time."""

    info: mne.Info
    freqs: np.ndarray
    times: np.ndarray
    n_cycles: np.ndarray | None
    n_trials: int
    valid: np.ndarray
    baseline_mask: np.ndarray
    tested: np.ndarray
    _clouds: Clouds
    _window: np.ndarray

    @property
    def ch_names(self) -> list[str]:
        """The channels, spelled as in the recording."""
        return list(self.info.ch_names)

    def get_data(self, stat: str) -> np.ndarray:
        """Give the paper's T-like map. Its size is no measure of significance.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.

        Returns
        -------
        values : array, shape (n_channels, n_freqs, n_times)
            The change from the baseline, also where :attr:`valid` is False.
        """
        check_option("stat", stat, STATS)
        # A complex mean turns, and averages out only over the whole window.
        baseline = self._window[None] if stat == "mean" else self.baseline_mask
        return t_like(stat, self._clouds.measures, baseline, self.n_trials)

    def get_measure(self, stat: str) -> np.ndarray:
        """Give the plain measure, without any baseline.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.

        Returns
        -------
        values : array, shape (n_channels, n_freqs, n_times)
            The complex mean; the variance; the mean length of the doubled angles
            around the mean; Bartlett's measure of unequal eigenvalues; or the ITC.
        """
        return self._clouds.measures[check_option("stat", stat, STATS)].copy()

    def get_p_values(self, stat: str, *, method: str = "holm") -> np.ndarray:
        """Give the p-values of one statistic's test.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.
        method : "holm" | "fdr" | "local_fdr" | "uncorrected"
            As in :meth:`significant`. For ``"local_fdr"`` they are q-values.

        Returns
        -------
        p_values : array, shape (n_channels, n_freqs, n_times)
            They are 1 where nothing was tested.
        """
        own = self._clouds.p_values[check_option("stat", stat, STATS)][:, self.tested]
        if check_option("method", method, METHODS) == "local_fdr":
            own = np.array([fit.q_values for fit in self._local_fdr(stat)])
            own = own[:, self.tested[self.valid]]
        elif method != "uncorrected":
            own = adjust(own.ravel(), method).reshape(own.shape)
        p_values = np.ones((len(own), *self.valid.shape))
        p_values[:, self.tested] = own
        return p_values

    def significant(
        self, stat: str, *, alpha: float = 0.05, method: str = "holm"
    ) -> np.ndarray:
        """Mark where a statistic shows an effect.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.
        alpha : float
            The level, which holds for this one statistic.
        method : "holm" | "fdr" | "local_fdr" | "uncorrected"
            ``"holm"`` limits the chance of any false mark over all channels,
            frequencies and times, and ``"fdr"`` their expected share. Both test the
            trials. ``"local_fdr"`` is the paper's method on each channel's T-like map,
            and mostly finds something in pure noise.

        Returns
        -------
        mask : array of bool, shape (n_channels, n_freqs, n_times)
            It is False in the baseline, and where the epoch's edges touch.
        """
        check_share("alpha", alpha)
        return (self.get_p_values(stat, method=method) <= alpha) & self.tested

    def describe_local_fdr(self, stat: str, *, alpha: float = 0.05) -> "pd.DataFrame":
        """Give what the paper's method estimates from each channel's map.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.
        alpha : float
            The q-value.

        Returns
        -------
        table : pandas.DataFrame
            The ``channel``; the empirical ``null_mean``, ``null_sd`` and
            ``null_share``; the ``lower`` and ``upper`` thresholds, or NaN where nothing
            passes; and Efron's estimate of the ``power``.
        """
        import pandas as pd

        rows, maps = [], self.get_data(stat)[:, self.valid]
        for name, values, fit in zip(
            self.ch_names, maps, self._local_fdr(stat), strict=True
        ):
            passed = values[fit.q_values <= check_share("alpha", alpha)]
            lower = max(passed[passed < fit.null_mean], default=np.nan)
            upper = min(passed[passed > fit.null_mean], default=np.nan)
            rows.append(
                (
                    name,
                    fit.null_mean,
                    fit.null_sd,
                    fit.null_share,
                    lower,
                    upper,
                    fit.power,
                )
            )
        columns = [
            "channel",
            "null_mean",
            "null_sd",
            "null_share",
            "lower",
            "upper",
            "power",
        ]
        return pd.DataFrame(rows, columns=columns)

    def to_data_frame(
        self, *, alpha: float = 0.05, method: str = "holm"
    ) -> "pd.DataFrame":
        """List each channel's significant regions, and name what they show.

        Parameters
        ----------
        alpha : float
            The level for each statistic.
        method : "holm" | "fdr" | "local_fdr" | "uncorrected"
            As in :meth:`significant`.

        Returns
        -------
        table : pandas.DataFrame
            ``effect``, ``stat``, ``channel``, the region's ``fmin``, ``fmax``, ``tmin``
            and ``tmax``, and its clearest point's ``freq``, ``time``, ``measure`` (the
            size of :meth:`get_measure`), ``t_like`` (:meth:`get_data`) and ``p_value``.
            ``in_baseline`` tells that the test is as clear in the baseline, so the
            event is not the cause. The clearest regions come first.
        """
        return list_regions(self, check_share("alpha", alpha), method)

    def to_tfr(self, stat: str, *, measure: bool = False) -> Any:
        """Give a map to MNE, for its figures and its tests over subjects.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.
        measure : bool
            Whether to give the plain measure's size, and not the T-like map.

        Returns
        -------
        tfr : mne.time_frequency.AverageTFR
            With all samples, so crop it to those that are :attr:`valid`.
        """
        return mne.time_frequency.AverageTFRArray(
            self.info.copy(),
            self._values(stat, measure),
            self.times.copy(),
            self.freqs.copy(),
            nave=self.n_trials,
            comment=map_name(stat, measure),
            method="morlet",
        )

    def to_tensor(self, stat: str, *, measure: bool = False) -> TFTensor:
        """Give a map to :class:`PARAFAC` and the other models.

        Parameters
        ----------
        stat : "mean" | "variance" | "phase" | "eigenvalue" | "itc"
            The statistic.
        measure : bool
            Whether to give the plain measure's size, and not the T-like map.

        Returns
        -------
        tensor : TFTensor
            The frequencies and times that have any valid sample. The samples that the
            edges touch are missing values.
        """
        rows, columns = self.valid.any(axis=1), self.valid.any(axis=0)
        data = np.where(self.valid, self._values(stat, measure), np.nan)[:, rows][
            ..., columns
        ]
        quantities = {"mean": "amplitude", "variance": "power", "itc": "itc"}
        quantity = quantities.get(stat, "statistic") if measure else "statistic"
        recipe, types = Recipe(quantity), np.array(self.info.get_channel_types())
        if quantity in ("amplitude", "power") and len(set(types)) > 1:
            recipe = recipe.then(equalize_types(data, types, logarithmic=False))
        labels = Labels(
            MAIN_DIMS,
            data.shape,
            self.info,
            self.freqs[rows],
            self.times[columns],
            recipe=recipe,
        )
        return TFTensor._from_labels(np.ascontiguousarray(data), deepcopy(labels))

    def _values(self, stat: str, measure: bool) -> np.ndarray:
        if check_flag("measure", measure):
            return np.abs(self.get_measure(stat))
        return self.get_data(stat)

    def _local_fdr(self, stat: str) -> list[LocalFdr]:
        if self.valid.sum() < FEWEST_VALUES:
            raise ValueError(
                f"The local FDR needs a histogram of {FEWEST_VALUES} values or more, "
                f"and a map has {self.valid.sum()}. Use more freqs, or lower decim."
            )
        maps = self.get_data(stat)[:, self.valid]
        return [local_fdr(own, upper_only=stat == "mean") for own in maps]
