"""Making sure, before any work, that no table is asked for a value outside its range."""

from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from transcribe.errors import InputError
from transcribe.problem import nodes
from transcribe.problem.evaluation import evaluate

if TYPE_CHECKING:
    from transcribe.problem.statement import Problem


def check_lookups(problem: "Problem", expression: sp.Expr, place: str) -> None:
    if not expression.has(nodes.Lookup):
        return
    whole = {}
    for dimension, (name, axis) in enumerate(problem.axes.items()):
        count = axis.steps * (1 if axis.discrete else 2) + 1
        whole[name] = np.linspace(axis.start, axis.end, count).reshape(-1, *[1] * dimension)
    steps = whole["t"][:-1] if problem.axes["t"].discrete else whole["t"]

    def visit(node: sp.Expr, where: dict[str, Any], taken: Any) -> None:
        def value(part: sp.Expr) -> np.ndarray:
            return evaluate(part, problem.parameters | where, problem.tables)

        if not node.has(nodes.Lookup):
            return
        if isinstance(node, nodes.Nonlocal):
            moved = {axis: steps if axis == "t" else whole[axis] for axis in node.axes}
            if isinstance(node, nodes.At | nodes.Final | nodes.Next):
                later = where["t"] + 1 if isinstance(node, nodes.Next) else whole["t"][-1]
                moved = {
                    node.axes[0]: value(node.position) if isinstance(node, nodes.At) else later
                }
            dimensions = [taken.ndim - 1 - list(whole).index(axis) for axis in node.axes]
            return visit(node.operand, where | moved, taken.any(tuple(dimensions), keepdims=True))
        if isinstance(node, nodes.Cases):
            for condition, branch in node.branches:
                visit(condition, where, taken)
                known = nodes.is_local(condition) and nodes.names_in(condition) <= constants
                holds = value(condition) > 0 if known else None
                visit(branch, where, taken if holds is None else taken & holds)
                taken = taken if holds is None else taken & ~holds
            return visit(node.args[-1], where, taken)
        for child in node.args:
            visit(child, where, taken)
        if isinstance(node, nodes.Lookup):
            for along, argument in enumerate(node.args[1:]):
                _require_inside(problem, node.table, along, value(argument), taken, place)

    constants = {*problem.parameters, *problem.axes}
    times = _times_of(problem, place, whole["t"], steps)
    visit(expression, whole | {"t": times}, np.ones((1,) * len(whole), bool))


def _times_of(problem: "Problem", place: str, every: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The times at which the entry is read."""
    table, key = place.split()
    if table == "[constraints]":
        return steps if problem.constraints[key].on_controls(problem.controls) else every
    if table.startswith(("[states", "[adjoint")):
        return {"initial": every[:1], "final": every[-1:], "lower": every, "upper": every}.get(
            key, steps
        )
    return steps


def _require_inside(
    problem: "Problem", name: str, along: int, position: np.ndarray, taken: np.ndarray, place: str
) -> None:
    table = problem.tables[name]
    wrong = table.outside(along, position) & taken
    if table.extend[along] == "none" and wrong.any():
        asked, (first, last) = (
            np.broadcast_to(position, wrong.shape)[wrong],
            table.points[along][[0, -1]],
        )
        raise InputError(
            place,
            f"the table {name} is asked for {table.index[along]} = "
            f"{asked[np.argmax(abs(asked - first))]:g}, and runs from {first:g} to {last:g}. Add "
            f'rows, or give [tables] {name} extend = "constant", "linear" or "zero".',
        )
