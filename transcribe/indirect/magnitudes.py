"""How large things are in a solution, so that "negligible" does not depend on its units."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from transcribe.indirect.marching.frame import Frame
from transcribe.indirect.marching.grid import Grid
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field
from transcribe.solution.result import Result

_WORTHS: WeakKeyDictionary[Result, float] = WeakKeyDictionary()


def norm(values: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def finite_width(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Between two bounds, or 0 where one is absent."""
    return np.where(np.isfinite(upper - lower), upper - lower, 0)


def within_groups(control: str, problem: Statement) -> dict[str, Any]:
    """The arguments of a reduction that leaves each group of a control a size of its own."""
    over = problem.controls[control].over
    along = tuple(k for k, axis in enumerate(over) if problem.axes[axis].kind != "group")
    return {"axis": along, "keepdims": True}


def extent(solution: Result, field: Field) -> float:
    axes = (solution.problem.axes[name] for name in field.coordinates)
    return float(np.prod([axis.length for axis in axes]))


def worth(solution: Result) -> float:
    """The size of the objective. Where its terms cancel, that of the states' value; and where a
    target is met exactly, what missing it by its own size would cost."""
    if solution not in _WORTHS:
        problem = solution.problem
        stocks = (
            norm(solution.field(f"costate_{n}").values) * stock(solution, n) for n in problem.states
        )
        less, same, more = (
            _frame(solution, k).value(problem.objective).item() for k in (0.9, 1, 1.1)
        )
        bend = np.nan_to_num(50 * abs(less - 2 * same + more), posinf=0)
        _WORTHS[solution] = float(max(abs(solution.objective), *stocks, bend)) or 1.0
    return _WORTHS[solution]


def _frame(solution: Result, factor: float = 1) -> Frame:
    grid, names = Grid(solution.problem), solution.problem.unknowns
    return Frame(grid, {key: factor * each for key, each in grid.paths(solution, names).items()})


def stock(solution: Result, name: str) -> float:
    """The typical total of a state at one time."""
    time, state = solution.problem.time, solution.field(name)
    return float(abs(state.values).mean()) * extent(solution, state) / (time.end - time.start)
