"""The shooting start: IPOPT on the decisions alone, with the states marched at every trial.

On the whole program IPOPT may step through negative populations, where the model runs away and
it never comes back. Here every trial is a trajectory of the model. The price is dense matrices.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcribe.nlp.driver import DEFAULTS, Driver
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program, Structure, largest, spread
from transcribe.nlp.reduced import Reduced
from transcribe.nlp.routes import bundled
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaled import Scaled
from transcribe.nlp.scaling import Point, choose_scales

_MOST_DECISIONS, _MOST_SENSITIVITIES, _MOST_ENTRIES = 2000, 4e7, 1e6
_TIME_LIMITS = ("max_cpu_time", "max_wall_time")
_ACCURACY = 1e-11
_OPTIONS = DEFAULTS | {"mumps_pivot_order": 0, "acceptable_iter": 3}


def is_affordable(program: Program, structure: Structure) -> bool:
    decisions = int(structure.decisions.sum())
    return (
        0 < decisions <= _MOST_DECISIONS
        and not structure.cycle  # each trial would be a search of its own
        and decisions * program.size <= _MOST_SENSITIVITIES
        and decisions * (~structure.defining).sum() <= _MOST_ENTRIES
        and bundled.version() is not None
    )


@dataclass(frozen=True, eq=False)
class Shot:
    point: Point
    passes: int
    converged: bool


def shoot(driver: Driver, reduced: Reduced, point: Point, budget: int) -> Shot:
    """From a marched point. A dependent variable's bounds are imposed only once they have been
    broken, since each is a dense row."""
    program, structure, route = driver.program, driver.structure, Route.named("bundled", {})
    options = _OPTIONS | {k: v for k, v in driver.route.options.items() if k in _TIME_LIMITS}
    watched, passes = np.zeros(program.size, bool), 0
    bounded = (np.isfinite(program.lower) | np.isfinite(program.upper)) & ~structure.decisions
    scales = choose_scales(program, structure, point, settled=False)
    for _ in range(5):
        full = Scaled(program, structure, point, scales, driver.progress, warm=False)
        problem = _OnDecisions(full, reduced, point, np.flatnonzero(watched))
        if len(problem.row_lower) * len(problem.start) > _MOST_ENTRIES:
            break
        try:
            answer = route.solve(cast(Scaled, problem), options | {"max_iter": budget - passes})
        except Stuck:
            break
        passes += answer.iterations
        if not (found := problem.point_at(answer.x, answer.multipliers)):
            break
        point, before = found, scales
        if answer.code not in (0, 1):
            break
        scales = choose_scales(program, structure, point, settled=True)
        outside = program.excesses(point.x) / scales.variables
        groups = program.variable_groups
        broken = spread(largest(outside > 1e-8, groups) > 0, groups) & bounded & ~watched
        if not broken.any() and scales.objective > 1e-2 * before.objective:
            return Shot(point, passes, True)
        watched |= broken
    return Shot(point, passes, False)


class _OnDecisions:
    """The scaled program with its dependent variables and defining rows eliminated. It has all
    that the bundled route asks of a `Scaled`."""

    def __init__(self, full: Scaled, reduced: Reduced, start: Point, watched: np.ndarray) -> None:
        self.full, self.reduced, self.watched = full, reduced, watched
        self.stages, structure = reduced.stages, reduced.stages.structure
        self.decisions = np.flatnonzero(structure.decisions)
        self.kept = np.flatnonzero(~structure.defining)
        self.start, self.lower, self.upper = (
            each[self.decisions] for each in (full.start, full.lower, full.upper)
        )
        self.row_lower = np.append(full.row_lower[self.kept], full.lower[watched])
        self.row_upper = np.append(full.row_upper[self.kept], full.upper[watched])
        self.multipliers = np.zeros(len(self.row_lower))
        self.lower_multipliers, self.upper_multipliers = np.zeros((2, len(self.start)))
        self.iterations, self.cancelled = 0, False
        self._trial = _Trial(self, start.x / full.scales.variables)
        self._marched = np.empty(0)

    def _at(self, decisions: np.ndarray) -> "_Trial":
        if not np.array_equal(decisions, self._marched):
            x, sizes = self._trial.x.copy(), self.full.scales.variables
            x[self.decisions] = decisions
            self._trial = _Trial(self, self.reduced.march(x * sizes, _ACCURACY) / sizes)
            self._marched = decisions.copy()
        return self._trial

    def objective(self, decisions: np.ndarray) -> float:
        with suppress(Stuck):
            return self.full.objective(self._at(decisions).x)
        return np.nan

    def constraints(self, decisions: np.ndarray) -> np.ndarray:
        with suppress(Stuck):
            x = self._at(decisions).x
            return np.append(self.full.constraints(x)[self.kept], x[self.watched])
        return np.nan * self.multipliers

    def gradient(self, decisions: np.ndarray) -> np.ndarray:
        trial = self._at(decisions)
        return trial.pulled_back(self.full.gradient(trial.x))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(np.arange(len(self.row_lower) * len(self.start)), len(self.start))

    def jacobian(self, decisions: np.ndarray) -> np.ndarray:
        trial = self._at(decisions)
        moves = trial.sensitivities
        return np.vstack([trial.jacobian[self.kept] @ moves, moves[self.watched]]).ravel()

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tril_indices(len(self.start))

    def hessian(self, decisions: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        trial, size = self._at(decisions), self.full.program.size
        values = self.full.hessian(trial.x, trial.all_multipliers(multipliers, weight), weight)
        lower = sparse.csr_array((values, self.full.hessianstructure()), shape=(size, size))
        whole = lower + sparse.tril(lower, -1).T
        return trial.pulled_back(whole @ trial.sensitivities)[self.hessianstructure()]

    def intermediate(self, mode: int, iteration: int, *rest: float) -> bool:
        self.iterations = iteration
        return self.full.intermediate(mode, iteration, *rest) and not self.cancelled

    def point_at(self, decisions: np.ndarray, multipliers: np.ndarray) -> Point | None:
        scales = self.full.scales
        with suppress(Stuck):
            trial = self._at(decisions)
            found = trial.all_multipliers(multipliers, 1.0) * scales.objective / scales.rows
            return Point(self.full.evaluator, trial.x * scales.variables, found)
        return None


@dataclass(eq=False)
class _Trial:
    """A marched point of the whole scaled program, and the derivatives there."""

    problem: _OnDecisions
    x: np.ndarray

    @cached_property
    def jacobian(self) -> Any:
        full = self.problem.full
        shape = full.program.rows, full.program.size
        return sparse.csr_array((full.jacobian(self.x), full.jacobianstructure()), shape=shape)

    @cached_property
    def _factors(self) -> Any:
        stages = self.problem.stages
        try:
            return splu(self.jacobian[stages.rows][:, stages.variables].tocsc(), "NATURAL")
        except RuntimeError:
            raise Stuck from None

    @cached_property
    def _pushes(self) -> Any:
        return self.jacobian[self.problem.stages.rows][:, self.problem.decisions]

    @cached_property
    def sensitivities(self) -> np.ndarray:
        """Of every variable in every decision."""
        decisions = self.problem.decisions
        moves = np.zeros((len(self.x), len(decisions)))
        moves[decisions, np.arange(len(decisions))] = 1
        moves[self.problem.stages.variables] = -self._factors.solve(self._pushes.toarray())
        return moves

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes in every variable to slopes in the decisions."""
        carried = self._factors.solve(slopes[self.problem.stages.variables], "T")
        return slopes[self.problem.decisions] - self._pushes.T @ carried

    def all_multipliers(self, multipliers: np.ndarray, weight: float) -> np.ndarray:
        problem = self.problem
        found = np.zeros(problem.full.program.rows)
        found[problem.kept], of_bounds = np.split(multipliers, [len(problem.kept)])
        slopes = weight * problem.full.gradient(self.x) + self.jacobian.T @ found
        slopes[problem.watched] += of_bounds
        found[problem.stages.rows] = -self._factors.solve(slopes[problem.stages.variables], "T")
        return found
