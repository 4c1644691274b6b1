"""The continuous adjoint along a direct solution, read at that solution's own points."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from transcribe.analysis.arcs import Arcs
from transcribe.analysis.restarts import restart_nodes
from transcribe.analysis.sizes import active_multipliers, norm
from transcribe.indirect import Breakdown
from transcribe.indirect.calculus import terms
from transcribe.indirect.grid import Grid
from transcribe.indirect.passes import Pass
from transcribe.indirect.system import System, derive, with_characterization
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution

_MOST_STEPS = 4000


class Along:
    """The states are marched afresh under the solution's controls. The multipliers of its
    constraints are taken as they are, since no march could find them."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.problem = solution, solution.problem
        self.system: System = with_characterization(derive(self.problem))
        self.arcs = {n: Arcs(solution, n, c.linear) for n, c in self.system.controls.items()}

    @cached_property
    def sizeable(self) -> set[str]:
        return active_multipliers(self.solution)

    @cached_property
    def active(self) -> set[str]:
        """The multipliers that the controls answer to. A state that merely fades towards its
        bound gets a sizeable one from IPOPT's barrier too."""
        return {name for name in self.sizeable if self._moves_a_gradient(name)}

    def _moves_a_gradient(self, multiplier: str) -> bool:
        try:
            first = self.passes[0]
            known = {key: values for key, values in first.states.items() if key != multiplier}
            without = replace(first, known=known)
            for name, condition in self.system.controls.items():
                parts = terms(condition.gradient, self.problem)
                size = sum(norm(first.per_step(term, name)) for term in parts)
                if not norm(first.gradient(name) - without.gradient(name)) <= 1e-4 * size:
                    return True
        except Breakdown:
            return True
        return False

    @property
    def has_active_path_constraint(self) -> bool:
        return any("t" in self.problem._scope.over[name] for name in self.sizeable)

    @cached_property
    def passes(self) -> list[Pass]:
        """An ODE is marched on three grids, to be extrapolated past the order of any scheme."""
        time = self.problem.axes["t"]
        if time.discrete or len(self.problem.axes) > 1:
            return [self._pass(1)]
        passes = [self._pass(substeps) for substeps in (1, 2, 4)]
        while 2 * passes[-1].grid.steps <= _MOST_STEPS and not self._is_resolved(passes):
            passes = [*passes[1:], self._pass(2 * passes[-1].grid.steps // time.steps)]
        return passes

    def _is_resolved(self, passes: list[Pass]) -> bool:
        """Whether the costates' error already falls as the square of the step. Stiffness delays
        that, and extrapolation must wait for it."""
        for name in self.problem.states:
            coarse, middle, fine = (self._at_points(each, f"costate_{name}") for each in passes)
            if norm(coarse - 5 * middle + 4 * fine) > 0.2 * norm(coarse - middle) + 1e-3 * norm(
                fine
            ):
                return False
        return True

    def _pass(self, substeps: int) -> Pass:
        problem, solution = self.problem, self.solution
        grid = Grid(problem, substeps=substeps)
        controls = {name: grid.from_steps(solution._field(name)) for name in problem.controls}
        known = {name: self._multiplier(name, grid) for name in problem._scope.named("multiplier")}
        names = [*problem.states, *(f"costate_{name}" for name in problem.states)]
        restarts = {
            node * substeps: {n: solution._field(n).values[node].reshape(1, 1, 1, 1) for n in names}
            for node in self.restart_nodes
        }
        if not grid.discrete:
            try:
                marched = Pass(self.system, grid, controls, known, restarts)
                if marched.fields:
                    return marched
            except Breakdown:
                pass  # the controls alone, without feedback, may not hold an unstable system
        known |= {name: grid.from_nodes(solution._field(name)) for name in problem.states}
        return Pass(self.system, grid, controls, known, restarts)

    @cached_property
    def restart_nodes(self) -> list[int]:
        return restart_nodes(self.solution)

    def _multiplier(self, name: str, grid: Grid) -> np.ndarray:
        problem, field = self.problem, self.solution._field(name)
        constraint = problem.constraints.get(name.removeprefix("multiplier_"))
        if constraint and "t" in constraint.over and constraint.on_controls(problem.controls):
            return grid.spread(grid.from_steps(field), constraint.over)
        if len(field.coordinates.get("t", ())) == problem.axes["t"].steps:  # none at the start
            times = np.append(problem.axes["t"].start, field.coordinates["t"])
            values = np.concatenate([0 * field.values[:1], field.values])
            field = Field(field.coordinates | {"t": times}, values)
        return grid.from_nodes(field)

    def _at_points(self, now: Pass, name: str) -> np.ndarray:
        return now.result(name).on(self.solution._field(name).coordinates, extrapolate=True)

    def _extrapolated(self, read: Callable[[Pass], np.ndarray]) -> np.ndarray:
        values = [read(each) for each in self.passes]
        return values[0] if len(values) == 1 else (values[0] - 20 * values[1] + 64 * values[2]) / 45

    def adjoint(self, state: str) -> Field:
        name = f"costate_{state}"
        values = self._extrapolated(lambda now: self._at_points(now, name))
        return Field(self.solution._field(name).coordinates, values)

    @cached_property
    def objective(self) -> float:
        return float(self._extrapolated(lambda now: np.array(now.objective)))

    def per_step(self, expression: sp.Expr, control: str) -> np.ndarray:
        """An expression where the solution has the control's values."""
        coordinates = self.solution._field(control).coordinates

        def read(now: Pass) -> np.ndarray:
            points = now.grid.control_points(tuple(coordinates))
            return Field(points, now.per_step(expression, control)).averaged(coordinates)

        return self._extrapolated(read)
