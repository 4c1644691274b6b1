"""The starts that give IPOPT the whole program."""

import math
from dataclasses import dataclass, replace

from transcribe.nlp.driver import Outcome
from transcribe.nlp.scaling import Point
from transcribe.starts.task import Task
from transcribe.starts.temporary_bounds import (
    populations,
    solve_above_zero,
    solve_with_dormant_bounds,
    solve_with_shrinking_horizon,
)


@dataclass(frozen=True)
class Warm:
    """From an earlier solution, with its multipliers."""

    iterations: float

    def attempt(self, task: Task) -> Outcome | None:
        if task.origin == "last" and task.multipliers is not None:
            point: Point | None = Point(task.evaluator, task.still().x, task.multipliers)
        else:
            point = task.own_start()
        if not point or not point.is_finite:
            return None
        task.record.uses("warm")
        with task.record.timing("ipopt"):
            driver = task.driver_with(self.iterations)
            return driver.solve(point, task.scales(point, settled=False), push=1e-5)


@dataclass(frozen=True)
class Cold:
    iterations: float = math.inf
    simulated: bool = True
    rank: int = 0
    wary: bool = False
    options: tuple = ()

    def attempt(self, task: Task) -> Outcome | None:
        point = task.simulated(self.rank) if self.simulated else None
        if not (point := point or task.unsimulated(self.rank)):
            return None
        task.record.uses("cold")
        driver = task.driver_with(self.iterations)
        driver = replace(
            driver, route=replace(driver.route, options=dict(self.options) | driver.route.options)
        )
        if self.wary and task.reduced:
            driver = replace(driver, populations=populations(task.program, task.structure, point))
        with task.record.timing("ipopt"):
            if task.reduced and task.structure.horizon:
                return solve_with_shrinking_horizon(driver, point)
            if task.reduced and self.simulated:
                return solve_with_dormant_bounds(driver, point)
            return driver.solve(point, task.scales(point, settled=False))


@dataclass(frozen=True)
class Floored:
    iterations: float

    def attempt(self, task: Task) -> Outcome | None:
        point = task.simulated()
        if not point or not (which := populations(task.program, task.structure, point)).any():
            return None
        task.record.uses("floored")
        with task.record.timing("ipopt"):
            return solve_above_zero(task.driver_with(self.iterations), point, which)
