"""Solves in which bounds on the states are added or left out for a while, to guide IPOPT. What
they return always holds for the program's own bounds."""

from dataclasses import replace

import numpy as np

from transcribe.nlp.driver import Driver, Outcome
from transcribe.nlp.program import Program, Structure, largest, spread
from transcribe.nlp.scaling import Point, Scales, choose_scales


def populations(program: Program, structure: Structure, point: Point) -> np.ndarray:
    """The values that look like populations at a marched point, and that nothing keeps positive.
    None count in a linear model, which behaves below zero as it does above."""
    groups = program.variable_groups
    signed = largest(np.minimum(point.x, 0), groups) > 1e-9 * largest(point.x, groups)
    found = (point.x > 0) & (program.lower < 0) & ~structure.decisions & ~spread(signed, groups)
    return found & (not point.evaluator.linear_rows)


def solve_above_zero(driver: Driver, point: Point, which: np.ndarray) -> Outcome:
    """Below zero most population models run away, and take IPOPT with them. So it solves with a
    floor under these values, and goes on from that optimum without the floor."""
    program, structure = driver.program, driver.structure
    floored = replace(program, lower=np.where(which, 0.0, program.lower))
    route = replace(driver.route, options={"mu_strategy": "adaptive"} | driver.route.options)
    scales = choose_scales(floored, structure, point, settled=False)
    first = replace(driver, program=floored, route=route).solve(point, scales)
    if first.status in ("infeasible", "unbounded"):  # of the floored program, not of the user's
        return replace(first, status="not converged")
    if first.status != "optimal":
        return first
    scales = choose_scales(program, structure, first.point, settled=True)
    return _after(first, driver, first.point, scales, push=1e-9)


def solve_with_dormant_bounds(driver: Driver, point: Point) -> Outcome:
    """A state that sits exactly on its bound whatever the decisions, such as an empty cohort,
    would take an arbitrary multiplier from it. So those bounds wait until they are needed."""
    program, structure = driver.program, driver.structure
    scales = choose_scales(program, structure, point, settled=False)
    dormant = ((point.x == program.lower) != (point.x == program.upper)) & ~structure.decisions
    if dormant.any():
        lower = np.where(dormant, -np.inf, program.lower)
        upper = np.where(dormant, np.inf, program.upper)
        # Without the bounds it may wander, so half of the iterations are kept for the real run.
        patience = min(driver.patience, driver.remaining // 2)
        freed = replace(program, lower=lower, upper=upper)
        free = replace(driver, program=freed, patience=patience)
        outcome = free.solve(point, scales)
        x = np.clip(outcome.point.x, program.lower, program.upper)
        inside = (abs(x - outcome.point.x) <= 1e-9 * scales.variables).all()
        if outcome.status == "optimal" and inside:
            return replace(outcome, point=Point(point.evaluator, x, outcome.point.multipliers))
        return _after(outcome, driver, point, scales)
    return driver.solve(point, scales)


def _after(
    first: Outcome, driver: Driver, point: Point, scales: Scales, push: float | None = None
) -> Outcome:
    """A second solve, with the first one's iterations counted in it and against the limit."""
    second = replace(driver, spent=driver.spent + first.iterations).solve(point, scales, push)
    return replace(second, iterations=first.iterations + second.iterations)
