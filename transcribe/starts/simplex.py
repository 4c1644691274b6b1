"""A large linear program goes to HiGHS's dual simplex method, from the basis of a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transcribe import deadline
from transcribe.nlp.driver import Outcome
from transcribe.nlp.scaling import Point, Scales
from transcribe.starts.task import Task

_DEVEX, _COLUMNWISE, _MINIMISE = 1, 1, 1  # steepest edges would first take a solve for each row
_FINEST = 1e-10  # the least tolerance that HiGHS takes


@dataclass(frozen=True)
class Simplex:
    pivots: int

    def attempt(self, task: Task) -> Outcome | None:
        if not (task.is_large and task.evaluator.linear):
            return None
        from highspy import HighsModelStatus

        if not (start := task.still()).is_finite:
            return None
        with task.record.timing("start"):
            highs = self._highs(task, start, scales := task.scales(start, settled=False))
            highs.run()
        deadline.check()
        if highs.getModelStatus() == HighsModelStatus.kInfeasible:
            task.record.uses("structured", "simplex")
            return Outcome("infeasible", start, 0, _INFEASIBLE, conclusive=True)
        if highs.getModelStatus() != HighsModelStatus.kOptimal:
            task.record.start["fallback"] = "the simplex method did not end"
            return None
        found, program = highs.getSolution(), task.program
        x = np.clip(np.array(found.col_value) * scales.variables, program.lower, program.upper)
        multipliers = -np.array(found.row_dual) * scales.objective / scales.rows
        point = Point(task.evaluator, x, multipliers)
        task.record.uses("structured", "simplex")
        with task.record.timing("ipopt"):
            return task.driver.accept(point, task.scales(point, settled=True))

    def _highs(self, task: Task, point: Point, scales: Scales) -> Any:
        import highspy

        program, pattern, highs = task.program, task.evaluator.jacobian_pattern, highspy.Highs()
        tolerance = max(task.driver.route.tolerance / 10, _FINEST)
        options = {
            "output_flag": False,
            "solver": "simplex",
            "simplex_scale_strategy": 0,
            "simplex_dual_edge_weight_strategy": _DEVEX,
            "simplex_iteration_limit": self.pivots,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "small_matrix_value": 1e-12,
            "time_limit": max(deadline.left(), 0.0),
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        values = point.jacobian * scales.variables[pattern.columns] / scales.rows[pattern.rows]
        shape = program.rows, program.size
        matrix = sparse.csc_array((values, (pattern.rows, pattern.columns)), shape=shape)
        constants = point.constraints / scales.rows - matrix @ (point.x / scales.variables)
        highs.passModel(
            *(program.size, program.rows, matrix.nnz, _COLUMNWISE, _MINIMISE, 0.0),
            point.gradient * scales.variables / scales.objective,
            *(bound / scales.variables for bound in (program.lower, program.upper)),
            *(limit / scales.rows - constants for limit in (program.row_lower, program.row_upper)),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(program.size, np.int32)),
        )
        if task.reduced:
            basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
            kinds = status.kBasic, status.kNonbasic
            basis.col_status = [kinds[held] for held in task.structure.decisions.tolist()]
            basis.row_status = [kinds[held] for held in task.structure.defining.tolist()]
            basis.valid, basis.alien = True, False
            highs.setBasis(basis)
        return highs


_INFEASIBLE = (
    "No point meets the constraints of this linear program. Check the bounds, the final values "
    "and the constraints."
)
