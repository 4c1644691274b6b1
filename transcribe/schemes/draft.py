"""A transcription in the making: what every scheme starts from and adds to."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from transcribe.algebra.arrays import Array, along, known
from transcribe.algebra.blueprint import Blueprint, Rows, Variables
from transcribe.expressions import nodes
from transcribe.problem.parts import Control, State
from transcribe.problem.statement import Statement
from transcribe.schemes import points as grids
from transcribe.schemes.diffusion import diffusion
from transcribe.schemes.points import AGE, DIMENSION, TIME, Points
from transcribe.schemes.site import Site


class Draft:
    """A scheme calls `declare`, adds its rows, and sets `quadrature` and `control_site`.

    A control has one value a step: with one a node, Simpson's uneven weights could be gamed.
    """

    def __init__(self, problem: Statement, rule: str, marched_only: bool = False) -> None:
        self.problem, self.rule = problem, rule
        self.marched_only = marched_only  # nobody will look at its Pyomo model
        self.time = problem.axes["t"]
        self.steps, self.step = self.time.steps, self.time.step
        self.blueprint = Blueprint(problem.sense == "maximize")
        self.warnings: list[str] = []
        self.states: dict[str, Array] = {}  # at the nodes of time
        self.controls: dict[str, Array] = {}
        self.homes: dict[str, Site] = {}  # the points that each state and control lives on
        self.quadrature: list[tuple[Site, np.ndarray]] = []  # the weighted sum is a time integral
        self.control_site: Site  # where a constraint on the controls is imposed
        self.outflows: dict[str, Array] = {}  # bounded values at the last age, in mid-step
        self._moments: dict[int, Site] = {}
        self._unknowns = set(problem.unknowns)
        self._moving = {name for name, each in problem.unknowns.items() if "t" in each.over}

    def declare(
        self, ages: Points | None = None, control_ages: Points | None = None, per_step: int = 1
    ) -> None:
        """Make the variables of states and controls, and the initial conditions.

        A state has `per_step` values in each step, the last of them at the node.
        """
        axes = self.problem.axes
        self.points = {name: grids.cells(axis) for name, axis in axes.items() if name != "t"}
        self.points |= {ages.axis.name: ages} if ages else {}
        last = np.array([self.steps + 1])
        self.timeless = Site(self, "all", self.points, {}, 2 * last, last)
        for control in self.problem.controls.values():
            self._declare_control(control, control_ages)
        at_start = replace(self.timeless, points=self.points | {"t": self._times([0])})
        at_start.name, at_start.levels, at_start.stages = "initial", np.array([-1]), np.array([0])
        self.initial = {name: at_start.value(s.initial) for name, s in self.problem.states.items()}
        home = replace(self.timeless, points={"t": grids.nodes(self.time)} | self.points)
        for name, state in self.problem.states.items():
            stages = -(-np.arange(self.steps * per_step + 1) // per_step)
            shape = (len(stages), *home.shape(state.over)[1:])
            start = self.at_start(self.initial[name])
            block = self.variables(f"state_{name}", shape, state.over, stages, start)
            self.states[name] = block.array.take(TIME, slice(0, None, per_step))
            self.homes[name] = home
            rows = self.rows(
                f"initial_{name}", at_start, state.over[1:], f"[states.{name}] initial"
            )
            rows.add(self.states[name].take(TIME, [0]) - self.initial[name])

    def _declare_control(self, control: Control, ages: Points | None) -> None:
        home = self.timeless
        if "t" in control.over:
            times = grids.inside_steps(self.time, 0.0 if self.time.discrete else 0.5)
            points = {"t": times} | self.points | ({ages.axis.name: ages} if ages else {})
            home = replace(home, points=points)
        shape = home.shape(control.over)
        block = self.variables(f"control_{control.name}", shape, control.over, None, np.zeros(1))
        for key in ("guess", "lower", "upper"):
            if (given := getattr(control, key)) is not None:
                setattr(block, "start" if key == "guess" else key, home.value(given).values)
        block.start = np.clip(block.start, block.lower, block.upper)
        self.controls[control.name], self.homes[control.name] = block.array, home
        if "t" not in control.over:
            self.timeless.fields[control.name] = block.array

    # Sites

    def site(
        self,
        name: str,
        fraction: float,
        states: dict[str, Array],
        ages: Points | None = None,
        controls: dict[str, Array] | None = None,
    ) -> Site:
        """The points at one fraction of every step."""
        points = {"t": grids.inside_steps(self.time, fraction)} | self.points
        points |= {ages.axis.name: ages} if ages else {}
        step = np.arange(self.steps)
        site = Site(self, name, points, dict(states), 2 * step + 1, step + 1)
        site.fields |= {key: site.fitted(u) for key, u in (controls or self.controls).items()}
        return site

    def nodes(self, name: str, which: np.ndarray) -> Site:
        """Some nodes of time. A control there is that of the step before, as at the end."""
        site = Site(self, name, {"t": self._times(which)} | self.points, {}, 2 * which, which)
        step = np.minimum(which, self.steps - 1) if self.time.discrete else np.maximum(which - 1, 0)
        site.fields = {key: state.take(TIME, which) for key, state in self.states.items()}
        site.fields |= {key: site.fitted(u.take(TIME, step)) for key, u in self.controls.items()}
        return site

    def moment(self, node: int) -> Site:
        if node not in self._moments:
            self._moments[node] = self.nodes(f"node{node}", np.array([node]))
            self._moments[node].stages = self.timeless.stages
        return self._moments[node]

    def share_integrals(self, start: Site, end: Site) -> None:
        """One step's end is the next one's start, so integrals of the states serve both."""
        every = self.nodes("node", np.arange(self.steps + 1))
        every.levels = np.minimum(every.levels, 2 * self.steps - 1)  # no step follows the last
        start.sharing, end.sharing = (every, slice(0, -1)), (every, slice(1, None))

    def _times(self, which: np.ndarray | list[int]) -> Points:
        every = grids.nodes(self.time)
        side = np.broadcast_to(every.side, len(every))[which]
        return Points(self.time, every.positions[which], every.weights[which], side=side)

    @property
    def before(self) -> dict[str, Array]:
        return {name: state.take(TIME, slice(0, -1)) for name, state in self.states.items()}

    @property
    def after(self) -> dict[str, Array]:
        return {name: state.take(TIME, slice(1, None)) for name, state in self.states.items()}

    def midway(self, name: str, ages: Points | None = None, without: Collection[str] = ()) -> Site:
        """The middle of every step, with a new variable for each state."""
        site = self.site(name, 0.5, {}, ages)
        for key, state in self.problem.states.items():
            if key in without:
                continue
            start = self.at_start(site.fitted(self.initial[key]))
            shape = site.shape(state.over)
            block = self.variables(f"{name}_{key}", shape, state.over, site.stages, start)
            site.fields[key] = block.array
            # A cohort that crosses an age node comes from the cell below it.
            origins = self.states[key].values[:-1]
            block.origins = origins[:, np.maximum(np.arange(-shape[AGE], 0), -origins.shape[AGE])]
        return site

    def simpson(self, start: Site, middle: Site, end: Site) -> None:
        """Integrate over time by Simpson's rule inside each step."""
        sixth = along(TIME, np.full(self.steps, self.step / 6))
        self.quadrature = [(start, sixth), (middle, 4 * sixth), (end, sixth)]

    def velocity(self, state: State, site: Site) -> Array:
        """rate - mortality*p + diffusion*p_xx"""
        loss = site.value(state.mortality) * site.fields[state.name]
        return site.value(state.rate) - loss + diffusion(state, site)

    def with_values(self, x: np.ndarray) -> "Draft":
        """A copy with these numbers for its variables. Its sites evaluate expressions outright."""
        filled = copy.copy(self)
        filled.states, filled.controls = _filled(self.states, x), _filled(self.controls, x)
        filled.timeless = filled.adopted(self.timeless, x)
        filled.quadrature = [(filled.adopted(site, x), weight) for site, weight in self.quadrature]
        filled._moments = {node: filled.adopted(site, x) for node, site in self._moments.items()}
        return filled

    def adopted(self, site: Site, x: np.ndarray) -> Site:
        """Another draft's site in this one, with these numbers for its variables."""
        own = Site(self, site.name, site.points, _filled(site.fields, x), site.levels, site.stages)
        own.ends.update(_filled(site.ends, x))
        return own

    # Blocks

    def variables(
        self,
        name: str,
        shape: tuple[int, ...],
        over: tuple[str, ...],
        stages: np.ndarray | None,
        start: np.ndarray,
    ) -> Variables:
        block = Variables(name, shape, self._indexed(over), self.blueprint.size, stages, start)
        self.blueprint.variables[name] = block
        return block

    def rows(self, name: str, site: Site, over: tuple[str, ...], place: str) -> Rows:
        rows = Rows(name, site.shape(over), self._indexed(over), "==", True, site.levels, place)
        self.blueprint.rows[name] = rows
        return rows

    def dynamics(self, name: str, state: State, site: Site) -> Rows:
        keys = [
            key
            for key in ("rate", "mortality", "diffusion", "birth", "next")
            if getattr(state, key) not in (None, 0)
        ]
        place = f"[states.{state.name}] {' or '.join(keys)}"
        return self.rows(f"{name}_{state.name}", site, state.over, place)

    def auxiliary(
        self,
        kind: str,
        site: Site,
        shape: tuple[int, ...],
        over: tuple[str, ...],
        meaning: sp.Expr,
        start: np.ndarray | int,
    ) -> tuple[Array, Rows]:
        """A variable for a derived quantity, and the rows that are to define it."""
        name = f"{kind}_{site.name}_{len(self.blueprint.variables)}"
        stages = site.stages if self.moves(meaning) or "t" in over else np.array([0])
        block = self.variables(name, shape, over, stages, np.where(np.isfinite(start), start, 1.0))
        written = meaning.operand if isinstance(meaning, nodes.Nonlocal) else meaning
        place = next((p for p, e in self.problem.expressions() if e.has(written)), "")
        rows = Rows(f"define_{name}", shape, block.indexed, "==", True, site.levels, place)
        self.blueprint.rows[rows.name] = rows
        return block.array, rows

    def _indexed(self, over: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(DIMENSION[self.problem.axes[axis].kind] for axis in over)

    # Questions about expressions

    def at_start(self, array: Array) -> np.ndarray:
        return array.evaluate(self.blueprint.starting_values)

    def is_data(self, expression: sp.Expr) -> bool:
        return nodes.is_local(expression) and self._unknowns.isdisjoint(nodes.names_in(expression))

    def moves(self, expression: sp.Expr) -> bool:
        return not self._moving.isdisjoint(nodes.names_in(expression))

    def is_of_states(self, expression: sp.Expr) -> bool:
        """Whether no control of the moment can affect it, even through an end condition."""
        controls = self._moving.intersection(self.problem.controls)
        return controls.isdisjoint(nodes.names_in(expression)) and not expression.has(nodes.At)

    def free_axes(self, expression: sp.Expr) -> tuple[str, ...]:
        return self.problem.scope.free_axes(expression)


def _filled(arrays: dict[Any, Array], x: np.ndarray) -> dict[Any, Array]:
    return {key: known(array.evaluate(x.__getitem__)) for key, array in arrays.items()}
