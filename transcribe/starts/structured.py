"""The structured start: projected L-BFGS on the decisions, scaled by the Hessian's diagonal."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program
from transcribe.nlp.reduced import Reduced
from transcribe.nlp.scaled import Progress
from transcribe.nlp.scaling import Point, Scales, breaks_a_restriction, choose_scales

_MEMORY = 16


@dataclass(frozen=True, eq=False)
class Descended:
    point: Point
    scales: Scales
    passes: int
    gave_up: str = ""  # why, if it did


class Descent:
    """Keeps its curvature pairs and scales, which serve again when a parameter changes."""

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, self.structure = reduced, reduced.stages.structure
        self.decisions = np.flatnonzero(self.structure.decisions)
        self.pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)

    def run(
        self,
        program: Program,
        point: Point,
        tolerance: float,
        budget: int,
        progress: Progress | None,
    ) -> Descended:
        """From a point whose states and multipliers agree with its decisions."""
        decisions = self.decisions
        self.lower, self.upper = program.lower[decisions], program.upper[decisions]
        scales = choose_scales(program, self.structure, point, settled=bool(self.pairs))
        settled, violations = bool(self.pairs), 0
        errors: list[float] = []
        self.accuracy = 1e-5
        for passes in range(budget + 1):
            error = self._error(point, scales)
            if error < 1e-3 and not settled:
                scales, settled = choose_scales(program, self.structure, point, settled=True), True
                error = self._error(point, scales)
            errors.append(min(error, *errors[-1:], math.inf))
            if progress:
                progress("start", passes, program.sign * point.objective, error)
            broken = breaks_a_restriction(program, self.structure, point, scales)
            violations = violations + 1 if broken else 0
            if violations and (violations > 3 or error < 1e-3):
                return Descended(point, scales, passes, "a constraint on the states is active")
            if (
                error <= 0.9 * tolerance
                and _infeasibility(point, scales, self.reduced) <= 0.9 * tolerance
            ):
                return Descended(point, scales, passes)
            if passes == budget or _too_slow(errors, tolerance, budget):
                break
            self.accuracy = float(np.clip(1e-3 * error, 1e-4 * tolerance, 1e-5))
            if 1e3 * tolerance < error < 1e-2:
                self.reduced.refresh_if_stale(point.jacobian)
            try:
                point = self._step(point, scales, refit=passes < 2 or passes % 8 == 0)
            except Stuck:
                if not self.pairs:
                    return Descended(point, scales, passes, "no step improved the objective")
                self.pairs.clear()
                with suppress(Stuck):  # the marches' own error may have hidden the gain
                    exact = self.reduced.forward(point.x, 1e-12)
                    point = self.reduced.backward(
                        Point(point.evaluator, exact, point.multipliers), 1e-12
                    )
        return Descended(point, scales, passes, "it converged too slowly, as on a singular arc")

    def _error(self, point: Point, scales: Scales) -> float:
        slope = point.slope[self.decisions]
        stationary = np.abs(slope * scales.variables[self.decisions])[
            ~self._held(point.x[self.decisions], slope)
        ]
        return float(stationary.max(initial=0)) / scales.objective

    def _held(self, decisions: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return np.where(slope > 0, decisions <= self.lower, decisions >= self.upper)

    def _step(self, point: Point, scales: Scales, refit: bool) -> Point:
        decisions, reduced = self.decisions, self.reduced
        here, slope = point.x[decisions], point.slope[decisions]
        if refit:
            sizes = scales.variables[decisions]
            diagonal = np.nan_to_num(
                point.evaluator.curvature(point.x, point.multipliers)[decisions], posinf=0
            )
            # Where a decision enters linearly, the floor makes its step long but finite.
            self.diagonal = np.maximum(diagonal, 1e-2 * scales.objective / sizes**2)
        direction = self._direction(here, slope)
        merit, length = self._merit(point), 1.0
        noise = (1e-13 + self.accuracy**2) * max(abs(merit), scales.lenient().objective * len(here))
        for _ in range(8):
            x = point.x.copy()
            x[decisions] = np.clip(here + length * direction, self.lower, self.upper)
            promised = float(slope @ (x[decisions] - here))
            try:
                trial = Point(point.evaluator, reduced.forward(x, self.accuracy), point.multipliers)
                change = self._merit(trial) - merit
                if change <= 1e-4 * min(promised, 0) + noise:
                    trial = reduced.backward(trial, self.accuracy)
                    if np.isfinite(trial.slope).all():
                        self.pairs.append((x[decisions] - here, trial.slope[decisions] - slope))
                        return trial
            except Stuck:
                change = math.nan
            best = -promised / (2 * (change - promised)) if change > promised else 0.1
            length *= float(np.clip(best, 0.05, 0.5))
        raise Stuck

    def _merit(self, point: Point) -> float:
        """The Lagrangian, in which an error of the states counts only by its square."""
        stages = self.reduced.stages
        residual = point.constraints[stages.rows] - stages.targets
        return point.objective + float(point.multipliers[stages.rows] @ residual)

    def _direction(self, here: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The two-loop recursion, on the decisions that a diagonal step leaves off their bounds."""
        plain = -slope / self.diagonal
        free = ~self._held(here + 0.1 * plain, slope)
        inverse, residue, used = free / self.diagonal, slope * free, []
        for step, change in reversed(self.pairs):
            step, change = step * free, change * free
            curvature = step @ change
            if curvature > 1e-8 * (step @ (step * self.diagonal)):
                share = step @ residue / curvature
                residue -= share * change
                used.append((step, change, curvature, share))
        direction = inverse * residue
        if used:
            _, change, curvature, _ = used[0]
            direction *= min(1.0, 2 * curvature / (change @ (change * inverse)))
        for step, change, curvature, share in reversed(used):
            direction += (share - change @ direction / curvature) * step
        return np.where(free, -direction, plain)


def _too_slow(errors: list[float], tolerance: float, budget: int) -> bool:
    """Whether the last eight passes' rate would overrun twice the budget."""
    if len(errors) <= 8 or errors[-1] <= tolerance:
        return False
    gain = math.log(errors[-9] / errors[-1]) / 8
    return gain * (2 * budget - len(errors)) < math.log(errors[-1] / tolerance)


def _infeasibility(point: Point, scales: Scales, reduced: Reduced) -> float:
    """What the marches left of the rows, and of the slopes in the dependent variables."""
    stages = reduced.stages
    rows = (point.constraints[stages.rows] - stages.targets) / scales.rows[stages.rows]
    slopes = (point.slope * scales.variables)[stages.variables] / scales.objective
    return float(max(np.abs(rows).max(), np.abs(slopes).max()))
