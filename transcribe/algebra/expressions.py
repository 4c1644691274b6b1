"""Terms to ordinary Pyomo expressions."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from pyomo.core import expr

from transcribe.algebra.arrays import FUNCTIONS
from transcribe.algebra.terms import Term, run

_ERF_IS_ONE = 6.0  # from here on, to the last digit
_ERF_POINTS = 20  # with these the rule is right to rounding, up to there


def _erf(x: Any) -> Any:
    """Neither Pyomo nor an NL file has erf, so its integral is written out by Gauss's rule."""
    square = x**2
    rule = sum(weight * expr.exp(-(root**2) * square) for root, weight in _erf_rule())
    far = expr.Expr_if(x <= 0, -1.0, 1.0)
    return expr.Expr_if(square <= _ERF_IS_ONE**2, 2 / math.sqrt(math.pi) * x * rule, far)


@cache
def _erf_rule() -> list[list[float]]:
    """Roots and weights for an even function on [0, 1]."""
    return np.transpose(np.polynomial.legendre.leggauss(2 * _ERF_POINTS))[_ERF_POINTS:].tolist()


def _indicator(relation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: expr.Expr_if(relation(left, right), 1.0, 0.0)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": abs,
    "min": lambda left, right: expr.Expr_if(left <= right, left, right),
    "max": lambda left, right: expr.Expr_if(left <= right, right, left),
    "lt": _indicator(operator.lt),
    "le": _indicator(operator.le),
    "eq": _indicator(operator.eq),
    "select": lambda condition, then, otherwise: expr.Expr_if(condition >= 0.5, then, otherwise),
    "erf": _erf,
    **{name: getattr(expr, name) for name in FUNCTIONS},
}


def expression_at(
    term: Term,
    points: Iterable[int],
    variables: Sequence[Any],
    data: Sequence[Sequence[Any]] | None = None,
) -> Any:
    """The sum of the term over some of its points. `data` stands in for its columns of numbers."""

    def data_at(point: int) -> list[Any]:
        if data is not None:
            return [column[point] for column in data]
        return [float(column[point] if np.ndim(column) else column) for column in term.flat_data]

    return sum(
        run(
            term.formula,
            [variables[column[point]] for column in term.flat_variables],
            data_at(point),
            _OPERATIONS,
        )
        for point in points
    )


class PointsByRow:
    """The points at which a term adds to each row."""

    def __init__(self, term: Term, rows: int) -> None:
        self._order = np.argsort(term.flat_rows, kind="stable")
        self._edges = np.searchsorted(term.flat_rows[self._order], np.arange(rows + 1))

    def __getitem__(self, row: int) -> np.ndarray:
        return self._order[self._edges[row] : self._edges[row + 1]]
