"""Shooting: IPOPT on the decisions alone, with the states marched at every trial.

On the whole program IPOPT may step through negative populations, where the model runs away and it
never comes back, and its factorisations grow with the cube of a stage. Here every trial is a
trajectory of the model, and the matrices are dense in the decisions.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from transcribe import deadline
from transcribe.nlp.driver import DEFAULTS, Outcome
from transcribe.nlp.limits import Limits
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import largest, spread
from transcribe.nlp.routes import bundled
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.routes.status import Status
from transcribe.nlp.scaled import Scaled
from transcribe.nlp.scaling import Point, optimality_error
from transcribe.starts.condensed import Condensed
from transcribe.starts.task import Task
from transcribe.starts.temporary_bounds import never_negative

# Past these an iteration takes seconds: the decisions, and the entries of the limits' slopes.
_MOST_DECISIONS, _MOST_ENTRIES = 3000, 2e6
_PASSED_ON = ("max_cpu_time", "max_wall_time", "tol")
_OPTIONS = DEFAULTS | {"mumps_pivot_order": 0, "acceptable_iter": 3}
_ROUNDS = 5  # each with more bounds watched, or with finer scales
_RESCALED = (
    1e-2  # an objective whose scale has fallen this far is solved afresh, and else from nearby
)
_NEARBY = {"mu_init": 1e-8, "bound_push": 1e-10, "bound_mult_init_method": "mu-based"}
_RINGING = 0.05  # of its scale: how far below zero a trial may take a population
_PROMISING = (Status.SOLVED, Status.ACCEPTABLE, Status.TINY_STEP, Status.ITERATIONS)
_PATIENCE = 100  # iterations of the whole program, from where shooting ends


def can_shoot(task: Task) -> bool:
    decisions = int(task.structure.decisions.sum())
    return (
        0 < decisions <= _MOST_DECISIONS
        and task.reduced is not None
        and not task.structure.cycle  # each trial would be a search of its own
        and decisions * (~task.structure.defining).sum() <= _MOST_ENTRIES
        and bundled.version() is not None
    )


def shooting_pays(task: Task) -> bool:
    """Whether its dense factorisation takes less than the whole program's."""
    decisions = float(task.structure.decisions.sum())
    return (
        task.is_large
        and decisions**3 <= 4 * task.program.size * task.stage_size**2
        and can_shoot(task)
    )


@dataclass(frozen=True)
class Shooting:
    passes: int
    structured: bool = False  # it is then for where it pays; and else a rescue for the rest

    def attempt(self, task: Task) -> Outcome | None:
        if not can_shoot(task) or self.structured != shooting_pays(task):
            return None
        start = task.own_start() or (task.simulated() if self.structured else task.best_simulated)
        if not start:
            return None
        with task.record.timing("start"):
            point, push = self._shoot(task, start)
        if not point or not point.is_finite:
            return None
        driver, scales = task.driver_with(_PATIENCE), task.scales(point, settled=True)
        with (
            task.running("structured", "shooting") if self.structured else task.running("shooting")
        ):
            return driver.solve(point, scales, push) if push else driver.accept(point, scales)

    def _shoot(self, task: Task, start: Point) -> tuple[Point | None, float]:
        """Its point, and the push that the whole program needs from there: none at an optimum. A
        dependent variable's bounds are imposed only once broken, since each is a dense row."""
        assert task.reduced
        program, driver, route = task.program, task.driver, Route.named("bundled", {})
        options = _OPTIONS | {k: v for k, v in driver.route.options.items() if k in _PASSED_ON}
        limits, groups = Limits(program, task.reduced), program.variable_groups
        watched, left = (
            np.arange(len(limits)) < len(limits.rows),
            min(self.passes, driver.remaining),
        )
        point, scales = start, task.scales(start, settled=False)
        nearby: dict[str, Any] = {}
        floors = np.full(program.size, -np.inf)
        if not self.structured:
            dips = np.minimum(start.x, 0) - _RINGING * scales.variables
            which = never_negative(program, task.structure, start) | (program.lower >= 0)
            floors[which] = dips[which]
        for _ in range(_ROUNDS):
            if watched.sum() * task.structure.decisions.sum() > _MOST_ENTRIES:
                break
            problem = Condensed(
                limits, np.flatnonzero(watched), point, scales, driver.progress, floors
            )
            try:
                answer = route.solve(cast(Scaled, problem), options | nearby | {"max_iter": left})
            except Stuck:
                return None, 0
            task.record.count(answer.iterations)
            left -= answer.iterations
            deadline.check()
            if answer.code not in _PROMISING or not (
                found := problem.point_at(answer.x, answer.multipliers)
            ):
                return None, 0
            point, before, scales = found, scales, task.scales(found, settled=True)
            if answer.code == Status.ITERATIONS:
                break
            outside = program.excesses(point.x) > driver.route.tolerance * scales.variables
            whole = spread(largest(outside, groups) > 0, groups)
            broken = limits.of(np.zeros(program.rows, bool), whole) & ~watched
            error = optimality_error(program, task.structure, point, scales)
            if not broken.any() and error <= driver.route.tolerance:
                return point, 0
            nearby = (
                _NEARBY
                if not broken.any() and scales.objective > _RESCALED * before.objective
                else {}
            )
            if broken.any() and not self.structured:  # the whole program holds bounds more cheaply
                break
            watched |= broken
        return point, 1e-5
