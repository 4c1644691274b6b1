"""Decisions that weigh little in the objective: those of a small group, or of a very short step.

IPOPT's tolerance is on the whole objective, and its barrier pushes every decision alike. So it can
leave these far from their optimum, and a second solve with a weaker barrier puts that right.
"""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.nlp.driver import Driver, Outcome
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.scaling import Point, Scales, choose_scales

# Residuals, against a piece's own stake. Beside a bound, the barrier moves a decision by the root
# of its residual, so these two are the same thousandth of its size.
UNRESOLVED, _UNDER_A_BARRIER = 1e-3, 1e-6
_SLIGHT = 0.01  # of a usual stake: a weightier piece is as well solved as the tolerance asks
_WEAKEST_BARRIER = 1e-16  # rounding, beside the other decisions
_PATIENCE = 60  # iterations; from an optimum it takes about ten


@dataclass(frozen=True, eq=False)
class Resolution:
    """For each variable, the means over its piece. Both are 0 outside the pieces."""

    stakes: np.ndarray  # in the objective, against a usual decision's
    residuals: np.ndarray  # of stationarity, against that stake
    scales: Scales


def resolution(program: Program, structure: Structure, point: Point) -> Resolution:
    scales, evaluator = choose_scales(program, structure, point, settled=True), point.evaluator
    sizes, slope = scales.variables, point.slope
    bending = np.abs(evaluator.curvature(point.x, point.multipliers)) * sizes
    own = np.nan_to_num((np.abs(point.gradient) + point.pull + bending) * sizes, posinf=0)
    room = np.where(slope > 0, point.x - program.lower, program.upper - point.x)
    unmet = np.abs(slope) * np.clip(room, 0, sizes)
    stakes, residuals = np.zeros((2, program.size))
    for span, pieces in structure.pieces:
        stake, residual = (np.bincount(pieces, each[span]) for each in (own, unmet))
        stakes[span] = (stake / np.bincount(pieces) / scales.objective)[pieces]
        residuals[span] = np.divide(residual, stake, 0 * stake, where=stake > 0)[pieces]
    return Resolution(stakes, residuals, scales)


def polished(driver: Driver, optimum: Outcome) -> Outcome | None:
    """A second solve, if some piece needs one. It may have failed."""
    if not driver.structure.pieces:
        return None
    found = resolution(driver.program, driver.structure, optimum.point)
    rough = found.residuals > (_UNDER_A_BARRIER if optimum.iterations else UNRESOLVED)
    # A piece whose stake is rounding is past any solve.
    stakes = found.stakes[rough & (found.stakes > _WEAKEST_BARRIER / UNRESOLVED)]
    if stakes.min(initial=np.inf) > _SLIGHT:
        return None
    barrier = max(_WEAKEST_BARRIER, driver.route.tolerance * stakes.min())
    route = replace(driver.route, options={"compl_inf_tol": barrier} | driver.route.options)
    again = replace(driver, route=route, patience=_PATIENCE)
    return again.solve(optimum.point, found.scales, push=1e-9)
