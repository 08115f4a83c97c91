"""The method that validates a model, and the checks on its arguments."""

from abc import abstractmethod
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from ...solvers.bootstrap import FEWEST_BLOCKS
from ...solvers.cp import CPSolver, working_memory
from ...solvers.rules import allows_rank
from ...solvers.stability import MIN_RUNS
from ...utils.checks import Seed, check_count, check_positive, check_rng
from ...utils.memory import require_memory
from ...utils.messages import Verbosity, counted, logger, warn
from ..model import AtomModel
from ..preparation import Prepared, prepare_again, slice_noun, split_dim
from .checks import Examiner
from .result import Validation

_FEWEST_RESAMPLES = 20


class ValidatedModel(AtomModel):
    """A model whose atoms can be checked by fitting its data again."""

    rng: Seed
    max_components: int

    @property
    @abstractmethod
    def converged_(self) -> bool:
        """Whether the fit met its criterion."""

    def validate(
        self,
        data: Any,
        *,
        n_components: ArrayLike | None = None,
        n_init: int = 10,
        n_resamples: int = 100,
        dim: str | None = None,
        block_length: int | None = None,
        level: float = 0.95,
        rng: Seed = None,
        n_jobs: int | None = None,
        verbose: Verbosity = None,
    ) -> Validation:
        """Gather the evidence on whether the atoms are real.

        Parameters
        ----------
        data : Raw | Epochs | Evoked | list | BaseTFR | TFTensor | array
            What the model was fitted to. The options of ``fit`` are remembered.
        n_components : array-like of int | None
            The numbers of atoms to compare with the model's. The default goes up to
            ``max_components``, and at least one beyond the model's.
        n_init : int
            The random starts to compare at each rank.
        n_resamples : int
            The refits of the bootstrap, or 0 for none.
        dim : str | None
            The dim to split in halves and to resample. The default is subject if
            there are at least four, and otherwise epoch or time.
        block_length : int | None
            The consecutive frames or epochs that are drawn together. The default
            follows from how long the residuals stay correlated.
        level : float
            The coverage that the intervals aim at.
        rng : int | numpy.random.Generator | None
            The seed. The default is the model's, if that is an integer.
        n_jobs : int | None
            The number of threads for the wavelets, or -1 for all cores.
        verbose : bool | str | int | None
            MNE's logging level for this call.

        Returns
        -------
        validation : Validation
            Tables and figures of every check. The model is not changed.
        """
        atoms = self._atoms
        _check_request(n_init, n_resamples, block_length, level)
        compared = _choose_ranks(n_components, self.n_components_, self.max_components)
        dim = None if dim is None else atoms.labels.check_dim(dim)
        if check_rng(rng) is None and isinstance(check_rng(self.rng), int):
            rng = self.rng
        with mne.use_log_level(verbose):
            prepared = prepare_again(data, atoms.labels, atoms.outliers, n_jobs)
            tensor, dim = prepared.kept, dim or _default_dim(prepared)
            if block_length is None and dim in ("subject", "condition"):
                block_length = 1  # Their order means nothing.
            if n_resamples:
                _check_blocks(tensor.shape[prepared.dims.index(dim)], block_length, dim)
            require_memory(
                working_memory(tensor, compared[-1], prepared.has_missing)
                + tensor.nbytes,
                "The validation",
                "Fit with a higher decim.",
            )
            solver = self._fitted_solver(prepared, rng)
            solver.compiled = True
            compared = [rank for rank in compared if allows_rank(solver.rules, rank)]
            examiner = Examiner(atoms, prepared, dim, solver, self.converged_)
            found = {
                "dim": dim,
                "influence": examiner.influence(),
                "amplitudes": examiner.amplitudes(),
                "replication": examiner.replication(compared, n_init),
                "convergence": examiner.convergence(),
                "pca": examiner.pca(),
                "bootstrap": {},
            }
            if n_resamples:
                found["bootstrap"] = examiner.bootstrap(
                    n_resamples, block_length, level
                )
            validation = Validation._from_findings(deepcopy(atoms), found)
            logger.info(" ".join([f"{validation._headline()}.", *validation.concerns]))
        return validation

    @abstractmethod
    def _fitted_solver(self, prepared: Prepared, rng: Seed) -> CPSolver:
        """Give a solver with the constraints and penalties of the fitted atoms."""


def _check_request(
    n_init: Any, n_resamples: Any, block_length: Any, level: Any
) -> None:
    check_count("n_init", n_init)
    if (
        n_resamples != 0
        and check_count("n_resamples, unless 0,", n_resamples) < _FEWEST_RESAMPLES
    ):
        raise ValueError(
            f"n_resamples must be at least {_FEWEST_RESAMPLES}, or 0 for no bootstrap, "
            f"got {n_resamples}."
        )
    if block_length is not None:
        check_count("block_length, unless None,", block_length)
    if check_positive("level", level) >= 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, got {level}.")


def _default_dim(prepared: Prepared) -> str:
    """Prefer subjects, because a group's atoms should come back in other people."""
    sizes = dict(zip(prepared.dims, prepared.kept.shape, strict=True))
    return "subject" if sizes.get("subject", 0) >= MIN_RUNS else split_dim(prepared)


def _choose_ranks(ranks: Any, own: int, most_tried: int) -> list[int]:
    """Give the ranks to compare, in order. The model's own is always among them."""
    if ranks is None:
        ranks = range(max(own - 4, 1), max(own + 1, most_tried) + 1)
    given = np.array(ranks, dtype=object, ndmin=1)
    return sorted({own, *(check_count("Each of n_components", rank) for rank in given)})


def _check_blocks(size: int, length: int | None, dim: str) -> None:
    n_blocks, slices = size // (length or 1), counted(size, slice_noun(dim))
    if n_blocks < 2:
        raise ValueError(
            f"The bootstrap needs two blocks or more, but {slices} give {n_blocks}. "
            "Lower block_length, choose another dim, or pass n_resamples=0."
        )
    if n_blocks < FEWEST_BLOCKS:
        warn(
            f"{slices} give the bootstrap only {n_blocks} blocks, so its intervals are "
            "rough."
        )
