"""A large linear program goes to HiGHS's dual simplex method, from the basis of a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transcribe import deadline
from transcribe.nlp.driver import Outcome
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.scaling import Point, Scales, choose_scales
from transcribe.starts.task import Task

_COLUMNWISE, _MINIMISE = 1, 1
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # the program comes scaled
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edges take a solve for each row
    "small_matrix_value": 1e-12,  # the least that HiGHS takes
}
_FINEST = 1e-10  # likewise, of a tolerance
_INFEASIBLE = (
    "No point meets the constraints of this linear program. Check the bounds, the final values "
    "and the constraints."
)


@dataclass(frozen=True)
class Simplex:
    pivots: int

    def attempt(self, task: Task) -> Outcome | None:
        if not (task.is_large and task.evaluator.linear and (start := task.still()).is_finite):
            return None
        tolerance = task.driver.route.tolerance / 10
        with task.record.timing("start"):
            found = vertex(task.program, task.structure, start, tolerance, self.pivots)
        if isinstance(found, str) and found != "kInfeasible":
            return None
        task.record.uses("structured", "simplex")
        if isinstance(found, str):
            return Outcome("infeasible", start, 0, _INFEASIBLE, conclusive=True)
        with task.record.timing("ipopt"):
            return task.driver.accept(found, task.scales(found, settled=True))


def vertex(
    program: Program, structure: Structure, start: Point, tolerance: float, pivots: int
) -> Point | str:
    """An optimum with its multipliers, or else the name of HiGHS's status."""
    import highspy

    highs, scales = highspy.Highs(), choose_scales(program, structure, start, settled=False)
    limits = {"simplex_iteration_limit": pivots, "time_limit": max(deadline.left(), 0.0)}
    for side in ("primal", "dual"):
        limits[f"{side}_feasibility_tolerance"] = max(tolerance, _FINEST)
    for name, value in (_OPTIONS | limits).items():
        highs.setOptionValue(name, value)
    highs.passModel(*_scaled(program, start, scales))
    basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
    kinds = status.kBasic, status.kNonbasic
    basis.col_status = [kinds[held] for held in structure.decisions.tolist()]
    basis.row_status = [kinds[held] for held in structure.defining.tolist()]
    basis.valid, basis.alien = True, (~structure.decisions).sum() != structure.defining.sum()
    highs.setBasis(basis)
    highs.run()
    deadline.check()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return highs.getModelStatus().name
    found = highs.getSolution()
    x = np.clip(np.array(found.col_value) * scales.variables, program.lower, program.upper)
    return Point(start.evaluator, x, -np.array(found.row_dual) * scales.objective / scales.rows)


def _scaled(program: Program, point: Point, scales: Scales) -> tuple[Any, ...]:
    """The arguments of HiGHS's passModel."""
    pattern, shape = point.evaluator.jacobian_pattern, (program.rows, program.size)
    values = point.jacobian * scales.variables[pattern.columns] / scales.rows[pattern.rows]
    matrix = sparse.csc_array((values, (pattern.rows, pattern.columns)), shape=shape)
    constants = point.constraints / scales.rows - matrix @ (point.x / scales.variables)
    return (
        *(program.size, program.rows, matrix.nnz, _COLUMNWISE, _MINIMISE, 0.0),
        point.gradient * scales.variables / scales.objective,
        *(bound / scales.variables for bound in (program.lower, program.upper)),
        *(limit / scales.rows - constants for limit in (program.row_lower, program.row_upper)),
        *(matrix.indptr, matrix.indices, matrix.data, np.zeros(program.size, np.int32)),
    )
