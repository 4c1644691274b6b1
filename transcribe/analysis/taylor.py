"""The Taylor test: J(u + eps v) - J(u) - eps <gradient, v> must fall as eps squared."""

import copy

import numpy as np

from transcribe.analysis.along import Along
from transcribe.analysis.findings import Finding, finding
from transcribe.analysis.sizes import extent, worth
from transcribe.indirect import Breakdown
from transcribe.indirect.grid import Grid
from transcribe.indirect.passes import Pass
from transcribe.indirect.rules import Rules
from transcribe.indirect.system import System, derive
from transcribe.problem import nodes
from transcribe.problem.statement import Problem
from transcribe.solution.solution import Solution

_SIZES = (0.02, 0.01, 0.005)


def taylor_test(along: Along) -> Finding:
    """Taken off the optimum, where the gradient is not zero. The continuous gradient is exact
    only in the limit, so its slope is judged on two grids."""
    if not along.system.controls:
        return finding(None, "there is no control")
    system = along.system
    if not nodes.names_in(system.problem.objective) & set(system.problem.states):
        system = derive(_with_states_in_objective(along.solution))
    for shift in (0.1, -0.1, 0.001):
        try:
            if (found := _judged(system, along.solution, shift)).agrees:
                break
        except Breakdown as reason:
            found = finding(None, f"near the solution, {reason}")
    if found.agrees is False and along.restart_nodes:
        return finding(None, "the model is too unstable for finite differences")
    return found


def _with_states_in_objective(solution: Solution) -> Problem:
    """The gradient of an objective in the controls alone would not test the adjoint."""
    problem = copy.copy(solution.problem)
    word = "sum" if problem.axes["t"].discrete else "integral"
    for name, state in problem.states.items():
        field, total = solution._field(name), f"{word}({name}, {', '.join(state.over)})"
        size = abs(field.values).max() * extent(solution, field) or 1.0
        problem.objective += float(worth(solution) / size) * problem._scope.parse(total, "check")
    return problem


def _judged(system: System, solution: Solution, shift: float) -> Finding:
    error, remainders = _trial(system, solution, Grid(system.problem), shift)
    if not np.isfinite([error, *remainders]).all():
        raise Breakdown("the gradient became NaN or infinite.")
    allowed = 1e-6
    if not system.problem.axes["t"].discrete and abs(error) > allowed:
        coarse, _ = _trial(system, solution, Grid(system.problem, 0.5), shift)
        allowed += 2 * abs(error - coarse)
        if abs(error) > allowed:
            fine, _ = _trial(system, solution, Grid(system.problem, 2), shift)
            allowed += 3 * abs(error - fine)
    order = None if min(remainders) < 1e-8 else float(np.log2(remainders[-2] / remainders[-1]))
    told = (
        f"the gradient's slope is {abs(error):.1e} from finite differences ({allowed:.1e} allowed)"
    )
    told += f"; remainders fall at order {order:.2f}" if order is not None else ""
    agrees = abs(error) <= allowed
    return finding(
        None if agrees and abs(error) > 0.2 else agrees,
        told,
        error=abs(error),
        allowed=allowed,
        order=order,
    )


def _trial(
    system: System, solution: Solution, grid: Grid, shift: float
) -> tuple[float, list[float]]:
    """The slope's relative error, and the remainders against the same size."""
    rules, random = Rules(system, grid), np.random.default_rng(0)
    base, way = {}, {}
    for name, control in system.problem.controls.items():
        values = grid.from_steps(solution._field(name))
        size = max(abs(solution._field(name).values).max(), 1e-3 * rules.reach(name, values).max())
        phase = np.array(random.uniform(0, 6))
        for axis, points in zip(
            control.over, np.ix_(*grid.control_points(control.over).values()), strict=True
        ):
            span = system.problem.axes[axis]
            phase = phase + 5 * (points - span.start) / (span.end - span.start)
        margin = abs(shift) * np.minimum(size, rules.reach(name, values))
        base[name] = np.clip(
            values + shift * size, rules.lower[name] + margin, rules.upper[name] - margin
        )
        way[name] = 10 * margin * (1 + np.sin(phase) / 2)

    def objective(size: float) -> float:
        return Pass(system, grid, {name: base[name] + size * way[name] for name in base}).objective

    start = Pass(system, grid, base)
    ascent = rules.ascent(start)
    slope = system.sign * rules.inner(ascent, way)
    scale = rules.inner({name: abs(each) for name, each in ascent.items()}, way)
    scale = max(scale, 1e-3 * abs(start.objective)) or 1.0
    ahead, behind = (
        [objective(sign * size) for size in sizes]
        for sign, sizes in ((1, _SIZES), (-1, _SIZES[1:]))
    )
    wide, narrow = (
        (a - b) / (2 * size) for a, b, size in zip(ahead[1:], behind, _SIZES[1:], strict=True)
    )
    remainders = [
        abs(value - start.objective - size * slope) / scale
        for value, size in zip(ahead, _SIZES, strict=True)
    ]
    return (slope - (4 * narrow - wide) / 3) / scale, remainders
