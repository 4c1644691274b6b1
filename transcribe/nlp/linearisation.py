"""The Jacobian of the defining rows, factorised block by block in time."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transcribe import deadline
from transcribe.nlp.marching import Stages

# What borrowed factors may leave of an error over a whole march. Old factors leave as much.
BORROWING_ERROR = 3e-3


@dataclass(frozen=True, eq=False)
class _Entries:
    """Some of the Jacobian's triplets, as a matrix. Blocks of one pattern share its indices."""

    which: np.ndarray
    pattern: Any
    transposed: Any

    def matrices(self, jacobian: np.ndarray) -> tuple[Any, Any]:
        pair = copy.copy(self.pattern), copy.copy(self.transposed)
        pair[0].data = pair[1].data = jacobian[self.which]
        return pair


@dataclass(eq=False)
class Block:
    """The rows of a few stages, in their `own` variables and in the `others` that they read."""

    span: slice
    reads: np.ndarray
    own: _Entries
    others: _Entries
    factors: Any = None  # of the first
    outer: tuple[Any, Any] = (None, None)  # the second, and its transpose


class Linearisation:
    """Its vectors hold the dependent variables in their stages' order, and then the decisions.
    `places` says where each variable is in them."""

    def __init__(self, stages: Stages) -> None:
        self.stages, cuts = stages, [0]
        while cuts[-1] < stages.count:
            cuts.append(stages.reach(cuts[-1]))
        edges = np.unique(stages.edges[cuts]).tolist()
        self.dependent, self.places = len(stages.variables), stages.variable_places.copy()
        self.places[stages.structure.decisions] = np.arange(self.dependent, len(self.places))
        pattern = stages.evaluator.jacobian_pattern
        keys = np.arange(len(edges), dtype=np.min_scalar_type(len(edges)))
        # Rows that define nothing have the place -1, and so the last key.
        keys = np.repeat(keys, [*np.diff(edges), 1])[stages.row_places][pattern.rows]
        order = np.argsort(keys, kind="stable").astype(np.int32)
        ends = np.searchsorted(keys[order], np.arange(len(edges), dtype=keys.dtype))
        self._patterns: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        self.blocks = [
            self._block(slice(*edges[k : k + 2]), order[ends[k] : ends[k + 1]])
            for k in range(len(edges) - 1)
        ]
        self._patterns.clear()
        self.ready = self.exact = False

    def _block(self, span: slice, which: np.ndarray) -> Block:
        pattern, size = self.stages.evaluator.jacobian_pattern, span.stop - span.start
        rows = self.stages.row_places[pattern.rows[which]] - span.start
        columns = self.places[pattern.columns[which]]
        own = (columns >= span.start) & (columns < span.stop)
        reads, read = np.unique(columns[~own], return_inverse=True)
        return Block(
            span,
            reads,
            self._entries(which[own], rows[own], columns[own] - span.start, (size, size)),
            self._entries(which[~own], rows[~own], read.astype(np.int32), (size, len(reads))),
        )

    def _entries(
        self, which: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> _Entries:
        key = shape, rows.tobytes(), columns.tobytes()
        if key not in self._patterns:
            pattern = sparse.coo_array((np.empty(len(rows)), (rows, columns)), shape=shape)
            self._patterns[key] = pattern, pattern.T
        return _Entries(which, *self._patterns[key])

    def forget(self) -> None:
        self.ready = False
        for block in self.blocks:
            block.factors, block.outer = None, (None, None)

    def factorise(self, jacobian: np.ndarray, sizes: np.ndarray | None = None) -> None:
        """Given the sizes of the groups of variables, a block may borrow the factors of the block
        before, or keep its own. That saves most of the time and memory where steps are short.
        Raises Stuck."""
        stages, self.ready = self.stages, False
        allowed, earlier = BORROWING_ERROR / len(self.blocks), None
        for block in self.blocks:
            deadline.check()
            block.outer, inner = block.others.matrices(jacobian), block.own.matrices(jacobian)
            found = None
            if sizes is not None and len(self.blocks) > 1:
                own = (sizes + (sizes == 0))[stages.groups[stages.variables[block.span]]]
                alike = earlier and earlier.own.pattern is block.own.pattern
                for lender in (alike and earlier.factors, block.factors):
                    found = found or (lender and lender.lent_to(inner, own, allowed))
            matrix, earlier = inner[0], block
            block.factors = found or stages.factorise(
                matrix.data, matrix.row, matrix.col, block.span
            )
        self.ready, self.exact = True, not any(each.factors.refinements for each in self.blocks)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Forward in time, with the decisions held."""
        result = np.zeros(len(self.places))
        for block in self.blocks:
            deadline.check()
            carried = block.outer[0] @ result[block.reads]
            result[block.span] = block.factors.solve(right[block.span] - carried)
        return result[: self.dependent]

    def pull_back(self, slopes: np.ndarray) -> np.ndarray:
        """Backward in time, in place, for one vector or for columns of them. From slopes in every
        variable, to minus the rows' multipliers and the whole slopes in the decisions."""
        for block in reversed(self.blocks):
            deadline.check()
            if (right := slopes[block.span]).any():
                slopes[block.span] = found = block.factors.solve(right, transposed=True)
                slopes[block.reads] -= block.outer[1] @ found
        return slopes
