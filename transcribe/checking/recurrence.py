"""Whether a cycle or a steady state is one that the controls give."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from transcribe.checking.continuous_adjoint import ContinuousAdjoint
from transcribe.checking.findings import Finding, finding
from transcribe.checking.residuals import Residual
from transcribe.checking.verdicts import Judge
from transcribe.direct.trajectory import GONE
from transcribe.indirect import Breakdown
from transcribe.indirect.magnitudes import norm
from transcribe.indirect.marching.grid import Grid
from transcribe.solution.field import Field

_ALIVE = 1e-2  # of its guess: more than the grid's error can make of a population at its threshold
_FLOOR = 1e-6


def judge_recurrence(name: str, judge: Judge) -> Finding:
    continuous = judge.continuous
    march, over = continuous.integration.march(), continuous.problem.states[name].over
    groups = continuous.problem.of_kind(over, "group")
    along = tuple(k for k, axis in enumerate(over) if axis not in groups)
    from_guess = replace(march, grid=Grid(continuous.problem), near={}, anchored=False)
    guessed = abs(march.grid.field(from_guess.first(name), over).values).max(along)
    if (gone := abs(continuous.solution.field(name).values).max(along) <= GONE * guessed).any():
        with suppress(Breakdown):
            reached = abs(from_guess.result(name).values).max(along) * gone
            if (reached > _ALIVE * guessed).any():
                return finding(
                    False,
                    "it is extinct, but under the same controls its guess settles at up to "
                    f"{reached.max():.4g}. Give {name} a lower bound above 0",
                )
        if gone.all():
            return finding(True, "it is extinct, and its guess does not settle elsewhere")
    how = "marched from its own values" if continuous.integration.anchored else "solved afresh"
    return judge.verdict(partial(_of_state, name), how + ", it has a relative L2 error of {}")


def _of_state(name: str, continuous: ContinuousAdjoint) -> Residual:
    own = continuous.solution.field(name)
    difference = own.values - continuous.marched(name).values
    size = norm(own.values) or 1.0
    return Residual(Field(own.coordinates, difference / size), _FLOOR + 100 * continuous.tolerance)
