"""What a difference in the objective is measured against.

An objective can be tiny and exact, as a tumour is after twelve e-foldings, or tiny because it is
zero, as a squared distance from a target is. Only the second is swamped by a 1% change of the
controls.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from transcribe.checking.integration import NUDGE, Integration
from transcribe.indirect import Breakdown
from transcribe.indirect.limits import limits
from transcribe.indirect.marching.frame import Frame

NEGLIGIBLE = NUDGE**2  # of its natural size: a quantity this small may stand for zero


@dataclass(frozen=True)
class ObjectiveSize:
    size: float  # its own, or that of its parts where they cancel
    noise: float  # what the solver's tolerance alone can leave of it


def objective_size(integration: Integration, tolerance: float) -> ObjectiveSize:
    value, residue = abs(integration.solution.objective), 10 * _duality_gap(integration)
    size = max(value, _variation(integration, lambda values: values))
    # An unstable model responds without limit, so the states' own sizes set one.
    most = _variation(integration, lambda values: abs(values).max())
    if value <= NUDGE * most and value <= (response := _response(integration, by_reach=False)):
        size = max(size, min(most, response / NUDGE**2))
    # Nothing but the barrier's residue, from controls that are zero and have no size to go by.
    if NEGLIGIBLE * size <= value <= residue:
        size = max(size, _response(integration, by_reach=True) / NUDGE)
    return ObjectiveSize(size or 1.0, tolerance * size + residue)


def _variation(integration: Integration, change: Callable[[np.ndarray], np.ndarray]) -> float:
    """|J'| + |J''|/2 as each state and control alone moves by this change, summed."""
    problem, own = integration.problem, integration.on_own_states(integration.march())

    def objective(name: str, share: float) -> float:
        moved = own.states[name] + share * change(own.states[name])
        return Frame(own.grid, {**own.states, name: moved}).value(problem.objective).item()

    total = 0.0
    for name in problem.unknowns:
        less, same, more = (objective(name, share) for share in (-NUDGE, 0, NUDGE))
        found = abs(more - less) / (2 * NUDGE) + abs(more - 2 * same + less) / (2 * NUDGE**2)
        total += found if np.isfinite(found) else 0
    return total


def _response(integration: Integration, *, by_reach: bool) -> float:
    with suppress(Breakdown):
        before, after = integration.nudged(by_reach=by_reach)
        return abs(after.objective - before.objective)
    return 0.0


def _duality_gap(integration: Integration) -> float:
    """The integral of |multiplier*slack| over the controls' bounds, which is what IPOPT's barrier
    leaves in the objective."""
    problem, own = integration.problem, integration.on_own_states(integration.march())
    grid, frame, gap = own.grid, Frame(own.grid, own.states), 0.0
    for name, control in problem.controls.items():
        bounds = [each for each in limits(problem) if each.multiplier == f"multiplier_{name}"]
        if bounds and (pull := integration.solution.fields.get(f"multiplier_{name}")):
            slack = [grid.gathered(abs(frame.value(b.expression)), control.over) for b in bounds]
            products = abs(grid.from_steps(pull)) * np.min(slack, axis=0)
            gap += np.nan_to_num(products * grid.control_volumes(control.over), posinf=0).sum()
    return float(gap)
