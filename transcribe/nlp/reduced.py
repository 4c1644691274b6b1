"""The objective as a function of the decisions alone, with its gradient from the NLP's own rows."""

from contextlib import suppress

import numpy as np

from transcribe.nlp.evaluator import Evaluator
from transcribe.nlp.marching import Linearisation, March, Stages, Stuck
from transcribe.nlp.program import Program, Structure, largest
from transcribe.nlp.scaling import Point
from transcribe.nlp.settling import Settling

_SLOW = 0.1  # old factors are dropped once an iteration with them gains less than this
_STALE = 3e-3
_ROUNDING = 1e-10


class Reduced:
    """Marches states forward and multipliers backward. Factors outlive the point that they were
    made at: iterating with old ones is far cheaper than making new ones. Raises Stuck."""

    def __init__(self, program: Program, evaluator: Evaluator, structure: Structure) -> None:
        self.evaluator, self.groups = evaluator, program.variable_groups
        self.stages = Stages(program, evaluator, structure)
        self.march = (Settling if structure.cycle else March)(self.stages)
        self.linear = Linearisation(self.stages)
        self._rate = 1.0  # by which the present factors last cut an error

    def refresh_if_stale(self, jacobian: np.ndarray) -> None:
        """Near the optimum new factors pay for themselves, as one iteration then serves."""
        if self._rate > _STALE:
            with suppress(Stuck):
                self.linear.factorise(jacobian)
                self._rate = _STALE / 10

    def forward(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """`x` with its dependent variables, taken as a near guess, solved for."""
        given, x, members = x, x.copy(), self.stages.variables
        sizes = largest(x, self.groups)
        previous, refreshed = np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(30):
                if not self.linear.factors:
                    self.linear.factorise(self.evaluator.jacobian(x))
                step = np.zeros(len(x))
                step[members] = self.linear.solve(self.stages.residual(x))
                moved = largest(step, self.groups)
                sizes = np.maximum(sizes, moved)
                length = float((moved / (sizes + 1e-14 * sizes.max() + 1e-300)).max())
                rate = length / previous
                if (
                    not rate < 1
                    and not length < _ROUNDING
                    and (refreshed or not np.isfinite(length))
                ):
                    break
                if rate < 1:
                    x -= step
                if length * (rate or self._rate) <= tolerance or (
                    rate > 0.5 and length < _ROUNDING
                ):
                    if self.march.loses(given, x):
                        break
                    return x
                previous, self._rate = length, rate or self._rate
                if rate > _SLOW and length * rate**2 > tolerance:
                    self.linear.factors, previous, refreshed = [], np.inf, refreshed + 1
                if refreshed > 4:
                    break
        self.linear.factors = []
        return self.march(given if self.stages.structure.cycle else x, max(tolerance, 1e-12))

    def backward(self, point: Point, tolerance: float, others: np.ndarray | float = 0.0) -> Point:
        """The point with the multipliers, taken as a near guess, that zero the Lagrangian's
        slope in the dependent variables. Rows that define nothing take theirs from `others`."""
        stages, previous = self.stages, np.inf
        point.multipliers = np.where(stages.structure.defining, point.multipliers, others)
        fresh = not self.linear.factors
        if fresh:
            self.linear.factorise(point.jacobian)
        with np.errstate(all="ignore"):
            for _ in range(30):
                vars(point).pop("slope", None)
                step = self.linear.solve_transposed(point.slope[stages.variables])
                point.multipliers[stages.rows] -= step
                length = np.abs(step).max() / (np.abs(point.multipliers).max() + 1e-300)
                rate = length / previous
                if not np.isfinite(length):
                    break
                if (
                    fresh
                    or length * (rate or self._rate) <= tolerance
                    or (rate > 0.5 and length < _ROUNDING)
                ):
                    vars(point).pop("slope", None)
                    return point
                previous, self._rate = length, rate or self._rate
                if rate > _SLOW and length * rate**2 > tolerance:
                    self.linear.factorise(point.jacobian)
                    fresh = True
        raise Stuck
