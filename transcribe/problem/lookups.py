"""Making sure, before any work, that no table is asked for a value that it lacks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from transcribe.errors import InputError
from transcribe.expressions import nodes
from transcribe.expressions.evaluation import evaluate
from transcribe.expressions.tables import Table
from transcribe.problem.parts import Axis

if TYPE_CHECKING:
    from transcribe.problem.statement import Statement

# A continuous axis passes through every position, so gaps are looked for between its nodes too.
_SAMPLES_PER_POINT = 4  # of the table, so that none is stepped over
_FEWEST_SAMPLES, _MOST_SAMPLES = 1e5, 4e6  # over all axes: for seasons that repeat; for memory
_ASIDE = 1e-10  # of an axis: off a jump, and past what floor and mod take for rounding

_Call = tuple[nodes.Lookup, list[np.ndarray], np.ndarray]  # with its arguments, and where it counts


def check_lookups(problem: "Statement", expression: sp.Expr, place: str) -> None:
    if not (lookups := expression.atoms(nodes.Lookup)):
        return
    tables = [problem.tables[node.table] for node in lookups]
    continuous = {name for name, axis in problem.axes.items() if not axis.discrete}
    grid = dense = {
        name: np.linspace(axis.start, axis.end, axis.steps * (1 if axis.discrete else 2) + 1)
        for name, axis in problem.axes.items()
    }
    # On its jump, mod(t, 1) hides that it reaches 1, and floor(t) has a value that is never used.
    seasonal = any(node.has(nodes.Stepped) for node in lookups)
    gappy = any(table.gaps for table in tables)
    if gappy or seasonal:
        count = _samples_per_axis(tables, len(nodes.names_in(expression) & continuous))
        dense = grid | {name: _throughout(problem.axes[name], count) for name in continuous}
    for node, positions, taken in _calls(problem, expression, place, dense if seasonal else grid):
        table = problem.tables[node.table]
        for along, argument in enumerate(node.args[1:]):
            sharp = seasonal or not nodes.names_in(argument) & continuous
            wrong = table.outside(along, positions[along], sharp=sharp) & taken
            if table.extend[along] == "none" and wrong.any():
                asked = np.broadcast_to(positions[along], wrong.shape)[wrong]
                raise _out_of_range(table, along, asked, place)
    if gappy:
        for node, positions, taken in _calls(problem, expression, place, dense):
            _require_no_gap(problem.tables[node.table], positions, taken, place)


def _require_no_gap(
    table: Table, positions: list[np.ndarray], taken: np.ndarray, place: str
) -> None:
    if table.gaps and (gap := table.first_gap(positions, taken)):
        point = ", ".join(f"{n} = {at:g}" for n, at in zip(table.index, gap[1], strict=True))
        raise InputError(
            gap[0],
            f"the value is missing, and {place} needs {table.name} at {point}. Fill it in, "
            "or keep the model clear of it, as piecewise(...) can.",
        )


def _samples_per_axis(tables: list[Table], axes: int) -> int:
    needed = _SAMPLES_PER_POINT * max(max(table.values.shape) for table in tables)
    root = 1 / max(axes, 1)
    return int(np.clip(needed, _FEWEST_SAMPLES**root, _MOST_SAMPLES**root))


def _throughout(axis: Axis, count: int) -> np.ndarray:
    """Just before and after each node, and about `count` positions in all."""
    parts = -(-count // (2 * axis.steps))
    edges = np.linspace(axis.start, axis.end, axis.steps * parts + 1)
    aside = _ASIDE * (axis.end - axis.start) + 64 * np.spacing(abs(edges).max())
    return np.column_stack([edges[:-1] + aside, edges[1:] - aside]).ravel()


def _calls(
    problem: "Statement", expression: sp.Expr, place: str, grid: dict[str, np.ndarray]
) -> Iterator[_Call]:
    """Every call of a table, innermost first, as the axes run over `grid`."""
    whole = {name: each.reshape(-1, *[1] * k) for k, (name, each) in enumerate(grid.items())}
    steps = whole["t"][:-1] if problem.axes["t"].discrete else whole["t"]
    constants = {*problem.parameters, *problem.axes}

    def visit(node: sp.Expr, where: dict[str, Any], taken: Any) -> Iterator[_Call]:
        def value(part: sp.Expr) -> np.ndarray:
            return evaluate(part, problem.parameters | where, problem.tables)

        if not node.has(nodes.Lookup):
            return
        if isinstance(node, nodes.Nonlocal):
            moved = {axis: steps if axis == "t" else whole[axis] for axis in node.axes}
            if isinstance(node, nodes.At):
                moved = {a: np.clip(value(node.position), *grid[a][[0, -1]]) for a in node.axes}
            elif isinstance(node, nodes.Final | nodes.Next):
                moved = {"t": where["t"] + 1 if isinstance(node, nodes.Next) else whole["t"][-1]}
            dimensions = tuple(taken.ndim - 1 - list(whole).index(axis) for axis in node.axes)
            yield from visit(node.operand, where | moved, taken.any(dimensions, keepdims=True))
        elif isinstance(node, nodes.Cases):
            for condition, branch in node.branches:
                yield from visit(condition, where, taken)
                known = nodes.is_formula_in(condition, constants)
                holds = value(condition) > 0 if known else None
                yield from visit(branch, where, taken if holds is None else taken & holds)
                taken = taken if holds is None else taken & ~holds
            yield from visit(node.args[-1], where, taken)
        else:
            for child in node.args:
                yield from visit(child, where, taken)
            if isinstance(node, nodes.Lookup):
                yield node, [value(argument) for argument in node.args[1:]], taken

    times = _times_of(problem, place, whole["t"], steps)
    return visit(expression, whole | {"t": times}, np.ones((1,) * len(whole), bool))


def _times_of(problem: "Statement", place: str, every: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The times at which the entry is read."""
    table, key = place.split()
    if table == "[constraints]":
        return steps if problem.constraints[key].on_controls(problem.controls) else every
    if table.startswith(("[states", "[adjoint")):
        return {"initial": every[:1], "final": every[-1:], "lower": every, "upper": every}.get(
            key, steps
        )
    return steps


def _out_of_range(table: Table, along: int, asked: np.ndarray, place: str) -> InputError:
    first, last = table.points[along][[0, -1]]
    end = f"{'just short of ' * (table.interpolation[along] == 'bands')}{last:g}"
    return InputError(
        place,
        f"the table {table.name} is asked for {table.index[along]} = "
        f"{asked[np.argmax(abs(asked - first))]:g}, and runs from {first:g} to {end}. Add "
        f'rows, or give [tables] {table.name} extend = "constant", "linear" or "zero".',
    )
