"""How large things are in a solution, so that "negligible" does not depend on its units."""

from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp

from transcribe.indirect.frame import Frame
from transcribe.indirect.grid import Grid
from transcribe.problem.nodes import symbol
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution

_WORTHS: WeakKeyDictionary[Solution, float] = WeakKeyDictionary()


def norm(values: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def finite_width(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Between two bounds, or 0 where one is absent."""
    return np.where(np.isfinite(upper - lower), upper - lower, 0)


def extent(solution: Solution, field: Field) -> float:
    axes = (solution.problem.axes[name] for name in field.coordinates)
    return float(np.prod([axis.end - axis.start for axis in axes]))


def worth(solution: Solution) -> float:
    """The size of the objective. Where its terms cancel, that of the states' value; and where a
    target is met exactly, what missing it by its own size would cost."""
    if solution not in _WORTHS:
        problem = solution.problem
        stocks = (
            norm(solution._field(f"costate_{n}").values) * stock(solution, n)
            for n in problem.states
        )
        less, same, more = (
            _frame(solution, k).value(problem.objective).item() for k in (0.9, 1, 1.1)
        )
        bend = np.nan_to_num(50 * abs(less - 2 * same + more), posinf=0)
        _WORTHS[solution] = float(max(abs(solution.objective), *stocks, bend)) or 1.0
    return _WORTHS[solution]


def _frame(solution: Solution, factor: float = 1) -> Frame:
    grid, names = Grid(solution.problem), solution.problem._unknowns
    return Frame(grid, {name: factor * grid.from_nodes(solution._field(name)) for name in names})


def stock(solution: Solution, name: str) -> float:
    """The typical total of a state at one time."""
    time, state = solution.problem.axes["t"], solution._field(name)
    return float(abs(state.values).mean()) * extent(solution, state) / (time.end - time.start)


def active_multipliers(solution: Solution) -> set[str]:
    """The multipliers of states and constraints that are more than IPOPT's leftovers."""
    problem, frame, active = solution.problem, _frame(solution), set()
    for name in problem._scope.named("multiplier"):
        owner, field = name.removeprefix("multiplier_"), solution._field(name)
        if owner in problem.constraints:
            terms = sp.Add.make_args(problem.constraints[owner].expression)
            size = max(np.nanmax(abs(frame.value(term))) for term in terms)
        else:
            state = owner if owner in problem.states else owner.removeprefix("final_")
            size = abs(solution._field(state).values).max()
        if abs(field.values).mean() * extent(solution, field) * size > 1e-6 * worth(solution):
            active.add(name)
    return active


def changes_nothing(solution: Solution, control: str, values: np.ndarray) -> bool:
    """Whether these values of a control would leave the objective and all dynamics as they are."""
    problem, frame = solution.problem, _frame(solution)
    moved = frame.grid.from_nodes(Field(solution._field(control).coordinates, values))
    other, span = Frame(frame.grid, {**frame.fields, control: moved}), problem.axes["t"]
    sized = [(problem.objective, worth(solution))]
    for name, state in problem.states.items():
        size, rate = abs(frame.fields[name]).max(), state.rate - state.mortality * symbol(name)
        parts = (
            state.initial,
            state.next,
            state.birth,
            state.left.expression,
            state.right.expression,
        )
        sized += [
            (rate, size / (span.end - span.start)),
            *((p, size) for p in parts if p is not None),
        ]
    return all(abs(other.value(e) - frame.value(e)).max() <= 1e-5 * size for e, size in sized)
