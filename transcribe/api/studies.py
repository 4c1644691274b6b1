"""The studies whose results are tables or plain records."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from transcribe import deadline
from transcribe.api.problem import Problem, statement_of
from transcribe.api.solution import Solution, result_of
from transcribe.studies import fixed_points
from transcribe.studies.fixed_points import Equilibrium

if TYPE_CHECKING:
    import pandas as pd


def scan(
    problem: Problem,
    vary: Mapping[str, Iterable[float | str]],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    scheme: str | None = None,
    quadrature: str | None = None,
    solver: str | None = None,
    start: str | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    time_limit: float | None = None,
) -> "pd.DataFrame":
    """One row for each combination of values. With `out`, each point is saved as it finishes,
    and a later scan of the same problem there solves only what is missing. `scheduler` is a Dask
    address or Client."""
    with deadline.limited(time_limit):
        from transcribe.studies import scanning

        return scanning.scan(
            statement_of(problem),
            vary,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            scheme=scheme,
            quadrature=quadrature,
            solver=solver,
            start=start,
            options=options,
            progress=progress,
        )


def sensitivities(solution: Solution, *, time_limit: float | None = None) -> "pd.DataFrame":
    """One row a parameter. Where there is no derivative it is NaN, and `note` says why.

    A solution that was opened from disk lacks the NLP's own multipliers, and is solved once more.
    """
    with deadline.limited(time_limit):
        from transcribe.studies import sensitivity

        return sensitivity.sensitivities(result_of(solution))


def equilibria(
    problem: Problem, controls: Mapping[str, Any] | None = None, *, time_limit: float | None = None
) -> list[Equilibrium]:
    """Each control is a number, or an expression in the states. The search is numerical, so it
    can miss a fixed point with a tiny basin."""
    with deadline.limited(time_limit):
        return fixed_points.equilibria(statement_of(problem), controls)
