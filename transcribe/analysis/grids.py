"""The same problem on a coarser or a finer grid."""

import math

from transcribe.direct.nlp import solve
from transcribe.problem.statement import Problem
from transcribe.solution.solution import Solution


def finer(problem: Problem) -> Problem:
    return problem.replace(steps={name: 2 * axis.steps for name, axis in problem.axes.items()})


def coarser(problem: Problem) -> Problem | None:
    """About half the steps on every axis, with those of age and time still equal if they are."""
    time, age = problem.axes["t"], problem._axis("age")
    steps = {name: axis.steps // 2 for name, axis in problem.axes.items()}
    if age and math.isclose(age.step, time.step):
        shared = math.gcd(age.steps, time.steps)
        steps |= {axis.name: axis.steps // shared * (shared // 2) for axis in (time, age)}
    if min(steps.values()) < 2 or steps["t"] < 4:
        return None
    return problem.replace(steps=steps)


def solve_like(solution: Solution, problem: Problem) -> Solution:
    """With the solution's settings, and from it, so as to stay with the same local optimum."""
    return solve(
        problem,
        scheme=solution.scheme,
        quadrature=solution.quadrature,
        solver=solution.solver,
        start=solution,
        options={k: v for k, v in solution.options.items() if k != "print_level"},
    )
