"""The continuous adjoint along a direct solution, read at that solution's own points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from transcribe.arcs import Arcs
from transcribe.checking.integration import MOST_STEPS, Integration, extrapolated
from transcribe.checking.objective_size import ObjectiveSize, objective_size
from transcribe.indirect import Breakdown
from transcribe.indirect.derivation.calculus import terms
from transcribe.indirect.derivation.system import System, derive, with_characterization
from transcribe.indirect.limits import limits
from transcribe.indirect.magnitudes import active_multipliers, norm
from transcribe.indirect.marching.passes import Pass
from transcribe.solution.field import Field
from transcribe.solution.result import Result


class ContinuousAdjoint:
    """`like` is the same problem on another grid, whose sizes this one is measured against."""

    def __init__(self, solution: Result, like: "ContinuousAdjoint | None" = None) -> None:
        self.solution, self.problem, self._like = solution, solution.problem, like
        self.system: System = with_characterization(derive(self.problem))
        self.arcs = {n: Arcs(solution, n, c.linear) for n, c in self.system.controls.items()}
        other = like.integration if like else None
        self.integration: Integration = Integration(solution, self.system, other)
        self.tolerance = max(1e-8, float(solution.options.get("tol", 0)))  # IPOPT's

    @cached_property
    def objective(self) -> ObjectiveSize:
        if self._like:
            return self._like.objective
        return objective_size(self.integration, self.tolerance)

    @cached_property
    def sizeable(self) -> set[str]:
        return active_multipliers(self.solution, self.objective.size)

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
        return any("t" in self.problem.scope.over[name] for name in self.sizeable)

    @property
    def has_active_state_limit(self) -> bool:
        """Along time, and on the states alone."""
        problem = self.problem
        on_states = (each for each in limits(problem) if not each.on_controls(problem.controls))
        return any("t" in each.over and each.multiplier in self.sizeable for each in on_states)

    @cached_property
    def passes(self) -> list[Pass]:
        """An ODE is marched on three grids, to be extrapolated past the order of any scheme."""
        time = self.problem.time
        if not self.integration.is_ode:
            return [self._pass(1)]
        passes = [self._pass(fineness) for fineness in (1, 2, 4)]
        while 2 * passes[-1].grid.steps <= MOST_STEPS and not self._is_resolved(passes):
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

    def _pass(self, fineness: int) -> Pass:
        march = self.integration.march(fineness)
        # The controls alone, without feedback, may not hold an unstable system.
        with suppress(Breakdown):
            if march.fields:
                return march
        return self.integration.on_own_states(march)

    def _at_points(self, now: Pass, name: str) -> np.ndarray:
        return now.result(name).on(self.solution.field(name).coordinates, extrapolate=True)

    def _extrapolated(self, read: Callable[[Pass], np.ndarray]) -> np.ndarray:
        return extrapolated([read(each) for each in self.passes])

    def adjoint(self, state: str) -> Field:
        return self.marched(f"costate_{state}")

    def marched(self, name: str) -> Field:
        """A state or a costate, where the solution has it."""
        values = self._extrapolated(lambda now: self._at_points(now, name))
        return Field(self.solution.field(name).coordinates, values)

    def per_step(self, expression: sp.Expr, control: str) -> np.ndarray:
        """An expression where the solution has the control's values."""
        coordinates = self.solution.field(control).coordinates

        def read(now: Pass) -> np.ndarray:
            points = now.grid.control_points(tuple(coordinates))
            return now.grid.to_steps(Field(points, now.per_step(expression, control)), coordinates)

        return self._extrapolated(read)
