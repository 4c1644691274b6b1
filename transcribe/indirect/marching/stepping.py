"""The trapezoid rule along characteristics, forward for states and backward for costates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.indirect import Breakdown
from transcribe.indirect.axes.kind import Fields, Law, Moment
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.implicit_step import StepSolver, by_damped_newton
from transcribe.indirect.marching.jumps import Jumps
from transcribe.indirect.marching.stepper import Stepper, steppers_of

# By node of time: values that a march takes up there, in place of its own.
Restarts = Mapping[int, Mapping[str, np.ndarray]]


def march(
    grid: Grid,
    laws: list[Law],
    given: Mapping[Any, np.ndarray],
    restarts: Restarts,
    earlier: Fields,
    *,
    forward: bool,
) -> Fields:
    """The laws' fields over the whole horizon. A cycle's delays read the `earlier` ones. Beyond a
    jump at an end of time, a field's value has the key (name, "t", end). Raises Breakdown."""
    steppers = steppers_of(grid, laws, given, forward=forward)
    jumps, solver = Jumps(laws, steppers[0].frame), StepSolver()
    found = {key: values.copy() for key, values in earlier.items()}
    first, last = (0, grid.steps)[:: 1 if forward else -1]

    def current() -> Fields:
        return {stepper.law.name: stepper.current for stepper in steppers}

    def outside(node: int, values: Fields) -> Fields:
        return {(name, "t", grid.time.edges[node]): each for name, each in values.items()}

    ends = outside(first, current()) if first in jumps else {}
    with np.errstate(all="ignore"):
        for step in range(grid.steps)[:: 1 if forward else -1]:
            node = step + (not forward)
            taken_up = jumps.across(node, current()) if node in jumps else {}
            for each in (stepper for stepper in steppers if node in stepper.impulses):
                taken_up[each.law.name] = each.current + each.impulses[node]
            taken_up |= restarts.get(node, {})
            for stepper in (stepper for stepper in steppers if stepper.law.name in taken_up):
                stepper.take_up(taken_up[stepper.law.name])
                if node in jumps:
                    stepper.guess = stepper.with_unknowns(stepper.current)
            now = _solve_step(steppers, Moment(step, {}, found), solver)
            for stepper in steppers:
                stepper.advance(now.fields)
            for key in now.fields:
                now.record(key, grid.steps)
        if last in jumps:
            ends |= outside(last, jumps.across(last, current()))
    return found | ends


def _solve_step(steppers: list[Stepper], now: Moment, solver: StepSolver) -> Moment:
    grid, step = steppers[0].frame.grid, now.step
    points = sum(stepper.current.size for stepper in steppers)
    transports = [transport for stepper in steppers for transport in stepper.transports]

    def improved(values: list[np.ndarray]) -> list[np.ndarray]:
        grid.budget.spend(len(steppers), points)
        now.shared, each = {}, iter(values)
        for stepper in steppers:
            stepper.place(each, now)
        for transport in transports:
            transport.renew(now)
        return [value for stepper in steppers for value in stepper.improved(now)]

    def crosses_a_pole() -> bool:
        return any(stepper.crosses_a_pole(now) for stepper in steppers)

    def short_of_poles(values: list[np.ndarray]) -> list[np.ndarray]:
        better = improved(values)
        return [np.nan * each for each in better] if crosses_a_pole() else better

    guess = [value for stepper in steppers for value in stepper.guess]
    floors = [stepper.floor for stepper in steppers for _ in stepper.guess]
    solved = solver(improved, guess, floors)
    if not solved or crosses_a_pole():
        # A long step has further roots beyond a pole, which no path of the model reaches.
        start = [value for each in steppers for value in each.with_unknowns(each.current)]
        solved = by_damped_newton(short_of_poles, start, floors) or (
            solved and solver(improved, guess, floors)
        )
    if not solved:
        time, names = grid.time.edges[step], ", ".join(stepper.law.name for stepper in steppers)
        raise Breakdown(
            f"{names} became NaN or infinite, or blew up, near t = {grid.time.axis.written(time)}."
        )
    return now
