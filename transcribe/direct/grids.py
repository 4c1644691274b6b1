"""The same problem on a coarser or a finer grid."""

import math
from collections.abc import Collection

from transcribe.problem.statement import Statement


def finer(problem: Statement, factor: int = 2, axes: Collection[str] | None = None) -> Statement:
    """Along these axes, or all."""
    return problem.replace(steps={a: factor * problem.axes[a].steps for a in axes or problem.axes})


def coarser(problem: Statement, factor: int = 2) -> Statement | None:
    """With fewer steps on every axis, and those of age and time still equal if they are."""
    time, age = problem.axes["t"], problem.axis("age")
    steps = {name: max(1, axis.steps // factor) for name, axis in problem.axes.items()}
    if age and math.isclose(age.step, time.step):
        shared = math.gcd(age.steps, time.steps)
        steps |= {axis.name: axis.steps // shared * (shared // factor) for axis in (time, age)}
    if min(steps[axis.name] for axis in (time, age or time)) < 2:
        return None
    return problem.replace(steps=steps)
