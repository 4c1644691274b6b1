"""States forward under a control, then costates backward along them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from transcribe.expressions import nodes
from transcribe.indirect import Breakdown
from transcribe.indirect.axes.kind import Fields, Law, Moment
from transcribe.indirect.axes.registry import KINDS
from transcribe.indirect.axes.time import END, START
from transcribe.indirect.derivation.calculus import partials, tidied
from transcribe.indirect.derivation.system import System
from transcribe.indirect.derivation.variation import costate
from transcribe.indirect.limits import limits
from transcribe.indirect.marching.frame import Frame
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.stepping import Restarts, march
from transcribe.problem.parts import State
from transcribe.solution.field import Field


@dataclass(frozen=True, eq=False)
class Pass:
    """Each part is computed when first asked for, and may raise Breakdown."""

    system: System
    grid: Grid
    controls: Mapping[str, np.ndarray]  # at the grid's control points
    known: Mapping[str, np.ndarray] = field(default_factory=dict)  # multipliers; perhaps states
    restarts: Restarts = field(default_factory=dict)

    @cached_property
    def states(self) -> Fields:
        problem, grid = self.system.problem, self.grid
        given: Fields = dict(self.known)
        given |= {n: grid.spread(self.controls[n], c.over) for n, c in problem.controls.items()}
        if problem.states.keys() <= given.keys():
            return given
        if grid.discrete:
            return given | _iterate_states(grid, given, self.restarts)
        laws = [
            Law(n, s.over, s.initial, s.rate, s.mortality, s.birth, s.diffusion, s.boundaries)
            for n, s in problem.states.items()
        ]
        return given | march(grid, laws, given, self.restarts, forward=True)

    @cached_property
    def objective(self) -> float:
        value = Frame(self.grid, self.states).value(self.system.problem.objective).item()
        if not np.isfinite(value):
            raise Breakdown("the objective became NaN or infinite.")
        return value

    @cached_property
    def fields(self) -> Fields:
        """The states, and the costates. A multiplier that was not given is zero."""
        problem = self.system.problem
        known = dict.fromkeys(problem.scope.named("multiplier"), self.grid.constant(0))
        known |= self.states
        if self.grid.discrete:
            return known | _iterate_costates(self.system, self.grid, known, self.restarts)
        laws = [_backward_law(state, self.system) for state in problem.states.values()]
        return known | march(self.grid, laws, known, self.restarts, forward=False)

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.grid, self.fields)

    def per_step(self, expression: sp.Expr, control: str) -> np.ndarray:
        """An expression where the control has its values."""
        over = self.system.problem.controls[control].over
        return self.grid.gathered(self.frame.value(expression), over)

    def gradient(self, control: str) -> np.ndarray:
        return self.per_step(self.system.controls[control].gradient, control)

    def excesses(self) -> dict[str, float]:
        """How far each bound, final value and constraint is broken, against its terms' size."""
        problem, frame = self.system.problem, Frame(self.grid, self.states)
        found = {}
        for limit in limits(problem):
            excess, whole = np.nanmax(limit.excess(frame.value(limit.expression))), limit.expression
            parts = sp.Add.make_args(whole.operand if isinstance(whole, nodes.Final) else whole)
            size = sum(np.nanmax(abs(frame.value(part))) for part in parts)
            found[limit.name] = float(max(excess, 0) / (size or 1))
        return found

    def result(self, name: str) -> Field:
        """A state, a costate or a control on its own coordinates."""
        over = self.system.problem.scope.over[name]
        if name in self.controls:
            return Field(self.grid.control_points(over), self.controls[name])
        return self.grid.field((self.states if name in self.states else self.fields)[name], over)


def _backward_law(state: State, system: System) -> Law:
    problem, equation = system.problem, system.costates[state.name]
    worth, mortality, inflow = costate(state.name), sp.S.Zero, None
    if state.birth is not None:
        # The costate's own factor goes into survival, as it may be infinite at the last age.
        own = partials(equation.rate, {worth.name}).get(worth, sp.S.Zero)
        costates = problem.scope.named("costate")
        mortality = sp.Add(*(t for t in sp.Add.make_args(own) if not costates & nodes.names_in(t)))
        inflow = equation.last_age
    source = (
        tidied(mortality * worth - equation.rate, problem) if inflow is not None else -equation.rate
    )
    ends = equation.boundaries
    return Law(
        worth.name, state.over, equation.final, source, mortality, inflow, state.diffusion, ends
    )


def _iterate_states(grid: Grid, given: Mapping[Any, np.ndarray], restarts: Restarts) -> Fields:
    states, frame = grid.problem.states, Frame(grid, given, grid.problem.states)
    fields = {name: np.zeros(grid.shape(state.over, 2)) for name, state in states.items()}
    laws = {name: frame.function(state.next) for name, state in states.items()}
    births = {name: frame.function(s.birth) for name, s in states.items() if s.birth is not None}
    for name, state in states.items():
        fields[name][START][:1] = frame.value(state.initial, (("t", grid.problem.axes["t"].start),))
    grid.budget.spend(grid.steps * len(fields), sum(each.size for each in fields.values()))
    for step in range(grid.steps):
        now = Moment(step, {name: values[step, None] for name, values in fields.items()})
        for name, state in states.items():
            after = now.fields[name][END]
            with np.errstate(all="ignore"):
                after[:] = laws[name](now)[START]
                born = births[name](now)[START] if name in births else None
                for cells in (grid.cells[axis] for axis in state.over):
                    after[:] = KINDS[cells.axis.kind].advanced(state, cells, after, born)
            _require_finite(after, name, grid, step + 1)
            fields[name][START][step + 1 : step + 2] = restarts.get(step + 1, {}).get(name, after)
    return fields


def _iterate_costates(system: System, grid: Grid, known: Fields, restarts: Restarts) -> Fields:
    problem = system.problem
    equations = {costate(name).name: equation for name, equation in system.costates.items()}
    frame = Frame(grid, known, equations)
    fields = {name: np.zeros(grid.shape(problem.scope.over[name], 2)) for name in equations}
    laws = {name: frame.function(equation.rate) for name, equation in equations.items()}
    for name, equation in equations.items():
        fields[name][END][-1:] = frame.value(equation.final, (("t", problem.axes["t"].end),))
    grid.budget.spend(grid.steps * len(fields), sum(each.size for each in fields.values()))
    for step in reversed(range(grid.steps)):
        now = Moment(step, {name: values[step, None] for name, values in fields.items()})
        for name, law in laws.items():
            with np.errstate(all="ignore"):
                now.fields[name][START] = before = law(now)[START].copy()
            _require_finite(now.fields[name], name, grid, step)
            if step:
                fields[name][END][step - 1 : step] = restarts.get(step, {}).get(name, before)
    return fields


def _require_finite(values: np.ndarray, name: str, grid: Grid, node: int) -> None:
    if not np.isfinite(values).all():
        raise Breakdown(f"{name} became NaN or infinite at t = {grid.cells['t'].edges[node]:g}.")
