"""The trapezoid rule along characteristics, forward for states and backward for costates."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from transcribe.expressions import nodes
from transcribe.indirect import Breakdown
from transcribe.indirect.axes.kind import Fields, Law, Marching, Moment
from transcribe.indirect.axes.registry import KINDS
from transcribe.indirect.axes.time import END, SIDE, START
from transcribe.indirect.marching.frame import Frame
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.implicit_step import NOTHING, StepSolver

# By node of time: values that a march takes up there, in place of its own.
Restarts = Mapping[int, Mapping[str, np.ndarray]]
_FADING = 1e-3  # of the last step's size: the least that a field's error is measured against


def march(
    grid: Grid,
    laws: list[Law],
    given: Mapping[Any, np.ndarray],
    restarts: Restarts,
    *,
    forward: bool,
) -> Fields:
    """The laws' fields over the whole horizon. Raises Breakdown."""
    marched: set[Any] = set()
    frame = Frame(grid, given, marched)
    steppers = [_Stepper(law, frame, forward) for law in laws]
    marched.update(key for stepper in steppers for key in stepper.keys)
    for stepper in steppers:
        stepper.prepare()
    parts: dict[Any, list[np.ndarray]] = {key: [] for key in marched}
    solver = StepSolver()
    with np.errstate(all="ignore"):
        for step in range(grid.steps)[:: 1 if forward else -1]:
            taken_up = restarts.get(step + (not forward), {})
            for stepper in steppers:
                stepper.current = taken_up.get(stepper.law.name, stepper.current)
            fields = _solve_step(steppers, step, solver)
            for stepper in steppers:
                stepper.advance(fields)
            for key in marched:
                parts[key].append(fields[key])
    return {key: np.concatenate(found if forward else found[::-1]) for key, found in parts.items()}


def _solve_step(steppers: list["_Stepper"], step: int, solver: StepSolver) -> Fields:
    now, grid = Moment(step, {}), steppers[0].frame.grid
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

    guess = [value for stepper in steppers for value in stepper.guess]
    floors = [stepper.floor for stepper in steppers for _ in stepper.guess]
    if not solver(improved, guess, floors):
        time, names = grid.time.edges[step], ", ".join(stepper.law.name for stepper in steppers)
        raise Breakdown(f"{names} became NaN or infinite, or blew up, near t = {time:g}.")
    return now.fields


class _Stepper:
    """One law's part in a step. Its unknowns are the field at the far side of the step, and then
    those of each of its transports."""

    def __init__(self, law: Law, frame: Frame, forward: bool) -> None:
        self.law, self.frame, self.forward, grid = law, frame, forward, frame.grid
        self.near, self.far = (START, END) if forward else (END, START)
        self.ages = grid.crossed(law.over) if law.inflow is not None else None
        time = grid.time
        halves = np.diff(time.edges) / 2 if time.axis.nodes else np.full(grid.steps, grid.step / 2)
        self.half = (
            [self.ages.widths / 2] * grid.steps if self.ages else halves.tolist()
        ).__getitem__
        marching = Marching(
            law,
            forward,
            grid.problem,
            grid.positions,
            self.half,
            frame.function,
            frame.is_data,
            grid.kept,
        )
        along = [grid.cells[axis] for axis in law.over]
        kinds = {
            c.axis.kind: [each for each in along if each.axis.kind == c.axis.kind] for c in along
        }
        found = (KINDS[kind].transport(marching, cells) for kind, cells in kinds.items())
        self.transports = list(filter(None, found))
        self.keys = [law.name, *(key for transport in self.transports for key in transport.keys)]

    def prepare(self) -> None:
        law, frame, time = self.law, self.frame, self.frame.grid.time
        start = frame.value(law.start, (("t", time.axis.start if self.forward else time.axis.end),))
        self.current = np.broadcast_to(start, time.resized(frame.grid.shape(law.over), 1))
        source = law.source if self.ages else law.source - law.mortality * nodes.symbol(law.name)
        for transport in self.transports:
            source += transport.prepare(self.current)
        self.source = frame.function(source)
        self.guess, self.floor = self._with_unknowns(self.current), NOTHING

    def place(self, unknowns: Iterator[np.ndarray], now: Moment) -> None:
        sides = (self.current, next(unknowns))
        now.fields[self.law.name] = np.concatenate(sides[:: 1 if self.forward else -1], SIDE)
        for transport in self.transports:
            transport.place(unknowns, now)

    def improved(self, now: Moment) -> list[np.ndarray]:
        gain = self.half(now.step) * self.source(now)
        result = self.current + gain[self.near]
        for transport in self.transports:
            result = transport.carried(result, now)
        result = result + gain[self.far]
        for transport in self.transports:
            result = transport.corrected(result, now.fields[self.law.name][self.far], now)
        return self._with_unknowns(result)

    def advance(self, fields: Fields) -> None:
        previous, self.current = self.current, fields[self.law.name][self.far]
        size = abs(self.current)
        ahead = self.current + np.clip(self.current - previous, -size / 2, size / 2)
        self.guess = self._with_unknowns(ahead)
        self.floor = max(size.max(), _FADING * self.floor, NOTHING)

    def _with_unknowns(self, field: np.ndarray) -> list[np.ndarray]:
        return [field, *(each for transport in self.transports for each in transport.unknowns)]
