"""Whether a cycle or a steady state is one that the controls give."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from transcribe.checking.continuous_adjoint import ContinuousAdjoint
from transcribe.checking.findings import Finding, finding
from transcribe.checking.residuals import Residual
from transcribe.checking.verdicts import Judge
from transcribe.indirect import Breakdown
from transcribe.indirect.magnitudes import norm
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.passes import Pass
from transcribe.solution.field import Field

_GONE = 1e-5  # of its guess: above what IPOPT's barrier leaves beside a bound of zero
_ALIVE = 1e-2  # of its guess: more than the grid's error can make of a population at its threshold
_FLOOR = 1e-6


def judge_recurrence(name: str, judge: Judge) -> Finding:
    continuous = judge.continuous
    march = continuous.integration.march()
    guessed, own = _guessed(name, march), abs(continuous.solution.field(name).values).max()
    if own <= _GONE * guessed:
        with suppress(Breakdown):
            fresh = replace(march, grid=Grid(continuous.problem), near={}, anchored=False)
            if (reached := abs(fresh.states[name]).max()) > _ALIVE * guessed:
                return finding(
                    False,
                    f"it is extinct, but under the same controls its guess settles at up to "
                    f"{reached:.4g}. Give {name} a lower bound above 0",
                )
        return finding(True, "it is extinct, and its guess does not settle elsewhere")
    how = "marched from its own values" if continuous.integration.anchored else "solved afresh"
    return judge.verdict(partial(_of_state, name), how + ", it has a relative L2 error of {}")


def _guessed(name: str, march: Pass) -> float:
    return float(abs(replace(march, near={}).first(name)).max())


def _of_state(name: str, continuous: ContinuousAdjoint) -> Residual:
    own = continuous.solution.field(name)
    difference = own.values - continuous.marched(name).values
    size = norm(own.values) or 1.0
    return Residual(Field(own.coordinates, difference / size), _FLOOR + 100 * continuous.tolerance)
