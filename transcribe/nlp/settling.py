"""Defining rows that close on themselves, as those of a cycle or a steady state do.

Newton's method alone is drawn to extinction, which nearly always solves them. So where its step
would all but empty a population, it takes implicit steps along the model's own motion instead,
which lengthen until they are Newton's again (pseudo-transient continuation).
"""

import numpy as np

from transcribe.nlp.marching import Stages, Stuck

_MOST_STEPS = 100
_KEPT, _GROWN = 0.1, 10.0  # the least and the most that a step may multiply a population by
_RINGING = 0.3  # of a population's largest value: how far below zero a scheme may take it
_GONE = 1e-6  # of its guess: a population this small is let go to zero, or past it
_LONGER, _SHORTER = 4.0, 0.5
_ROUNDING = 1e-9  # a step this short that no longer shrinks is rounding


class Settling:
    """Stands in for a March. A population is one state in one group."""

    def __init__(self, stages: Stages) -> None:
        self.stages, pattern, structure = (
            stages,
            stages.evaluator.jacobian_pattern,
            stages.structure,
        )
        rows, variables = structure.cycle
        self.rows, self.variables = stages.row_places[rows], stages.variable_places[variables]
        rows, columns = stages.row_places[pattern.rows], stages.variable_places[pattern.columns]
        self.inside = (rows >= 0) & (columns >= 0)
        self.pattern = (
            np.append(rows[self.inside], self.rows),
            np.append(columns[self.inside], self.variables),
        )
        labels = stages.groups * len(stages.groups)
        for span, parts in structure.parted:
            labels[span] += parts
        self.labels = np.unique(labels[stages.variables], return_inverse=True)[1]
        self.settled = np.isin(self.labels, self.labels[self.variables])

    def confirms(self, x: np.ndarray, noise: np.ndarray) -> bool:
        return True

    def loses(self, before: np.ndarray, after: np.ndarray, share: float = _KEPT) -> bool:
        """Whether a population of one point is below this share of itself at another."""
        old, new = (each[self.stages.variables] for each in (before, after))
        return bool((self._total(new) < share * self._total(old))[self._populations(old)].any())

    def __call__(self, start: np.ndarray, tolerance: float) -> np.ndarray:
        """`start` with its dependent variables solved for. Raises Stuck."""
        stages, x = self.stages, start.copy()
        members = stages.variables
        least, watched = _GONE * self._largest(x[members]), self._populations(x[members])
        inertia, previous = 0.0, np.inf  # one over the step in pseudo-time
        with np.errstate(all="ignore"):
            residual = stages.residual(x)
            if not np.isfinite(residual).all():
                raise Stuck(0, int(stages.rows[~np.isfinite(residual)][0]))
            for _ in range(_MOST_STEPS):
                step, sizes = self._step(x, residual, inertia), self._largest(x[members])
                share = self._share(x[members], step, watched & (sizes > least))
                drift, moved = -residual[self.rows] / (sizes + 1e-300)[self.variables], x.copy()
                moved[members] += share * step
                onward = drift @ (step / (sizes + 1e-300))[self.variables] >= 0
                following = stages.residual(moved)
                sound = np.isfinite(following).all()
                if sound and (share == 1 or onward):
                    x, residual = moved, following
                if not (sound and share == 1):
                    inertia = max(inertia / _SHORTER, np.nanmean(abs(drift))) or 1.0
                    continue
                scale = np.maximum(self._largest(x[members]), least)
                length = np.max(abs(step) / (scale + 1e-14 * scale.max() + 1e-300))
                if length <= (tolerance if length < previous / 2 else _ROUNDING * (not inertia)):
                    return x
                inertia, previous = inertia / _LONGER * (length > _ROUNDING), length
        raise Stuck

    def _step(self, x: np.ndarray, residual: np.ndarray, inertia: float) -> np.ndarray:
        """NaN where the matrix is singular."""
        stages = self.stages
        values = stages.evaluator.jacobian(x)[self.inside]
        values = np.append(values, np.full(len(self.rows), inertia))
        try:
            return -stages.factorise(values, *self.pattern, stages.span(0, 1)).solve(residual)
        except Stuck:
            return np.nan * residual if residual.any() else residual

    def _share(self, here: np.ndarray, step: np.ndarray, watched: np.ndarray) -> float:
        """The most of the step that no population suffers, or gains, too much by."""
        sizes, stock = self._largest(here), np.maximum(here, 0)
        shares = [
            (1 - _KEPT) * self._total(stock) / self._total(np.maximum(-step, 0)),
            np.where(step < 0, stock + _RINGING * sizes, _GROWN * sizes) / abs(step),
        ]
        return float(np.nanmin([each[watched] for each in shares], initial=1.0))

    def _populations(self, values: np.ndarray) -> np.ndarray:
        return self.settled & (
            self._largest(np.minimum(values, 0)) < _RINGING * self._largest(values)
        )

    def _total(self, values: np.ndarray) -> np.ndarray:
        """For each variable, that of all that belong with it."""
        return np.bincount(self.labels, values)[self.labels]

    def _largest(self, values: np.ndarray) -> np.ndarray:
        sizes = np.zeros(self.labels.max() + 1)
        np.maximum.at(sizes, self.labels, abs(values))
        return sizes[self.labels]
