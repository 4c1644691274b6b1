"""Defining rows that close on themselves, as those of a cycle or a steady state do.

Newton's method alone is drawn to extinction, which nearly always solves them. So where its step
would all but empty a population, it takes implicit steps along the model's own motion instead,
which lengthen until they are Newton's again (pseudo-transient continuation).
"""

import numpy as np

from transcribe.nlp.marching import Stages, Stuck

_MOST_STEPS = 100
_KEPT, _GROWN = 0.1, 10.0  # the least and the most that a step may multiply a population by
_SLIGHT = 1e-2  # of a population's largest value: smaller ones may change freely
_GONE = 1e-6  # of its guess: a population this small is let go to zero, or past it
_LONGER, _SHORTER = 4.0, 0.5
_ROUNDING = 1e-9  # a step this short that no longer shrinks is rounding


class Settling:
    """Stands in for a March."""

    def __init__(self, stages: Stages) -> None:
        self.stages, pattern = stages, stages.evaluator.jacobian_pattern
        rows, variables = stages.structure.cycle
        self.rows, self.variables = stages.row_places[rows], stages.variable_places[variables]
        at = stages.row_places[pattern.rows], stages.variable_places[pattern.columns]
        self.inside = (at[0] >= 0) & (at[1] >= 0)
        self.pattern = [
            np.append(each[self.inside], own)
            for each, own in zip(at, (self.rows, self.variables), strict=True)
        ]
        self.groups = stages.groups[stages.variables]

    def confirms(self, x: np.ndarray, noise: np.ndarray) -> bool:
        return True

    def __call__(self, start: np.ndarray, tolerance: float) -> np.ndarray:
        """`start` with its dependent variables solved for. Raises Stuck."""
        stages, x = self.stages, start.copy()
        members = stages.variables
        guessed = self._largest(x[members])
        watched = np.isin(self.groups, self.groups[self.variables])
        watched &= self._largest(np.minimum(x[members], 0)) <= _SLIGHT * guessed
        inertia, previous = 0.0, np.inf  # one over the step in pseudo-time
        with np.errstate(all="ignore"):
            residual = stages.residual(x)
            if not np.isfinite(residual).all():
                raise Stuck(0, int(stages.rows[~np.isfinite(residual)][0]))
            for _ in range(_MOST_STEPS):
                here, step = x[members], self._step(x, residual, inertia)
                sizes = self._largest(here)
                share = _share(here, step, np.where(watched & (sizes > _GONE * guessed), sizes, 0))
                drift, moved = -residual[self.rows] / (sizes + 1e-300)[self.variables], x.copy()
                moved[members] += share * step
                onward = drift @ (step / (sizes + 1e-300))[self.variables] >= 0
                following = stages.residual(moved)
                sound = np.isfinite(following).all()
                if sound and (share == 1 or onward):
                    x, residual = moved, following
                if not (sound and share == 1):
                    inertia = inertia / _SHORTER or np.nanmax(abs(drift)) or 1.0
                    continue
                scale = np.maximum(self._largest(x[members]), _GONE * guessed)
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
            rows, columns = self.pattern
            return -stages.factorise(values, rows, columns, stages.span(0, 1)).solve(residual)
        except Stuck:
            return np.nan * residual if residual.any() else residual

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """For each variable, the largest size in its group."""
        sizes = np.zeros(self.groups.max() + 1)
        np.maximum.at(sizes, self.groups, abs(values))
        return sizes[self.groups]


def _share(here: np.ndarray, step: np.ndarray, sizes: np.ndarray) -> float:
    """The most of the step that no population suffers too much by. Others have no `sizes`."""
    room = np.where(step < 0, (1 - _KEPT) * np.maximum(here, _SLIGHT * sizes), _GROWN * sizes)
    counted = (sizes > 0) & ((step > 0) | (here > _SLIGHT * sizes))
    return float(np.min(room[counted] / abs(step[counted]), initial=1.0))
