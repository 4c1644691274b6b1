"""The descent's passes. Each marches the states forward and the multipliers backward.

The backward march carries the limits' prices, so the Lagrangian's slope is exact, and so is the
point where the passes end, however rough the models that steer them.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from transcribe.nlp.limits import Limits
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program
from transcribe.nlp.reduced import Reduced
from transcribe.nlp.scaled import Progress
from transcribe.nlp.scaling import Point, Scales, choose_scales
from transcribe.starts.descent.caps import Box, CapFinder, Windows
from transcribe.starts.descent.projection import Projection
from transcribe.starts.descent.steps import Pair, Step
from transcribe.starts.descent.working_set import (
    MARCHES_PER_PASS,
    TooMany,
    WorkingSet,
    most_limits,
)

INFEASIBLE = "no step within the bounds nears the constraints"
_MEMORY = 16
_FLAT = 1e-2  # the least curvature, in the scales: a linear decision's step is long but finite
_SETTLING = 1e-3  # an error at which the decisions show their own sizes
# Shares of the tolerance: how far a limit may be passed, and how far steps aim past it. On its near
# side a limit would have to be met to rounding, as a price can be a million of the scale.
_PASSED, _AIM = 0.1, 0.05
# A limit yields this share of its stiffness for each unit of error, and no less than the second.
_GIVE, _LEAST_GIVE = 1e-3, 1e-11
_WORTH_OF_MENDING = 30.0  # how many times the diagonal the Hessian may be, across the limits
_HOPELESS = 1e-2  # of the limits' misses: the most that the bounds let a step mend


@dataclass(frozen=True, eq=False)
class Descended:
    point: Point
    scales: Scales
    passes: int
    gave_up: str = ""  # why, if it did


class Descent:
    """Keeps its curvature pairs and prices, which serve again when a parameter changes."""

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, self.structure = reduced, reduced.stages.structure
        self.decisions = np.flatnonzero(self.structure.decisions)
        self.pairs: deque[Pair] = deque(maxlen=_MEMORY)
        self.prices = np.empty(0)

    def run(
        self,
        program: Program,
        point: Point,
        tolerance: float,
        budget: int,
        progress: Progress | None = None,
        window: int = 8,
    ) -> Descended:
        """From a marched point. It gives up once its rate over a `window` of passes would overrun
        the budget."""
        self.flat = _FLAT
        self.program, self.tolerance, self.accuracy = program, tolerance, 1e-5
        self.lower, self.upper = program.lower[self.decisions], program.upper[self.decisions]
        self.limits, self.point, self.passes = Limits(program, self.reduced), point, 0
        if not self.pairs or len(self.prices) != len(self.limits):
            self.prices = np.zeros(len(self.limits))
        self.prices *= np.isfinite(np.where(self.prices > 0, self.limits.upper, self.limits.lower))
        self.caps = CapFinder(self.limits, point, most_limits(len(self.decisions)))
        self.working = WorkingSet(self.limits, self.caps.which)
        self.scales = choose_scales(program, self.structure, point, settled=bool(self.pairs))
        try:
            if self.prices.any():
                self.point = self._priced(point, self.prices, self.accuracy)
            gave_up = self._descend(budget, progress, window)
        except Stuck:
            gave_up = "no step improved the objective"
        except TooMany:
            gave_up = "too many constraints are active"
        if gave_up:
            self.pairs.clear()
        found = Descended(self.point, self.scales, self.passes, gave_up)
        del self.working, self.caps, self.point
        return found

    def _descend(self, budget: int, progress: Progress | None, window: int) -> str:
        settled, stumbled = bool(self.pairs), False
        errors: list[float] = []
        for self.passes in range(budget + 1):
            error = self._error()
            if error < _SETTLING and not settled:
                self.scales = choose_scales(self.program, self.structure, self.point, settled=True)
                settled, error = True, self._error()
            if progress:
                progress("start", self.passes, self.program.sign * self.point.objective, error)
            if error <= 0.9 * self.tolerance and self._finished():
                return ""
            errors.append(min(error, *errors[-1:], math.inf))
            left = budget - self.passes - self.working.marches / MARCHES_PER_PASS
            if left <= 0 or _too_slow(errors, self.tolerance, budget + left, window):
                break
            self.accuracy = float(np.clip(1e-3 * error, 1e-4 * self.tolerance, 1e-5))
            if 1e3 * self.tolerance < error < 1e-2:
                self.reduced.refresh_if_stale(self.point)
            slow = stumbled or (self.working.age > 2 and error > errors[-3] / 4)
            if not (step := self._model(error, slow)):
                return INFEASIBLE
            try:
                self._search(step)
                stumbled = False
            except Stuck:
                if not self.pairs and not self.working.age:
                    raise
                self.pairs.clear()
                stumbled = True
                with suppress(Stuck):  # the marches' own error may have hidden the gain
                    self._march_exactly()
        return "it converged too slowly, as on a singular arc"

    def _priced(self, point: Point, prices: np.ndarray, accuracy: float) -> Point:
        return self.reduced.backward(point, accuracy, *self.limits.spread(prices))

    def _moved(self, x: np.ndarray, accuracy: float) -> Point:
        return Point(
            self.point.evaluator, self.reduced.forward(x, accuracy), self.point.multipliers
        )

    def _march_exactly(self) -> None:
        self.point = self._priced(self._moved(self.point.x, 1e-12), self.prices, 1e-12)

    def _broken(self, point: Point) -> np.ndarray:
        return np.abs(self.limits.misses(point)) / self.limits.sizes(self.scales)

    def _error(self) -> float:
        point, scales, limits = self.point, self.scales, self.limits
        here, slope = point.x[self.decisions], point.slope[self.decisions]
        room = np.where(slope > 0, here - self.lower, self.upper - here)
        stationary = np.abs(slope) * scales.variables[self.decisions] * (room > 0)
        priced = np.flatnonzero(self.prices)
        prices, values = self.prices[priced], limits.values(point)[priced]
        room = np.where(prices > 0, limits.upper[priced] - values, values - limits.lower[priced])
        room = np.clip(room / limits.sizes(scales)[priced], 0, 1)
        slack = np.abs(prices) * limits.sizes(scales)[priced] * room / scales.objective
        # A limit's share of the objective grows with the decisions that it holds.
        slack = np.minimum(slack, (room > 0) * np.maximum(room, self.tolerance))
        parts = stationary / scales.objective, slack, self._broken(point)
        return float(max(part.max(initial=0) for part in parts))

    def _finished(self) -> bool:
        """Whether the marches have left little enough of the rows, and of the states' slopes."""
        if self._broken(self.point).max(initial=0) > _PASSED * self.tolerance:
            return False
        if self.structure.cycle:  # no short step damps what old factors leave of the transport
            self.reduced.linear.forget()
            self._march_exactly()
            return True
        point, scales, stages = self.point, self.scales, self.reduced.stages
        rows = (point.constraints[stages.rows] - stages.targets) / scales.rows[stages.rows]
        slopes = (point.slope + self.limits.spread(self.prices)[1]) * scales.variables
        left = max(np.abs(rows).max(), np.abs(slopes[stages.variables]).max() / scales.objective)
        return left <= 0.9 * self.tolerance

    def _model(self, error: float, slow: bool) -> Step | None:
        """None if the limits cannot be kept from here."""
        point, limits, working, decisions = self.point, self.limits, self.working, self.decisions
        here, sizes = point.x[decisions], self.scales.variables[decisions]
        if self.passes < 2 or self.passes % 8 == 0 or (self.prices.any() and error > _SETTLING):
            curvature = point.evaluator.curvature(point.x, point.multipliers)[decisions]
            self.curvature = np.nan_to_num(curvature, posinf=0)
        inverse = 1 / np.maximum(self.curvature, self.flat * self.scales.objective / sizes**2)
        broken = self._broken(point)
        working.update(point, self.prices, broken * (broken > _AIM * self.tolerance), sizes, slow)
        self.which = which = np.append(self.caps.which, working.which)
        box = Box(self.lower - here, self.upper - here, inverse)
        projection = Projection(box, self.caps.at(point), working.slopes)
        values, lower, upper = (
            a[which] for a in (limits.values(point), limits.lower, limits.upper)
        )
        typical = limits.sizes(self.scales)[which]
        aim = _AIM * self.tolerance * typical * (lower < upper)
        # A limit that no decision moves is given the stiffness of one that they barely do.
        least = _LEAST_GIVE * typical**2 / self.scales.objective / len(decisions)
        give = np.maximum(projection.stiffness(), least) * max(_GIVE * min(error, 1), _LEAST_GIVE)
        windows = Windows(lower - values - aim, upper - values + aim, self.prices[which], give)
        step = Step(projection, windows, point.slope[decisions], self.pairs)
        if self.passes and not working.age and self.caps.exact and broken.max(initial=0) > 1e-6:
            weights = step.change * (step.change * step.prices > 0)
            pull = projection.pull(weights)
            reach = (
                np.where(pull > 0, -box.lower, box.upper)[pull != 0] @ np.abs(pull)[pull != 0]
                if np.ndim(pull)
                else 0.0
            )
            needed = -weights @ np.where(
                weights > 0, windows.high, np.where(weights, windows.low, 0)
            )
            if reach < _HOPELESS * needed:
                return None
        return step

    def _search(self, step: Step) -> None:
        """Back along the step until the Lagrangian falls, or the limits gain enough to pay for its
        rise. Raises Stuck."""
        point, decisions, prices = self.point, self.decisions, np.zeros(len(self.prices))
        prices[self.which] = step.prices
        here, merit, length = point.x[decisions], self._merit(point, prices), 1.0
        noise = (1e-13 + self.accuracy**2) * max(
            abs(merit), self.scales.lenient().objective * len(here)
        )
        gaps = self._gaps(point, prices)
        noise += self.accuracy * np.abs(step.change) @ self.limits.sizes(self.scales)[self.which]
        for _ in range(8):
            x, moved = point.x.copy(), step.taken(length)
            box = step.projection.box
            x[decisions] = np.select(
                [moved <= box.lower, moved >= box.upper], [self.lower, self.upper], here + moved
            )
            promised = float(step.slope @ moved)
            try:
                trial = self._moved(x, self.accuracy)
                change = self._merit(trial, prices) - merit
                mended = max(0, 1 - self._gaps(trial, prices) / gaps) if gaps else 0.0
                paid = _WORTH_OF_MENDING * step.mending * mended
                if change <= 1e-4 * min(promised, 0) + noise + paid:
                    trial = self._priced(trial, prices, self.accuracy)
                    if np.isfinite(trial.slope).all():
                        self.pairs.append((moved, trial.slope[decisions] - step.slope))
                        self.point, self.prices = trial, prices
                        self.flat = max(self.flat / 2, _FLAT) if length == 1 else self.flat / length
                        return
            except Stuck:
                change = math.nan
            best = -promised / (2 * (change - promised)) if change > promised else 0.1
            length *= float(np.clip(best, 0.05, 0.5))
        raise Stuck

    def _gaps(self, point: Point, prices: np.ndarray) -> float:
        """The sum of the squared distances of the priced limits from their values."""
        limits, priced = self.limits, np.flatnonzero(prices)
        goal = np.where(prices[priced] > 0, limits.upper[priced], limits.lower[priced])
        gaps = (limits.values(point)[priced] - goal) / limits.sizes(self.scales)[priced]
        return float(gaps @ gaps)

    def _merit(self, point: Point, prices: np.ndarray) -> float:
        """The Lagrangian, in which an error of the states counts only by its square. It is NaN
        where that error is no mere correction."""
        stages = self.reduced.stages
        residual = point.constraints[stages.rows] - stages.targets
        correction = float(point.multipliers[stages.rows] @ residual)
        if abs(correction) > self.scales.lenient().objective * len(self.decisions):
            return math.nan
        values = self.limits.values(point) - self.limits.values(self.point)
        return point.objective + correction + float(prices @ values)


def _too_slow(errors: list[float], tolerance: float, left: float, window: int) -> bool:
    """Whether the last passes' rate would take more passes than are left."""
    if len(errors) <= window or errors[-1] <= tolerance:
        return False
    gain = math.log(errors[-1 - window] / errors[-1]) / window
    return gain * left < math.log(errors[-1] / tolerance)
