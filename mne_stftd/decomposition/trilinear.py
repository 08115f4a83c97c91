"""What PARAFAC and the paired Tucker model share, as fits of the one solver."""

from ..solvers.cp import CPSolver, working_memory
from ..solvers.rules import Rules
from ..utils.checks import Seed, draw_seed
from ..utils.memory import require_memory
from ..utils.messages import counted
from .artifacts import CleaningModel
from .preparation import Prepared
from .summary import AtomEstimator


class TrilinearModel(AtomEstimator, CleaningModel):
    """A sum of atoms that the PARAFAC loop fits."""

    init = "random"

    def _require_room(self, prepared: Prepared, rank: int, copies: float = 0) -> None:
        tensor = prepared.kept
        require_memory(
            working_memory(tensor, rank, prepared.has_missing) + copies * tensor.nbytes,
            f"A fit of {counted(rank, 'atom')} to {prepared.labels.describe_shape()}",
            "Lower n_components, or raise decim.",
        )

    def _make_solver(
        self,
        prepared: Prepared,
        constraints: dict[str, list[str]],
        rules: Rules,
        rng: Seed,
    ) -> CPSolver:
        return CPSolver(
            prepared.kept,
            ["nonneg" in constraints[dim] for dim in prepared.dims],
            n_init=self.n_init,
            tol=self.tol,
            max_iter=self.max_iter,
            seed=draw_seed(rng),
            rules=rules,
            init=self.init,
        )
