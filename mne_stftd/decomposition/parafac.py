"""The PARAFAC estimator."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import mne
from numpy.typing import ArrayLike

from ..io.hdf5 import State
from ..io.tables import facts_to_html, table_to_html
from ..solvers.cp import CPSolver, working_memory
from ..solvers.hals import CPFit
from ..solvers.rank import RULE, RankScore, choose_rank, describe_fit, score_ranks
from ..solvers.stability import split_half_agreement
from ..time_frequency.labels import MAIN_DIMS
from ..utils.checks import Seed, check_count, check_positive, check_rng, draw_seed
from ..utils.memory import require_memory
from ..utils.messages import Verbosity, counted, listing, logger, progress, warn
from .artifacts import CleaningModel
from .atoms import Atoms
from .concerns import atom_concerns, data_concerns, rank_concerns
from .constraints import Constraints, check_constraints, resolve_constraints
from .preparation import (
    Prepared,
    prepare,
    slice_noun,
    split_dim,
)
from .validation.running import ValidatedModel

if TYPE_CHECKING:
    import pandas as pd

_SETTINGS = (
    "n_components",
    "constraints",
    "n_init",
    "rng",
    "max_components",
    "outlier_threshold",
    "tol",
    "max_iter",
)


class PARAFAC(CleaningModel, ValidatedModel):
    """Split a recording into atoms, each with a place, a rhythm and a time course.

    This is the decomposition of Miwakeichi et al. (2004), NeuroImage 22, 1035-1045.

    Parameters
    ----------
    n_components : int | "auto"
        The number of atoms. ``"auto"`` fits 1 to ``max_components``, and keeps the
        most whose last atom adds more than noise and whose core consistency is at
        least 80 %, or at least 50 % if two halves of the data give the same atoms.
        :attr:`rank_table_` shows why.
    constraints : "auto" | "nonneg" | None | dict
        ``"auto"`` makes all signatures non-negative if the data are, and None
        leaves them free. A dict such as ``{"time": None, "freq": ["nonneg"]}`` sets
        single dims, and the others stay ``"auto"``.
    n_init : int
        The number of random starts. The best fit is kept.
    rng : int | numpy.random.Generator | None
        The seed. The same integer gives the same result.
    max_components : int
        The most atoms that ``"auto"`` tries.
    outlier_threshold : float | "auto" | None
        Frames, or whole epochs if there is an epoch dim, whose log norm lies this
        many robust standard deviations above the median do not shape the atoms.
        They still get a time course. ``"auto"`` is 3.5 for Raw and for Epochs that
        are not averaged, and otherwise None, which fits everything.
    tol : float
        The fit stops when an iteration lowers the residual sum of squares by less
        than this share.
    max_iter : int
        The most iterations in each stage of a fit.

    Attributes
    ----------
    exclude : list of int
        The atoms that :meth:`apply` removes and :meth:`reconstruct` leaves out. It is
        yours to set, is saved with the model, and is emptied by a new fit.

    Examples
    --------
    >>> model = PARAFAC(rng=0).fit(raw)  # doctest: +SKIP
    >>> model.plot_components()  # doctest: +SKIP
    """

    _KIND = "PARAFAC"

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        constraints: Constraints = "auto",
        n_init: int = 5,
        rng: Seed = None,
        max_components: int = 5,
        outlier_threshold: float | str | None = "auto",
        tol: float = 1e-7,
        max_iter: int = 1000,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.n_init = n_init
        self.rng = rng
        self.max_components = max_components
        self.outlier_threshold = outlier_threshold
        self.tol = tol
        self.max_iter = max_iter
        self._check_settings()
        self.exclude = []
        self._scores: list[RankScore] = []
        self._concerns: list[str] = []

    @property
    def corcondia_(self) -> float:
        """The core consistency in per cent. Near 100, the data suit the model."""
        return self._score.corcondia

    @property
    def converged_(self) -> bool:
        """Whether the fit met ``tol`` within ``max_iter``."""
        return self._score.converged

    @property
    def rank_table_(self) -> "pd.DataFrame":
        """One row for each number of atoms that was tried.

        The columns are ``n_components``, ``explained_variance``, ``corcondia``,
        ``split_half`` (NaN where it was not needed), ``converged``, ``verdict`` and
        ``chosen``.
        """
        import pandas as pd

        chosen = self.n_components_
        table = pd.DataFrame(self._scores)
        return table.assign(chosen=table["n_components"] == chosen)

    def fit(
        self,
        data: Any,
        *,
        picks: Any = None,
        freqs: ArrayLike | None = None,
        output: str = "auto",
        n_cycles: ArrayLike | None = None,
        decim: int | None = None,
        average: bool | str | None = None,
        reject_by_annotation: bool = True,
        n_jobs: int | None = None,
        verbose: Verbosity = None,
    ) -> Self:
        """Find the atoms.

        Parameters
        ----------
        data : Raw | Epochs | Evoked | list | BaseTFR | TFTensor | array
            The data, which are not modified. MNE's objects go through
            :func:`compute_tensor`, which explains the other parameters. A
            :class:`TFTensor` or an array (channel, freq, time, ...) is fitted as it
            is, and its NaNs are missing values.
        picks : str | array-like | slice | None
            The channels. The default takes the good brain channels.
        freqs : array-like | None
            The frequencies in Hz. The default is 2 to 20 Hz in steps of 0.5 Hz.
        output : "auto" | "amplitude" | "power" | "log"
            What is decomposed. The default for a recording is amplitude. Log power
            is centred across time, so that its unit does not matter.
        n_cycles : float | array-like | None
            The cycles of each wavelet.
        decim : int | None
            The samples from one frame to the next.
        average : bool | "time" | None
            Whether to average power over epochs, or give them a dim. ``"time"``
            averages within each epoch, which suits epochs that are cut from rest.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated as bad.
        n_jobs : int | None
            The number of threads for the wavelets, or -1 for all cores.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        self : PARAFAC
            The fitted model.
        """
        self._check_settings()
        options = {
            "picks": picks,
            "freqs": freqs,
            "output": output,
            "n_cycles": n_cycles,
            "decim": decim,
            "average": average,
            "reject_by_annotation": reject_by_annotation,
            "n_jobs": n_jobs,
        }
        with mne.use_log_level(verbose):
            prepared = prepare(data, options, self.outlier_threshold)
            constraints = resolve_constraints(
                check_constraints(self.constraints), prepared.labels, prepared.minimum
            )
            fit, scores = self._solve(prepared, constraints)
            self._fitted = Atoms.from_fit(fit, prepared, constraints)
            self._scores, self.exclude = scores, []
            self._concerns = self._find_concerns(prepared)
            logger.info(f"PARAFAC: {self._headline()}.")
            for concern in self._concerns:
                warn(concern)
        return self

    def add_to_report(self, report: mne.Report, *, title: str = "PARAFAC") -> None:
        """Add the atoms, and what they rest on, to a report.

        Parameters
        ----------
        report : mne.Report
            The report, which is changed in place.
        title : str
            The title of the new section.
        """
        from ..viz.report import Section

        table = self.to_data_frame()
        section = Section(report, title, tag="parafac")
        section.add_html("Atoms", table_to_html(table), warnings=self._concerns)
        section.add_figure(
            "Topographies, spectra and time courses",
            self.plot_components(show=False),
            caption="Each atom is the product of the signatures in its row. One whose "
            "spectrum is highest at the lowest frequency is usually background "
            "activity or eye movement, not a rhythm. Atoms describe the data, and are "
            "not tests of significance.",
        )
        for dim in self.factors_:
            if dim not in MAIN_DIMS:
                section.add_figure(
                    f"Weights by {dim}", self.plot_weights(dim, show=False)
                )
        section.add_html("Data and settings", facts_to_html(self._facts()))
        if len(self._scores) > 1:
            section.add_html(
                "Number of atoms",
                table_to_html(self.rank_table_),
                note=RULE,
            )

    @property
    def _score(self) -> RankScore:
        chosen = self.n_components_
        return next(score for score in self._scores if score.n_components == chosen)

    def _check_settings(self) -> None:
        self._ranks()
        check_constraints(self.constraints)
        check_rng(self.rng)
        for name in ("n_init", "max_components", "max_iter"):
            check_count(name, getattr(self, name))
        check_positive("tol", self.tol)
        if self.outlier_threshold not in (None, "auto"):
            check_positive(
                'outlier_threshold, unless "auto" or None,', self.outlier_threshold
            )

    def _ranks(self) -> range:
        if isinstance(self.n_components, str) and self.n_components == "auto":
            return range(1, check_count("max_components", self.max_components) + 1)
        rank = check_count('n_components, unless "auto",', self.n_components)
        return range(rank, rank + 1)

    def _solve(
        self, prepared: Prepared, constraints: dict[str, list[str]]
    ) -> tuple[CPFit, list[RankScore]]:
        """Fit each rank, and give the chosen fit with the table of all."""
        ranks, tensor = self._ranks(), prepared.kept
        automatic = self.n_components == "auto"
        require_memory(
            working_memory(tensor, ranks[-1], prepared.has_missing)
            + automatic * tensor.nbytes / 2,
            f"A fit of {counted(ranks[-1], 'atom')} to "
            f"{prepared.labels.describe_shape()}",
            "Lower n_components, or raise decim.",
        )
        make_solver = self._solver_factory(prepared.dims, constraints, self.rng)
        solver = make_solver(tensor)
        fits = [solver.fit(rank) for rank in progress(ranks, "PARAFAC")]
        if not automatic:
            return fits[0], [describe_fit(solver.data, fits[0], "requested")]
        mode = prepared.dims.index(split_dim(prepared))
        scores = score_ranks(
            solver.data,
            fits,
            partial(split_half_agreement, tensor, mode, make_solver=make_solver),
        )
        return fits[choose_rank(scores)], scores

    def _solver_factory(
        self, dims: tuple[str, ...], constraints: dict[str, list[str]], rng: Seed
    ) -> Callable[..., CPSolver]:
        return partial(
            CPSolver,
            nonneg=["nonneg" in constraints[dim] for dim in dims],
            n_init=self.n_init,
            tol=self.tol,
            max_iter=self.max_iter,
            seed=draw_seed(rng),
        )

    def _find_concerns(self, prepared: Prepared) -> list[str]:
        concerns = list(data_concerns(prepared, self.n_components_))
        if not self.converged_:
            concerns.append(
                f"PARAFAC did not converge within max_iter={self.max_iter} iterations. "
                "Raise max_iter, or lower n_components."
            )
        return [
            *concerns,
            *atom_concerns(self._atoms),
            *rank_concerns(self._scores, prepared),
        ]

    def _headline(self) -> str:
        if self._fitted is None:
            return f"n_components={self.n_components!r}, not fitted"
        return (
            f"{counted(self.n_components_, 'atom')} of "
            f"{self._atoms.labels.describe_shape()}, "
            f"{100 * self.explained_variance_:.1f} % explained, CORCONDIA "
            f"{self.corcondia_:.0f} %"
        )

    def _facts(self) -> dict[str, str]:
        if self._fitted is None:
            return {"Atoms": f"{self.n_components} (not fitted)"}
        labels = self._atoms.labels
        nonneg = [dim for dim, own in self.constraints_.items() if "nonneg" in own]
        facts = {
            "Atoms": str(self.n_components_),
            "Explained variance": f"{100 * self.explained_variance_:.2f} %",
            "Core consistency": f"{self.corcondia_:.1f} %",
            "Non-negative in": listing(nonneg) or "no dim",
            "Starts": f"{self.n_init}"
            + (f", seed {self.rng}" if isinstance(self.rng, int) else ""),
        } | labels.facts()
        for dim, indices in self.outliers_.items():
            total = counted(len(self.factors_[dim]), slice_noun(dim))
            facts["Outliers"] = (
                f"{len(indices)} of {total}, which did not shape the atoms"
            )
        if excluded := self._excluded():
            facts["Excluded atoms"] = listing(excluded)
        return facts

    def _to_state(self) -> State:
        settings = {name: getattr(self, name) for name in _SETTINGS}
        settings["constraints"] = check_constraints(self.constraints)
        if not isinstance(check_rng(self.rng), int):
            settings["rng"] = None  # A generator has moved on since the fit.
        return {
            "settings": settings,
            "atoms": self._atoms.to_state(),
            "ranks": [score._asdict() for score in self._scores],
            "concerns": self._concerns,
            "exclude": self._excluded(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model = cls(**state["settings"])
        model._fitted = Atoms.from_state(state["atoms"])
        model._scores = [RankScore(**score) for score in state["ranks"]]
        model._concerns = state["concerns"]
        model.exclude = state["exclude"]
        return model
