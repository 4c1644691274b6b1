"""The result of a solve or a simulation."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from transcribe.errors import InputError, SolveError, suggestion
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field
from transcribe.solution.horizon import ended

SUCCESSES = ("optimal", "simulated")


@dataclass(frozen=True, eq=False, repr=False)
class Facts:
    """What a run reports of itself. `Result` and the public `Solution` add its results."""

    problem: Any
    status: str
    message: str
    objective: float
    scheme: str
    quadrature: str
    solver: str
    iterations: int
    variables: int
    constraints: int
    start: dict[str, Any]
    seconds: dict[str, float]
    warnings: list[str]
    edited: bool  # the Pyomo model was changed, so `problem` is not the whole statement
    options: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    # The estimated absolute error of the `objective` from the grid, and the worst relative miss
    # of the `constraints`. Each is None where it was not estimated.
    accuracy: dict[str, float | None] = field(
        default_factory=lambda: {"objective": None, "constraints": None}
    )

    @property
    def success(self) -> bool:
        return self.status in SUCCESSES


@dataclass(frozen=True, eq=False, repr=False)
class Result(Facts):
    """After a failure `objective` is NaN and the only `fields` are `last_iterate_NAME`."""

    problem: Statement
    _: KW_ONLY
    fields: dict[str, Field]
    # The NLP's variables, multipliers and Lagrangian slope. They are not saved.
    point: tuple[np.ndarray, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", ended(self.problem, self.fields))

    @property
    def names(self) -> list[str]:
        return list(self.fields)

    def field(self, name: str) -> Field:
        if name in self.fields:
            return self.fields[name]
        if not self.success:
            raise SolveError(
                f"There is no '{name}', since the run ended as {self.status}. {self.message} "
                f"What it left: {', '.join(self.fields) or 'nothing'}."
            )
        raise InputError("", f"there is no result '{name}'. {suggestion(name, self.fields)}")

    def across_jumps(self, name: str) -> Field:
        """A result with a second point just after each moment, if it jumps there."""
        before, after = self.field(name), self.fields.get(f"after_{name}")
        if after is None or not self.problem.instants:
            return before
        nodes = np.searchsorted(before.coordinates["t"], after.coordinates["t"], "right") - 1
        return before.jumping(nodes, after.values, self.problem.time.step)
