"""A site is a set of grid points with the value of each field there. It turns the problem's
expressions into array expressions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from transcribe.algebra.arrays import Array, apply, as_array, known, total
from transcribe.expressions import elementary, nodes
from transcribe.expressions.evaluation import evaluate
from transcribe.schemes import diffusion, integrals
from transcribe.schemes.points import AGE, SPACE, TIME, Points, interpolated, on_ages, single

if TYPE_CHECKING:
    from transcribe.schemes.draft import Draft

_OPERATIONS: dict[type, str] = {
    nodes.Magnitude: "abs",
    nodes.tanh: "tanh",
    nodes.Least: "min",
    nodes.Greatest: "max",
    nodes.Less: "lt",
    nodes.LessEqual: "le",
    nodes.Equal: "eq",
    nodes.Both: "min",
    nodes.Either: "max",
    **{getattr(sp, name): name for name in ("exp", "log", "sin", "cos", "tan")},
    **{kind: kind.names[0] for kind in elementary.SMOOTH},
}
# Those that the solvers have no operation for.
_COMPOSED: dict[type, Callable[[Array], Array]] = {
    sp.cot: lambda x: apply("div", 1, apply("tan", x)),
    elementary.Log2: lambda x: apply("log", x) / np.log(2),
    elementary.Erfc: lambda x: 1 - apply("erf", x),
}


@dataclass(eq=False)
class Site:
    draft: "Draft"
    name: str
    points: dict[str, Points]  # lacks "t" on the one site that is outside time
    fields: dict[str, Array]
    levels: np.ndarray
    stages: np.ndarray
    # The site that nonlocal terms come from: an earlier one in a semi-implicit scheme, or the
    # one that this site is a cut through.
    source: "Site | None" = None
    cut: tuple[str, float] | None = None
    sharing: "tuple[Site, slice] | None" = None  # holds this site's integrals of the states
    _values: dict[sp.Expr, Array] = field(default_factory=dict, init=False)
    _cuts: dict[tuple[str, float], "Site"] = field(default_factory=dict, init=False)
    ends: dict[tuple[str, str], Array] = field(default_factory=dict, init=False)

    def shape(self, over: tuple[str, ...]) -> tuple[int, ...]:
        shape = [1, 1, 1]
        for axis in over:
            shape[self.points[axis].dimension] = len(self.points[axis])
        return tuple(shape)

    def volume(self, over: tuple[str, ...]) -> np.ndarray:
        """The quadrature weight of each point."""
        weights = (self.points[axis].laid(self.points[axis].weights) for axis in over)
        return reduce(np.multiply, weights, np.ones((1, 1, 1)))

    def fitted(self, array: Array) -> Array:
        """An array from another site, on this site's ages."""
        ages = [points for points in self.points.values() if points.dimension == AGE]
        return on_ages(array, len(ages[0])) if ages else array

    def value(self, expression: sp.Expr) -> Array:
        if expression not in self._values:
            self._values[expression] = self._lower(expression)
        return self._values[expression]

    def at(self, axis: str, position: float) -> "Site":
        """The cut through this site at one age, class or position in space."""
        if (axis, position) not in self._cuts:
            points = self.points | {axis: single(self.points[axis].axis, position)}
            self._cuts[axis, position] = replace(
                self, points=points, fields={}, source=self, cut=(axis, position)
            )
        return self._cuts[axis, position]

    def _lower(self, node: sp.Expr) -> Array:
        if self.draft.is_data(node):
            return self._data(node)
        if node.is_Symbol:
            return self._field(node.name)
        if isinstance(node, nodes.Nonlocal):
            if self.source:
                return self._cut_through(self.source.value(node), extrapolate=True)
            if self.sharing and self.draft.is_of_states(node):
                return self.sharing[0].value(node).take(TIME, self.sharing[1])
            return integrals.nonlocal_value(node, self)
        if node.is_Add or node.is_Mul:
            data = node.func(*filter(self.draft.is_data, node.args))
            rest = [self.value(child) for child in node.args if not self.draft.is_data(child)]
            if node.is_Add:
                return total(rest) + self.value(data)
            return reduce(Array.__mul__, rest, self.value(data))
        if node.is_Pow:
            return apply("pow", self.value(node.base), self.value(node.exp))
        if isinstance(node, nodes.Cases):
            return self._cases(node.branches, node.args[-1])
        if type(node) in _COMPOSED:
            return _COMPOSED[type(node)](self.value(node.args[0]))
        return apply(_OPERATIONS[type(node)], *map(self.value, node.args))

    def _field(self, name: str) -> Array:
        if self.source is None or self.cut is None:
            return self.fields[name]
        axis, position = self.source.points[self.cut[0]].axis, self.cut[1]
        state = self.draft.problem.states.get(name)
        at_an_end = position in (axis.start, axis.end)
        if state and state.diffusion != 0 and axis.kind == "space" and at_an_end:
            side = "left" if position == axis.start else "right"
            uncut = self.source.cut is None and self.source.value(nodes.symbol(name))
            solved_for = uncut and (not uncut.is_known or (name, side) in self.source.ends)
            if uncut and solved_for and uncut.shape[SPACE] == axis.steps:
                return diffusion.end_value(state, side, self.source)
        # A control is not extrapolated, since that could take it out of its bounds.
        return self._cut_through(self.source.value(nodes.symbol(name)), extrapolate=bool(state))

    def _cut_through(self, array: Array, extrapolate: bool) -> Array:
        if self.source is None or self.cut is None:
            return array
        axis, position = self.cut
        return interpolated(array, self.source.points[axis], position, extrapolate=extrapolate)

    def _cases(self, branches: list[tuple[sp.Expr, sp.Expr]], otherwise: sp.Expr) -> Array:
        result = self.value(otherwise)
        for condition, branch in reversed(branches):
            share, value = self.value(condition), self.value(branch)
            if share.is_known:
                # On a jump in the data the share is a half. A branch not taken may be NaN.
                taken = apply("select", apply("lt", 0, share), share * value, 0)
                result = taken + apply("select", apply("lt", share, 1), (1 - share) * result, 0)
            else:
                result = apply("select", share, value, result)
        return result

    def _data(self, node: sp.Expr) -> Array:
        if node.is_Number:
            return as_array(float(node))
        positions = {axis: points.laid(points.positions) for axis, points in self.points.items()}
        values = self._sample(node, positions)
        for name, points in self.points.items():
            if points.axis.kind == "age" and not np.isfinite(values).all():
                # A rate such as 1/(A - a) is read a little short of the last age.
                last = points.axis.end
                short = np.where(
                    positions[name] == last, last - points.axis.step / 4, positions[name]
                )
                inside = self._sample(node, positions | {name: short})
                values = np.where(np.isfinite(values), values, inside)
        return known(values)

    def _sample(self, node: sp.Expr, positions: dict[str, np.ndarray]) -> np.ndarray:
        problem = self.draft.problem
        values = problem.parameters | positions
        if not node.has(*nodes.MAY_JUMP):
            return evaluate(node, values, problem.tables)
        sides = [
            evaluate(node, values, problem.tables, nudged=self._nudged(direction))
            for direction in (-1, 1)
        ]
        return (sides[0] + sides[1]) / 2

    def _nudged(self, direction: int) -> dict[str, np.ndarray]:
        return {axis: points.nudged(direction) for axis, points in self.points.items()}
