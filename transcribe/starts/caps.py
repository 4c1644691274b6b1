"""Caps: inequalities that are linear in the decisions alone, such as a daily or a total budget.

Where no two share a decision, the nearest point that keeps them all takes one scalar root a cap.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.scaling import Point

_DEPTH = 3  # of sums within sums: over groups, over a step, and over the horizon
_MOST_DOUBLINGS = 200  # of a multiplier, past which the cap cannot be kept
_HALVINGS = 53  # one for each bit of a float


@dataclass(frozen=True, eq=False)
class Caps:
    """offset + the sum of weight*decision over its own decisions <= 0, for each cap."""

    rows: np.ndarray  # in the program
    signs: np.ndarray  # -1 for a row that has a lower bound
    offsets: np.ndarray
    owners: np.ndarray  # for each decision, its cap
    weights: np.ndarray  # and its weight there, which is 0 if it is in none

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, self.weights * values, len(self.rows))

    def excess(self, decisions: np.ndarray) -> np.ndarray:
        return self.offsets + self.sums(decisions)

    def pull(self, multipliers: np.ndarray) -> np.ndarray:
        """What they add to the slope in each decision."""
        return self.weights * multipliers[self.owners]

    def projected(
        self, target: np.ndarray, metric: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nearest decisions in a diagonal metric that keep the bounds and the caps, with the
        caps' multipliers. Raises Stuck if there are none."""

        def nearest(multipliers: np.ndarray) -> np.ndarray:
            return np.clip(target - self.pull(multipliers) / metric, lower, upper)

        low = np.zeros(len(self.rows))
        high = np.maximum(self.excess(nearest(low)), 0) / self.sums(self.weights / metric)
        for _ in range(_MOST_DOUBLINGS):
            if not (short := self.excess(nearest(high)) > 0).any():
                break
            low, high = np.where(short, high, low), np.where(short, 2 * high, high)
        else:
            raise Stuck
        for _ in range(_HALVINGS if high.any() else 0):
            short = self.excess(nearest(middle := (low + high) / 2)) > 0
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return nearest(high), high

    def tangent(self, step: np.ndarray, inverse: np.ndarray, active: np.ndarray) -> np.ndarray:
        """The step, less its part across the active caps in the metric with this inverse."""
        across = active * self.sums(step) / (self.sums(self.weights * inverse) + 1e-300)
        return step - inverse * self.pull(across)


def find_caps(program: Program, structure: Structure, point: Point) -> Caps | None:
    """None if there are none, or if two share a decision."""
    one_sided = np.isfinite(program.row_lower) != np.isfinite(program.row_upper)
    if not one_sided.any():
        return None
    linear, pattern = np.ones(program.rows, bool), point.evaluator.jacobian_pattern
    for term in point.evaluator.row_terms:
        linear[term.rows] &= not term.kernel.hessian.rows
    kept = linear[pattern.rows]
    triplets = point.jacobian[kept], (pattern.rows[kept], pattern.columns[kept])
    jacobian = sparse.csr_matrix(triplets, shape=(program.rows, program.size))
    explicit, formulas = _in_decisions(jacobian, structure)
    rows = np.flatnonzero(one_sided & linear & (abs(jacobian) @ ~explicit == 0))
    slopes = (jacobian[rows] @ formulas).tocsr()
    slopes.eliminate_zeros()
    moved = np.diff(slopes.indptr) > 0
    rows, entries = rows[moved], slopes[moved].tocoo()
    if not len(rows) or len(np.unique(entries.col)) < entries.nnz:
        return None
    signs = np.where(np.isfinite(program.row_upper[rows]), 1.0, -1.0)
    owners, weights = np.zeros(entries.shape[1], int), np.zeros(entries.shape[1])
    owners[entries.col], weights[entries.col] = entries.row, signs[entries.row] * entries.data
    limits = np.where(signs > 0, program.row_upper[rows], program.row_lower[rows])
    sums = np.bincount(owners, weights * point.x[structure.decisions], len(rows))
    return Caps(rows, signs, signs * (point.constraints[rows] - limits) - sums, owners, weights)


def _in_decisions(
    jacobian: sparse.csr_matrix, structure: Structure
) -> tuple[np.ndarray, sparse.csr_matrix]:
    """Which variables linear rows give outright from the decisions, and their slopes in those."""
    explicit = structure.decisions.copy()
    formulas = sparse.identity(len(explicit), format="csc")[:, explicit].tocsr()
    for _ in range(_DEPTH):
        unknown = (jacobian @ sparse.diags(1.0 * ~explicit)).tocsr()
        unknown.eliminate_zeros()
        rows = np.flatnonzero(structure.defining & (np.diff(unknown.indptr) == 1))
        first = unknown.indptr[rows]
        solved = -1 / unknown.data[first], (unknown.indices[first], rows)
        formulas += sparse.csr_matrix(solved, shape=jacobian.shape[::-1]) @ jacobian @ formulas
        explicit[unknown.indices[first]] = True
    return explicit, formulas
