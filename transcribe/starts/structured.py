"""The structured start: projected L-BFGS on the decisions, scaled by the Hessian's diagonal.

It keeps the decisions' bounds, and their caps.
"""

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
from transcribe.starts.caps import find_caps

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
        self.caps = find_caps(program, self.structure, point)
        try:
            point = self._within_caps(point, scales)
        except Stuck:
            return Descended(point, scales, 0, "no point near the guess keeps the caps")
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
            if error <= 0.9 * tolerance and (found := self._finished(point, scales, tolerance)):
                return Descended(found, scales, passes)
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

    def _within_caps(self, point: Point, scales: Scales) -> Point:
        if not self.caps:
            return point
        self._fit_diagonal(point, scales)
        x, reduced = point.x.copy(), self.reduced
        x[self.decisions] = self._projected(x[self.decisions])
        if np.array_equal(x, point.x):
            return point
        marched = Point(point.evaluator, reduced.forward(x, self.accuracy), point.multipliers)
        return reduced.backward(marched, self.accuracy)

    def _finished(self, point: Point, scales: Scales, tolerance: float) -> Point | None:
        """With the caps' multipliers, if the marches have left little enough."""
        if self.structure.cycle:  # no short step damps what old factors leave of the transport
            self.reduced.linear.factors = []
            with suppress(Stuck):
                exact = Point(
                    point.evaluator, self.reduced.forward(point.x, 1e-12), point.multipliers
                )
                point = self.reduced.backward(exact, 1e-12)
        elif _infeasibility(point, scales, self.reduced) > 0.9 * tolerance:
            return None
        if not self.caps:
            return point
        of_caps = np.zeros(len(point.multipliers))
        of_caps[self.caps.rows] = self.caps.signs * self._prices(point)
        with suppress(Stuck):
            whole = Point(point.evaluator, point.x, point.multipliers)
            return self.reduced.backward(whole, 1e-4 * tolerance, of_caps)
        return None

    def _projected(self, target: np.ndarray) -> np.ndarray:
        if not self.caps:
            return np.clip(target, self.lower, self.upper)
        return self.caps.projected(target, self.diagonal, self.lower, self.upper)[0]

    def _prices(self, point: Point) -> np.ndarray:
        """The caps' multipliers, as a diagonal step from the point would have them."""
        assert self.caps
        target = point.x[self.decisions] - point.slope[self.decisions] / self.diagonal
        return self.caps.projected(target, self.diagonal, self.lower, self.upper)[1]

    def _error(self, point: Point, scales: Scales) -> float:
        here, slope, slackness = point.x[self.decisions], point.slope[self.decisions], 0.0
        if self.caps:
            prices = self._prices(point)
            slope = slope + self.caps.pull(prices)
            slackness = np.abs(prices * self.caps.excess(here)).max()
        stationary = np.abs(slope * scales.variables[self.decisions])[~self._held(here, slope)]
        return float(stationary.max(initial=slackness)) / scales.objective

    def _held(self, decisions: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return np.where(slope > 0, decisions <= self.lower, decisions >= self.upper)

    def _fit_diagonal(self, point: Point, scales: Scales) -> None:
        curvature = point.evaluator.curvature(point.x, point.multipliers)[self.decisions]
        # Where a decision enters linearly, the floor makes its step long but finite.
        floor = 1e-2 * scales.objective / scales.variables[self.decisions] ** 2
        self.diagonal = np.maximum(np.nan_to_num(curvature, posinf=0), floor)

    def _step(self, point: Point, scales: Scales, refit: bool) -> Point:
        decisions, reduced = self.decisions, self.reduced
        here, slope = point.x[decisions], point.slope[decisions]
        if refit:
            self._fit_diagonal(point, scales)
        if self.caps:
            # The push against each cap brings the step up to it, and is projected away there.
            push = self.caps.pull(prices := self._prices(point))
            direction = self._direction(here, slope + push, prices > 0) + push / self.diagonal
        else:
            direction = self._direction(here, slope)
        merit, length = self._merit(point), 1.0
        noise = (1e-13 + self.accuracy**2) * max(abs(merit), scales.lenient().objective * len(here))
        for _ in range(8):
            x = point.x.copy()
            x[decisions] = self._projected(here + length * direction)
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

    def _direction(
        self, here: np.ndarray, slope: np.ndarray, active: np.ndarray | None = None
    ) -> np.ndarray:
        """The two-loop recursion, on the decisions that a diagonal step leaves off their bounds,
        and along the caps that are `active`."""
        plain = -slope / self.diagonal
        free = ~self._held(here + 0.1 * plain, slope)
        inverse, used = free / self.diagonal, []

        def along(step: np.ndarray) -> np.ndarray:
            if not self.caps or active is None:
                return step * free
            return self.caps.tangent(step * free, inverse, active)

        def felt(change: np.ndarray) -> np.ndarray:
            return along(change / self.diagonal) * self.diagonal if self.caps else change * free

        residue = felt(slope)
        for step, change in reversed(self.pairs):
            step, change = along(step), felt(change)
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
