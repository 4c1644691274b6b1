"""A map or an ODE under a fixed policy, as a function of a plain vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from transcribe.errors import InputError
from transcribe.expressions import elementary, nodes
from transcribe.expressions.evaluation import evaluate
from transcribe.problem import entries
from transcribe.problem.policies import read_law
from transcribe.problem.statement import Statement

_MOST_VALUES = 200
_EXPONENTIAL = (sp.exp, elementary.Sinh, elementary.Cosh, elementary.Erfc)  # far from zero


class VectorField:
    """`change` is zero at a fixed point: the rate, or next - x. Points are rows."""

    def __init__(self, problem: Statement, controls: Mapping[str, Any]) -> None:
        self.problem, self.discrete = problem, problem.axes["t"].discrete
        if axis := problem.axis("age", "space"):
            raise InputError(
                f"[axes] {axis.name}",
                "equilibria are for maps and ODEs. For a PDE, simulate it over a long horizon.",
            )
        self.classes = problem.axis("class")
        given = entries.table(controls, "controls", problem.controls)
        self.policy = {n: read_law(problem, n, given, ("state",)) for n in problem.controls}
        self.places = [
            (name, k)
            for name, state in problem.states.items()
            for k in self._classes_of(state.over)
        ]
        if len(self.places) > _MOST_VALUES:
            raise InputError(
                "[states]", f"the limit here is {_MOST_VALUES} values. Use fewer classes."
            )
        self.labels = [name if k is None else f"{name}[{k}]" for name, k in self.places]
        self.laws = [self._change(name, k) for name, k in self.places]
        self.exponential = np.array([law.has(*_EXPONENTIAL) for law in self.laws])
        self.slopes = {
            (row, column): law.diff(nodes.symbol(label))
            for row, law in enumerate(self.laws)
            for column, label in enumerate(self.labels)
            if label in nodes.names_in(law)
        }

    def _classes_of(self, over: tuple[str, ...]) -> list[Any]:
        if self.classes is None or self.classes.name not in over:
            return [None]
        return list(range(int(self.classes.start), int(self.classes.end) + 1))

    def _change(self, name: str, k: int | None) -> sp.Expr:
        state, classes = self.problem.states[name], self._classes_of(self.problem.states[name].over)
        own = self._scalar(nodes.symbol(name), k)
        if state.next is None:
            law = self._scalar(state.rate - state.mortality * own, k)
        elif k is None:
            law = self._scalar(state.next, k) - own
        else:
            law = (
                self._scalar(*((state.birth, None) if k == classes[0] else (state.next, k - 1)))
                - own
            )
            law += self._scalar(state.next, k) if state.plus_group and k == classes[-1] else 0
        if "t" in nodes.names_in(law):
            raise InputError(
                f"[states.{name}]",
                "it depends on t, so it has no fixed points. Make its rates constant.",
            )
        return law

    def _scalar(self, node: sp.Expr, k: int | None) -> sp.Expr:
        """The expression in class k, with its sums over classes written out."""
        if node.is_Symbol:
            if node.name in self.policy:
                return self._scalar(self.policy[node.name], k)
            if self.classes and self.classes.name in self.problem.scope.over[node.name]:
                return (
                    sp.Integer(k)
                    if node.name == self.classes.name
                    else nodes.symbol(f"{node.name}[{k}]")
                )
        if not isinstance(node, nodes.Nonlocal):
            return (
                node.func(*(self._scalar(child, k) for child in node.args)) if node.args else node
            )
        if "t" in node.axes:
            return nodes.symbol("t")
        if isinstance(node, nodes.At):
            return self._scalar(node.operand, int(self.problem.number(node.position)))
        return sp.Add(*(self._scalar(node.operand, each) for each in self._classes_of(node.axes)))

    def _values(self, expressions: Any, x: np.ndarray) -> np.ndarray:
        values = self.problem.parameters | dict(zip(self.labels, x.T, strict=True))
        found = [
            np.broadcast_to(evaluate(e, values, self.problem.tables), len(x)) for e in expressions
        ]
        return np.array(found).reshape(-1, len(x)).T

    def change(self, x: np.ndarray) -> np.ndarray:
        return self._values(self.laws, x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(x), len(self.labels), len(self.labels)))
        if self.slopes:
            rows, columns = zip(*self.slopes, strict=True)
            matrices[:, rows, columns] = self._values(self.slopes.values(), x)
        return matrices

    def initial(self) -> np.ndarray:
        start = {nodes.symbol("t"): sp.Float(self.problem.axes["t"].start)}
        written = (self._scalar(self.problem.states[name].initial, k) for name, k in self.places)
        return np.array([self.problem.number(each.xreplace(start)) for each in written])
