"""The forward-backward sweep from start to end, and its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from transcribe.errors import InputError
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
from transcribe.solution.horizon import in_real_time


@dataclass(frozen=True, eq=False, repr=False)
class SweepFacts:
    """How a sweep ran and ended. `SweepRun` and the public `Sweep` add its results."""

    problem: Any
    method: str
    conditions: str
    status: str  # converged, iteration limit, out of budget, stalled, breakdown or not applicable
    message: str

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True, eq=False, repr=False)
class SweepRun(SweepFacts):
    """Unless it converged, `objective` is NaN and the only `fields` are `last_iterate_NAME`."""

    problem: Statement
    history: list[dict[str, float]]
    fields: dict[str, Field]

    @property
    def objective(self) -> float:
        return self.history[-1]["objective"] if self.converged else np.nan

    @property
    def iterations(self) -> int:
        return max(0, len(self.history) - 1)

    def as_dict(self) -> dict[str, Any]:
        facts = ("method", "conditions", "status", "message", "converged", "iterations")
        objective = self.objective if self.converged else None
        return {f: getattr(self, f) for f in facts} | {
            "objective": objective,
            "history": self.history,
        }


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
    settings: Settings,
    progress: Callable[[str, int, float, float], None] | None,
) -> SweepRun:
    """Refuse bad settings, then run with no limit on the work."""
    entries.choice(settings.method, METHODS, "method")
    own = entries.choice(settings.conditions, ("derived", "own"), "conditions") == "own"
    if own and not (problem.adjoints or problem.characterization):
        raise InputError("conditions", "the problem has none of its own. Add [adjoint] tables.")
    if not 0 < settings.relaxation <= 1:
        raise InputError("relaxation", "give a number above 0 and at most 1.")
    return run_sweep(problem, settings, Budget(), progress)


def run_sweep(
    problem: Statement,
    settings: Settings,
    budget: Budget,
    progress: Callable[[str, int, float, float], None] | None,
) -> SweepRun:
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
        if conditions == "own" and problem.end_condition is not None:
            raise NotApplicable(
                f"it cannot solve [characterization] {problem.free_end} for that time."
            )
        system = derive(problem.on_unit_time())
        system = as_written(system) if conditions == "own" else system
        rules = Rules(system, Grid(system.problem, budget=budget))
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
    return SweepRun(
        problem, method, conditions, status, message, history, in_real_time(fields, problem)
    )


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
