"""Solving one program, again and again: the choice of a start, and what carries over."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from transcribe.nlp.driver import MESSAGES, Driver, Outcome
from transcribe.nlp.evaluator import Evaluator
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.reduced import Reduced
from transcribe.nlp.scaling import Point, breaks_a_restriction, choose_scales, noise_levels
from transcribe.starts.guesses import guesses_near
from transcribe.starts.polishing import polished
from transcribe.starts.shooting import is_affordable, shoot
from transcribe.starts.descent.passes import Descent
from transcribe.starts.temporary_bounds import (
    populations,
    solve_above_zero,
    solve_with_dormant_bounds,
    solve_with_shrinking_horizon,
)

# Below these sizes IPOPT's own factorisations are cheap, and the structured start does not pay.
_SMALLEST_PROGRAM, _SMALLEST_STAGE = 5000, 100
_SIMULATION = 1e-6  # the accuracy of a simulation that is only a start
# The most iterations of a first try, of one with floors, and of the shooting start.
_PATIENCE, _FLOORED, _MOST_SHOTS = 100, 200, 150
_DIED_OUT = 1e-6  # of its guess
_THRIVING = 1e-2  # likewise: more than the solver's error leaves of a population at its threshold
_SURVIVES = "These controls do not bring it about: under them, the guess survives."
_FINAL = ("optimal", "time limit", "overdetermined", "solver error")
_MOST_TELLING = (
    *("unbounded", "infeasible", "sign change", "false root"),
    *("iteration limit", "not converged"),
)


@dataclass(frozen=True)
class Refusal:
    """Of a point that meets the rows, but that the model cannot give."""

    status: str
    message: str
    of_the_grid: bool = False  # so that no other start can help
    last_resort: bool = False  # the model can give it, but a better start may give another


Vetting = Callable[[Point], Refusal | None]


class Undefined(Exception):
    """The program is NaN or infinite at every start that was tried."""

    def __init__(self, point: Point) -> None:
        self.point = point


@dataclass
class Record:
    """What ran, and for how long."""

    start: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - began


class Session:
    """Serves for as long as the program's functions keep their shape."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program, self.structure = program, structure
        self.evaluator = Evaluator(program)
        self.multipliers: np.ndarray | None = None  # of the last optimum

    @cached_property
    def reduced(self) -> Reduced | None:
        """None where edits have left the defining rows without a square, triangular form."""
        try:
            return Reduced(self.program, self.evaluator, self.structure)
        except Stuck:
            return None

    @cached_property
    def descent(self) -> Descent:
        assert self.reduced
        return Descent(self.reduced)

    def solve(
        self, driver: Driver, start: str, origin: str, record: Record, vetting: Vetting
    ) -> Outcome:
        """`start` is auto, structured or cold. `origin` says what the program's starting values
        are: a "guess" or a "saved" solution of the decisions, or the whole "last" solution."""
        self.program, self.driver, self.record = driver.program, driver, record
        record.start = {"requested": start, "used": "cold", "from": origin, "passes": 0}
        attempts: list[Outcome] = []
        spare = None
        for outcome in self._attempts(start, origin):
            if refusal := self._refusal(outcome, vetting):
                spare = spare or (outcome if refusal.last_resort else None)
                outcome = replace(outcome, status=refusal.status, message=refusal.message)
            elif outcome.status == "infeasible" and self._guess_is_feasible():
                outcome = replace(outcome, status="not converged")
            attempts.append(outcome)
            spent = driver.spent + sum(each.iterations for each in attempts)
            self.driver = replace(driver, spent=spent)
            final = outcome.status in _FINAL or (refusal and refusal.of_the_grid)
            if final or self.driver.remaining <= 0:
                break
        outcome = attempts[-1] if final else min(attempts[::-1], key=_rank)
        if spare and outcome.status != "optimal":
            outcome = spare
        if outcome.status == "iteration limit" and self.driver.remaining > 0:
            outcome = replace(outcome, status="not converged")
        if outcome.status == "optimal":
            outcome = self._polished(outcome, vetting)
        self.multipliers = outcome.point.multipliers if outcome.status == "optimal" else None
        return replace(outcome, iterations=self.driver.spent)

    def _polished(self, optimum: Outcome, vetting: Vetting) -> Outcome:
        with self.record.timing("ipopt"):
            second = polished(self.driver, optimum) if self.driver.remaining > 0 else None
        if not second:
            return optimum
        self.driver = replace(self.driver, spent=self.driver.spent + second.iterations)
        sound = second.status == "optimal" and not self._refusal(second, vetting)
        return second if sound else optimum

    def _refusal(self, outcome: Outcome, vetting: Vetting) -> Refusal | None:
        point = outcome.point
        if outcome.status not in ("optimal", "unbounded"):
            return None
        with self.record.timing("ipopt"):
            march = self.reduced and self.reduced.march
            if march and not march.confirms(point.x, noise_levels(self.program, point)):
                return Refusal("false root", MESSAGES["false root"])
            refusal = vetting(point) if point.is_finite else None
            if refusal and refusal.last_resort and self._survives(point):
                return Refusal("false root", f"{refusal.message} {_SURVIVES}")
            return refusal

    def _survives(self, point: Point) -> bool:
        """Whether the states' guess, under the point's decisions, settles with none extinct."""
        start = np.where(self.structure.decisions, point.x, self.program.start)
        with suppress(Stuck):
            if march := self.reduced and self.reduced.march:
                return not march.loses(start, march(start, _SIMULATION), _THRIVING)
        return False

    def _guess_is_feasible(self) -> bool:
        """IPOPT's verdict is local, and a simulation that breaks nothing refutes it."""
        program, structure = self.program, self.structure
        point = self._consistent(np.clip(program.start, program.lower, program.upper), near=False)
        if not point or not point.is_finite:
            return False
        scales = choose_scales(program, structure, point, settled=False)
        return not breaks_a_restriction(program, structure, point, scales)

    def _attempts(self, start: str, origin: str) -> Iterator[Outcome]:
        record, program, structure = self.record, self.program, self.structure
        x = np.clip(program.start, program.lower, program.upper)
        with record.timing("start"):
            marched = self._consistent(x, near=origin == "last")
        if start != "cold":
            yield from self._structured(start, marched)
        point = marched
        if origin == "last" and self.multipliers is not None:
            point = Point(self.evaluator, x, self.multipliers)
        if origin != "guess" and point and point.is_finite:
            record.start["used"] = "warm"
            with record.timing("ipopt"):
                scales = choose_scales(program, structure, point, settled=False)
                outcome = self._first_try(point).solve(point, scales, push=1e-5)
            yield outcome

        colds = self._cold_starts(x, marched if origin == "guess" else None)
        if start != "cold" and self.reduced:
            first = next(colds)
            yield (outcome := self._cold(self._first_try(first), first))
            yield from self._above_zero(first)
            yield from self._shooting(marched if origin != "guess" and marched else first)
            colds = chain([first] * (outcome.status == "iteration limit"), colds)
        for cold in colds:
            yield self._cold(self.driver, cold)

    def _first_try(self, point: Point) -> Driver:
        """The driver for an attempt that should give way early if a better one can follow."""
        if not self.reduced:
            return self.driver
        patience = _PATIENCE if is_affordable(self.program, self.structure) else math.inf
        watched = populations(self.program, self.structure, point)
        return replace(self.driver, patience=patience, populations=watched)

    def _cold(self, driver: Driver, point: Point) -> Outcome:
        self.record.start["used"] = "cold"
        with self.record.timing("ipopt"):
            if self.reduced and self.structure.horizon:
                return solve_with_shrinking_horizon(driver, point)
            if self.reduced:
                return solve_with_dormant_bounds(driver, point)
            scales = choose_scales(self.program, self.structure, point, settled=False)
            return driver.solve(point, scales)

    def _above_zero(self, point: Point) -> Iterator[Outcome]:
        if (which := populations(self.program, self.structure, point)).any():
            self.record.start["used"] = "floored"
            with self.record.timing("ipopt"):
                outcome = solve_above_zero(replace(self.driver, patience=_FLOORED), point, which)
            yield outcome

    def _structured(self, start: str, point: Point | None) -> Iterator[Outcome]:
        record, driver = self.record, self.driver
        refusal = self._why_not_structured(start, point)
        if point and not refusal:
            budget = int(np.clip(self._stage_size() / 5, 30, 200)) if start == "auto" else 500
            budget = min(budget, driver.route.options.get("max_iter", budget))
            with record.timing("start"):
                found = self.descent.run(
                    self.program, point, driver.route.tolerance, budget, driver.progress
                )
            record.start["passes"], refusal = found.passes, found.gave_up
            if not refusal:
                record.start["used"] = "structured"
                with record.timing("ipopt"):
                    outcome = driver.accept(found.point, found.scales)
                yield outcome
                refusal = "IPOPT did not accept its point"
            self.descent.pairs.clear()
        record.start["fallback"] = refusal

    def _shooting(self, point: Point) -> Iterator[Outcome]:
        if not self.reduced or not is_affordable(self.program, self.structure):
            return
        record, driver = self.record, replace(self.driver, patience=_PATIENCE)
        budget = min(_MOST_SHOTS, driver.remaining)
        with record.timing("start"):
            shot = shoot(driver, self.reduced, point, budget)
        record.start["passes"] += shot.passes
        if shot.passes and shot.point.is_finite:
            record.start["used"] = "shooting"
            with record.timing("ipopt"):
                scales = choose_scales(self.program, self.structure, shot.point, settled=True)
                outcome = driver.solve(shot.point, scales, push=1e-9 if shot.converged else 1e-5)
            yield outcome

    def _stage_size(self) -> float:
        return self.program.size / (int(self.structure.stages.max()) + 1)

    def _why_not_structured(self, start: str, point: Point | None) -> str:
        program = self.program
        if start == "auto" and (
            program.size < _SMALLEST_PROGRAM or self._stage_size() < _SMALLEST_STAGE
        ):
            return "the problem is small"
        return "" if point and point.is_finite else "the model cannot be marched from the guess"

    def _consistent(self, x: np.ndarray, *, near: bool) -> Point | None:
        """The decisions of x, with the states and multipliers that follow from them."""
        if not (reduced := self.reduced):
            return None
        multipliers = self.multipliers if near and self.multipliers is not None else None
        try:
            x = reduced.forward(x, _SIMULATION) if near else reduced.march(x, _SIMULATION)
        except Stuck:
            return None
        if not near:
            reduced.linear.forget()
        if reduced.march.loses(self.program.start, x, _DIED_OUT):  # IPOPT would not bring it back
            return None
        point = Point(
            self.evaluator, x, np.zeros(self.program.rows) if multipliers is None else multipliers
        )
        with suppress(Stuck):
            return reduced.backward(point, _SIMULATION)
        return Point(self.evaluator, x, np.zeros(self.program.rows))

    def _cold_starts(self, x: np.ndarray, simulated: Point | None) -> Iterator[Point]:
        """Up to two starts, each a simulation with the decisions inside their bounds if one
        exists, and else the initial state held still."""
        still = Point(self.evaluator, x, np.zeros(self.program.rows))
        with np.errstate(all="ignore"):
            first = simulated or self._consistent(x, near=False) or still
        guesses = guesses_near(self.program, self.structure, first)
        offered = 0
        tries = [(marched, guess) for marched in (True, False) for guess in guesses]
        if self.structure.cycle:  # the states' own guess says which solution is meant
            tries.insert(1, tries.pop(len(guesses)))
        for marched, guess in tries:
            with self.record.timing("start"):
                point = (
                    self._consistent(guess, near=False)
                    if marched
                    else Point(self.evaluator, guess, still.multipliers)
                )
            if point and point.is_finite:
                yield point
                if (offered := offered + 1) == 2:
                    return
        if not offered:
            raise Undefined(first if not first.is_finite else still)


def _rank(failure: Outcome) -> int:
    return _MOST_TELLING.index(failure.status)
