"""Sparse LU factors for many matrices of a few patterns.

Left to itself, SuperLU pivots on the dense rows of integrals and fills in up to eight times more.
So each row is matched to its own variable, and that order is kept for every later matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

_SMALL_SUPERNODES = {"relax": 1, "panel_size": 1}
_LEAST_PIVOT = 0.1  # of its column's largest entry, as is usual for sparse matrices
_ON_THE_DIAGONAL = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Singular(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Order:
    rows: np.ndarray  # the row, and the column, that comes at each place
    columns: np.ndarray
    slots: np.ndarray  # where each triplet adds into the ordered matrix
    matrix: Any


@dataclass(frozen=True, eq=False)
class Factors:
    order: Order
    lu: Any

    @property
    def size(self) -> int:
        return len(self.order.rows)

    def solve(self, right: np.ndarray) -> np.ndarray:
        result = np.empty(self.size)
        result[self.order.columns] = self.lu.solve(right[self.order.rows])
        return result

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        result = np.empty(self.size)
        result[self.order.rows] = self.lu.solve(right[self.order.columns], "T")
        return result


class Factoriser:
    def __init__(self) -> None:
        self._orders: dict[tuple[int, bytes], Order] = {}

    def __call__(
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int
    ) -> Factors:
        """Of the matrix with these triplets. Raises Singular."""
        if not np.isfinite(values).all():
            raise Singular
        key = size, rows.tobytes() + columns.tobytes()
        try:
            if key not in self._orders:
                self._orders[key] = _order(values, rows, columns, size)
            order = self._orders[key]
            matrix = order.matrix
            matrix.data = np.bincount(order.slots, values)
            return Factors(order, _stable(matrix))
        except (RuntimeError, ValueError):
            raise Singular from None


def pivoted(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> Factors:
    """For a whole cycle or steady state. SciPy's matching can take for ever along chains that
    long, so SuperLU is left to itself. Raises Singular."""
    if not np.isfinite(values).all():
        raise Singular
    matrix, same = sparse.csc_matrix((values, (rows, columns)), (size, size)), np.arange(size)
    try:
        lu = splu(matrix, diag_pivot_thresh=_LEAST_PIVOT, **_SMALL_SUPERNODES)
    except RuntimeError:
        raise Singular from None
    return Factors(Order(same, same, same[:0], None), lu)


def _stable(matrix: Any) -> Any:
    """Without pivoting, if a known solution then comes back."""
    try:
        lu = splu(matrix, "NATURAL", **_SMALL_SUPERNODES, **_ON_THE_DIAGONAL)
        right = matrix @ np.ones(matrix.shape[0])
        if np.abs(matrix @ lu.solve(right) - right).max() <= 1e-11 * np.abs(right).max():
            return lu
    except RuntimeError:
        pass
    return splu(matrix, **_SMALL_SUPERNODES)


def _order(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> Order:
    matrix = sparse.csr_matrix((values, (rows, columns)), shape=(size, size))
    costs = matrix.copy()
    costs.eliminate_zeros()
    # The largest product of pivots, which is the same in any units. Whole numbers add exactly.
    costs.data = np.round(100 * (1000 - np.log(np.abs(costs.data))))
    owners = np.argsort(min_weight_full_bipartite_matching(costs)[1])
    trial = splu(matrix[owners].tocsc(), "MMD_AT_PLUS_A", **_SMALL_SUPERNODES, **_ON_THE_DIAGONAL)
    sequence = np.argsort(trial.perm_c)
    places = trial.perm_c[columns].astype(np.int64) * size + np.argsort(owners[sequence])[rows]
    filled, slots = np.unique(places, return_inverse=True)
    ordered = sparse.csc_matrix(
        (np.ones(len(filled)), (filled % size, filled // size)), (size, size)
    )
    return Order(owners[sequence], sequence, slots, ordered)
