"""The forward-backward sweep from start to end, and its result."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from transcribe.errors import InputError, SolveError, suggestion
from transcribe.indirect import Breakdown, NotApplicable
from transcribe.indirect.derivation.system import as_written, derive
from transcribe.indirect.marching.budget import Budget, OutOfBudget
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.passes import Pass
from transcribe.indirect.sweeping.iterations import METHODS
from transcribe.indirect.sweeping.rules import Rules
from transcribe.problem import entries
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field
from transcribe.solution.saved_sweep import save_sweep

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Unless it converged, `objective` is NaN and the only results are `last_iterate_NAME`."""

    problem: Statement
    method: str
    conditions: str
    status: str  # converged, iteration limit, out of budget, stalled, breakdown or not applicable
    message: str
    _history: list[dict[str, float]]
    fields: dict[str, Field] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def objective(self) -> float:
        return self._history[-1]["objective"] if self.converged else np.nan

    @property
    def iterations(self) -> int:
        return max(0, len(self._history) - 1)

    @property
    def history(self) -> "pd.DataFrame":
        """For each iteration, the objective and the distance from a fixed point."""
        import pandas as pd

        return pd.DataFrame(self._history, columns=["iteration", "objective", "distance"])

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name in self.fields:
            return self.fields[name].to_xarray(name)
        if not self.converged:
            raise SolveError(f"There is no '{name}', since the sweep failed. {self.message}")
        raise InputError("", f"there is no result '{name}'. {suggestion(name, self.fields)}")

    def as_dict(self) -> dict[str, Any]:
        facts = ("method", "conditions", "status", "message", "converged", "iterations")
        objective = self.objective if self.converged else None
        return {f: getattr(self, f) for f in facts} | {
            "objective": objective,
            "history": self._history,
        }

    def plot(self) -> "Figure":
        from transcribe.report.plots import shown, sweep_figure

        return shown(sweep_figure, self._history)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write sweep.json and one sweep_NAME.csv a result. Other results there stay."""
        return save_sweep(self.as_dict(), self.problem, self.fields, Path(folder))

    def __repr__(self) -> str:
        outcome = f"objective {self.objective:.10g}" if self.converged else self.message
        return f"<Sweep {self.status}: {outcome}>"


class Settings(NamedTuple):
    method: str = "accelerated"
    conditions: str = "derived"
    relaxation: float = 0.5
    tolerance: float = 1e-5
    max_iterations: int = 200


class _Done(Exception):
    """Ends an iteration, with a status and a message."""


def sweep(
    problem: Statement,
    *,
    method: str = "accelerated",
    conditions: str = "derived",
    relaxation: float = 0.5,
    tolerance: float = 1e-5,
    max_iterations: int = 200,
    progress: Callable[[str, int, float, float], None] | None = None,
) -> Sweep:
    """Solve by the indirect method, from the controls' guesses. With conditions="own" it uses the
    problem's [adjoint] and [characterization]. A failure comes back in `status`."""
    entries.choice(method, METHODS, "method")
    own = entries.choice(conditions, ("derived", "own"), "conditions") == "own"
    if own and not (problem.adjoints or problem.characterization):
        raise InputError("conditions", "the problem has none of its own. Add [adjoint] tables.")
    if not 0 < relaxation <= 1:
        raise InputError("relaxation", "give a number above 0 and at most 1.")
    settings = Settings(method, conditions, relaxation, tolerance, max_iterations)
    return run_sweep(problem, settings, Budget(), progress)


def run_sweep(
    problem: Statement,
    settings: Settings,
    budget: Budget,
    progress: Callable[[str, int, float, float], None] | None,
) -> Sweep:
    method, conditions, relaxation, tolerance, max_iterations = settings
    history: list[dict[str, float]] = []
    fields: dict[str, Field] = {}
    status, message = "stalled", "No step improved the objective or neared a fixed point."

    def report(now: Pass, distance: float) -> None:
        nonlocal fields
        count = len(history)
        history.append({"iteration": count, "objective": now.objective, "distance": distance})
        fields = {f"last_iterate_{name}": now.result(name) for name in problem.controls}
        if progress:
            progress("sweep", count, now.objective, distance)
        if distance <= tolerance:
            _require_constraints_met(now)
            names = [*problem.unknowns, *(f"costate_{name}" for name in problem.states)]
            fields = {name: now.result(name) for name in names}
            raise _Done("converged", "The controls meet the conditions that it ran on.")
        if count >= max_iterations:
            away = f"It was still {distance:.1e} from a fixed point after {count} iterations."
            raise _Done("iteration limit", away)

    try:
        _require_no_equalities(problem)
        system = as_written(derive(problem)) if conditions == "own" else derive(problem)
        rules = Rules(system, Grid(problem, budget=budget))
        with np.errstate(all="ignore"):
            METHODS[method](
                rules, rules.first_pass(), report, *[relaxation] * (method == "relaxed")
            )
    except _Done as done:
        status, message = done.args
    except OutOfBudget:
        status = "out of budget"
        message = f"It used up its budget of work after {max(0, len(history) - 1)} iterations."
    except Breakdown as reason:
        status, message = "breakdown", f"It stopped because {reason}"
    except NotApplicable as reason:
        status, message = "not applicable", f"A sweep does not apply: {reason}"
    return Sweep(problem, method, conditions, status, message, history, fields)


def _require_no_equalities(problem: Statement) -> None:
    if not problem.controls:
        raise NotApplicable("there is no control.")
    places = [f"[states.{n}] final" for n, s in problem.states.items() if s.final is not None]
    places += [f"[constraints] {n}" for n, c in problem.constraints.items() if c.sense == "=="]
    if places:
        raise NotApplicable(f"it has no way to enforce {places[0]}.")


def _require_constraints_met(now: Pass) -> None:
    for place, excess in now.excesses().items():
        if excess > 1e-6:
            raise NotApplicable(f"its fixed point breaks {place}, which it has no way to enforce.")
