"""Read the ``constraints`` argument of a model."""

from collections.abc import Mapping
from typing import Any

from ..time_frequency.labels import Labels
from ..utils.checks import check_option

Constraints = str | Mapping[str, Any] | None

_KNOWN = ("nonneg",)


def check_constraints(constraints: Any) -> Constraints:
    """Return a plain copy of ``constraints``, if its form is right."""
    if constraints is None:
        return None
    if isinstance(constraints, str):
        return check_option("constraints", constraints, ("auto", *_KNOWN))
    if not isinstance(constraints, Mapping):
        raise TypeError(
            'constraints must be "auto", "nonneg", None or a dict such as '
            f'{{"freq": ["nonneg"]}}, got {constraints!r}.'
        )
    return {dim: _check_entry(dim, entry) for dim, entry in constraints.items()}


def resolve_constraints(
    constraints: Constraints, labels: Labels, minimum: float
) -> dict[str, list[str]]:
    """Give the constraints that hold on each dim, for data with this minimum."""
    entries: dict[str, Any] = dict.fromkeys(labels.dims, constraints)
    if isinstance(constraints, Mapping):
        entries = dict.fromkeys(labels.dims, "auto")
        entries |= {labels.check_dim(dim): entry for dim, entry in constraints.items()}
    named = {"auto": ["nonneg"] if minimum >= 0 else [], "nonneg": ["nonneg"], None: []}
    return {
        dim: list(entry if isinstance(entry, list) else named[entry])
        for dim, entry in entries.items()
    }


def _check_entry(dim: str, entry: Any) -> str | list[str] | None:
    name = f"A constraint on {dim!r}"
    if entry is None:
        return None
    if isinstance(entry, list | tuple):
        return [check_option(name, item, _KNOWN) for item in entry]
    return check_option(name, entry, ("auto", *_KNOWN))
