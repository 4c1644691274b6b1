"""A transcription in the making: what every scheme starts from and adds to."""

import copy
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from transcribe.algebra.arrays import Array, known, total, unknown
from transcribe.algebra.blueprint import Rows
from transcribe.problem.parts import Control, State
from transcribe.problem.statement import Statement
from transcribe.problem.time_grid import nodes_at
from transcribe.schemes.axes.registry import KINDS, kind_of
from transcribe.schemes.axes.time import step_lengths
from transcribe.schemes.blocks import Blocks
from transcribe.schemes.delays import Echo
from transcribe.schemes.lowering import lower
from transcribe.schemes.points import Points, inside_steps
from transcribe.schemes.site import Site


class Draft(Blocks):
    """A scheme calls `declare`, adds its rows, and sets `quadrature` and `control_site`.

    A control has one value a step: with one a node, Simpson's uneven weights could be gamed.
    """

    def __init__(self, problem: Statement, rule: str, marched_only: bool = False) -> None:
        super().__init__(problem)
        self.rule = rule
        self.marched_only = marched_only  # nobody will look at its Pyomo model
        self.time = problem.time
        self.steps, self.step = self.time.steps, step_lengths(self.time, self.along_time)
        self.points = {  # where the states lie
            name: KINDS[axis.motion].points(axis, self.dimensions[name])
            for name, axis in problem.axes.items()
        }
        self.warnings: list[str] = []
        self.states: dict[str, Array] = {}  # at the nodes of time, before any jump
        self.leaving: dict[str, Array] = {}  # the same, after it
        self.stages: dict[float, dict[str, Array]] = {}  # the states at these shares of each step
        self.jump_nodes = np.unique(nodes_at(self.time.edges, problem.instants))
        self.after_moments: Site  # the points of the values just after them
        self.echoes: list[Echo] = []
        # By result: the rows whose multipliers are a costate, with their site and their axes.
        self.valued: dict[str, tuple[str, Site, tuple[str, ...]]] = {}
        self.controls: dict[str, Array] = {}
        self.homes: dict[str, Site] = {}  # the points that each state and control lives on
        self.quadrature: list[tuple[Site, np.ndarray]] = []  # the weighted sum is a time integral
        self.control_site: Site  # where a constraint on the controls is imposed
        self.outflows: dict[str, Array] = {}  # bounded values at the last age, in mid-step
        self._moments: dict[Any, Site] = {}  # sites at single times

    @property
    def ages(self) -> Points:
        """Of a problem that has an age axis."""
        return next(points for points in self.points.values() if points.axis.kind == "age")

    def declare(
        self, ages: Points | None = None, control_ages: Points | None = None, per_step: int = 1
    ) -> None:
        """Make the variables of states and controls, and the initial conditions.

        A state has `per_step` values in each step, the last of them at the node.
        """
        self.points, last = self._points_with(ages), np.array([self.steps + 1])
        across = {name: points for name, points in self._points_with().items() if name != "t"}
        self.timeless = self._site("all", across, {}, 2 * last, last)
        for control in self.problem.controls.values():
            self._declare_control(control, control_ages)

        home = at_start = self.timeless
        if not self.problem.steady:
            home = replace(home, points=self.points)
            at_start = replace(home, points=self._points_with(self.points["t"].subset([0])))
            at_start.name, at_start.levels, at_start.stages = (
                "initial",
                np.array([-1]),
                np.array([0]),
            )
        self.initial = {  # in a cycle or a steady state, only a guess
            name: known(self._guess(state, at_start))
            if state.recurs
            else at_start.value(state.initial)
            for name, state in self.problem.states.items()
        }
        for state in self.problem.states.values():
            self.homes[state.name] = home
            self._declare_state(state, at_start, per_step)

    def _guess(self, state: State, site: Site) -> np.ndarray:
        """Where a solve starts: at the guess, or at the initial value. With neither, at 1."""
        if state.guess is None and not state.recurs:
            return self.at_start(site.fitted(self.initial[state.name]))
        lower, value, upper = (
            absent if given is None else site.value(given).values
            for given, absent in ((state.lower, -np.inf), (state.guess, 1.0), (state.upper, np.inf))
        )
        return np.clip(value, lower, upper) + np.zeros(site.shape(()))

    def _declare_state(self, state: State, at_start: Site, per_step: int) -> None:
        name, time, home = state.name, self.along_time, self.homes[state.name]
        stages = -(-np.arange(1 if self.problem.steady else self.steps * per_step + 1) // per_step)
        shape, start = time.resized(home.shape(state.over), len(stages)), self._guess(state, home)
        start = start[time.part(stages)] if time.size(start.shape) > 1 else start
        block = self.variables(f"state_{name}", shape, state.over, stages, start)
        self.states[name] = self.leaving[name] = block.array.take(time, slice(0, None, per_step))
        if self.problem.steady:
            home.fields[name] = block.array
            return
        if len(which := self.jump_nodes):
            before, indices = self.states[name].take(time, which), self.states[name].values.copy()
            start = self.at_start(before)
            after = self.variables(f"after_{name}", before.shape, state.over, which + 1, start)
            after.origins, indices[time.part(which)] = before.values, after.array.values
            self.leaving[name] = unknown(indices)
        first = self.states[name].take(time, [0])
        rows = at_start.rows(f"initial_{name}", state.without("t"), f"[states.{name}] initial")
        rows.add(
            first - (self.leaving[name].take(time, [-1]) if state.recurs else self.initial[name])
        )
        if state.recurs:
            rows.settles, rows.stages = first.values, at_start.stages

    def _declare_control(self, control: Control, ages: Points | None) -> None:
        home = self.timeless
        if "t" in control.over:
            times = inside_steps(self.time, self.along_time, 0.0 if self.time.discrete else 0.5)
            home = replace(home, points=self._points_with(times, ages))
        shape = home.shape(control.over)
        block = self.variables(f"control_{control.name}", shape, control.over, None, np.zeros(()))
        for key in ("guess", "lower", "upper"):
            if (given := getattr(control, key)) is not None:
                setattr(block, "start" if key == "guess" else key, home.value(given).values)
        block.start = np.asarray(np.clip(block.start, block.lower, block.upper))
        self.controls[control.name], self.homes[control.name] = block.array, home
        if "t" not in control.over:
            self.timeless.fields[control.name] = block.array
        if self.problem.horizon and self.problem.horizon[0] == control.name:
            self.blueprint.horizon = block.offset, self.problem.horizon[1]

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
        points = self._points_with(inside_steps(self.time, self.along_time, fraction), ages)
        step = np.arange(self.steps)
        site = self._site(name, points, dict(states), 2 * step + 1, step + 1)
        site.fields |= {key: site.fitted(u) for key, u in (controls or self.controls).items()}
        return site

    def nodes(self, name: str, which: np.ndarray) -> Site:
        """Some nodes of time. A control there is that of the step before, as at the end."""
        points, time = self._points_with(self.points["t"].subset(which)), self.along_time
        site = self._site(name, points, {}, 2 * which, which)
        step = np.minimum(which, self.steps - 1) if self.time.discrete else np.maximum(which - 1, 0)
        site.fields = {key: state.take(time, which) for key, state in self.states.items()}
        site.fields |= {key: site.fitted(u.take(time, step)) for key, u in self.controls.items()}
        return site

    def moment(self, node: int, *, leaving: bool = False) -> Site:
        """One node of time; if `leaving`, just after any jump there."""
        key = node, leaving and node in self.jump_nodes
        if key not in self._moments:
            self._moments[key] = site = self.nodes(f"node{node}", np.array([node]))
            site.stages = self.timeless.stages
            if key[1]:
                site.fields |= {n: x.take(self.along_time, [node]) for n, x in self.leaving.items()}
        return self._moments[key]

    def at_jumps(self, name: str, which: np.ndarray) -> Site:
        """Some nodes, just before their jumps. What happens there is part of the next step."""
        site = self.nodes(name, which)
        site.levels, site.stages = 2 * which + 1, which + 1
        return site

    def instants(self, axis: str) -> Site:
        """The moments of an axis. They are times, and so lie along time here."""
        if axis not in self._moments:
            which = nodes_at(self.time.edges, self.problem.axes[axis].times)
            self._moments[axis] = site = self.at_jumps(f"at_{axis}", which)
            site.points[axis] = replace(site.points[axis], along=self.along_time)
            # Data that jump at a moment have the value that their formula gives there.
            times, exact = (
                np.array(self.problem.axes[axis].times),
                replace(self.time, discrete=True),
            )
            site.points["t"] = replace(site.points["t"], axis=exact, positions=times)
            site.fields = {name: site.fitted(each) for name, each in site.fields.items()}
        return self._moments[axis]

    def midway(self, name: str, ages: Points | None = None, without: Collection[str] = ()) -> Site:
        """The middle of every step, with a new variable for each state."""
        site, before = self.site(name, 0.5, {}, ages), self.before
        for key, state in self.problem.states.items():
            if key in without:
                continue
            start = self._guess(state, site)
            shape = site.shape(state.over)
            block = self.variables(f"{name}_{key}", shape, state.over, site.stages, start)
            site.fields[key], origins = block.array, before[key]
            if ages:  # a cohort that crosses an age node comes from the cell below it
                origins = origins.take(ages.along, np.maximum(np.arange(len(ages)) - 1, 0))
            block.origins = origins.values
        if not ages:
            self.stages = {0.5: {key: site.fields[key] for key in self.states}}
        return site

    def share_integrals(self, start: Site, end: Site) -> None:
        """One step's end is the next one's start, so integrals of the states serve both."""
        every = self.nodes("node", np.arange(self.steps + 1))
        every.levels = np.minimum(every.levels, 2 * self.steps - 1)  # no step follows the last
        start.sharing, end.sharing = (every, slice(0, -1)), (every, slice(1, None))

    def _points_with(self, *others: Points | None) -> dict[str, Points]:
        """The states' points, but for these. A second name has the points of its axis."""
        found = self.points | {points.axis.name: points for points in others if points}
        return found | {
            name: replace(found[axis.like], axis=axis, along=self.dimensions[name])
            for name, axis in self.problem.named_axes.items()
            if axis.like
        }

    def _site(
        self,
        name: str,
        points: dict[str, Points],
        fields: dict[str, Array],
        levels: np.ndarray,
        stages: np.ndarray,
    ) -> Site:
        return Site(self, partial(lower, self), name, points, fields, levels, stages)

    # What schemes share

    @property
    def before(self) -> dict[str, Array]:
        return {name: x.take(self.along_time, slice(0, -1)) for name, x in self.leaving.items()}

    @property
    def after(self) -> dict[str, Array]:
        return {name: x.take(self.along_time, slice(1, None)) for name, x in self.states.items()}

    def within_steps(self, name: str) -> dict[float, Array]:
        """A state wherever the scheme has it, by the share of each step."""
        inside = {fraction: states[name] for fraction, states in self.stages.items()}
        return {0.0: self.before[name], **inside, 1.0: self.after[name]}

    def simpson(self, start: Site, middle: Site, end: Site) -> None:
        """Integrate over time by Simpson's rule inside each step."""
        sixth = middle.volume(("t",)) / 6
        self.quadrature = [(start, sixth), (middle, 4 * sixth), (end, sixth)]

    def transport(self, state: State, site: Site) -> Array:
        """What movement along all its axes adds to the state's rate of change."""
        along = [site.points[axis] for axis in state.over]
        return total([kind_of(points).transport(state, points, site) for points in along])

    def velocity(self, state: State, site: Site) -> Array:
        """rate - mortality*p + transport"""
        loss = site.value(state.mortality) * site.fields[state.name]
        return site.value(state.rate) - loss + self.transport(state, site)

    def dynamics(self, name: str, state: State, site: Site) -> Rows:
        keys = [
            key
            for key in ("rate", "mortality", "diffusion", "birth", "next")
            if getattr(state, key) not in (None, 0)
        ]
        keys += dict.fromkeys(
            current.key for current in state.currents.values() if current.speed != 1
        )
        place = f"[states.{state.name}] {' or '.join(keys)}"
        return site.rows(f"{name}_{state.name}", state.over, place)

    # With numbers

    def with_values(self, x: np.ndarray) -> "Draft":
        """A copy with these numbers for its variables. Its sites evaluate expressions outright."""
        filled = copy.copy(self)
        filled.states, filled.controls = _filled(self.states, x), _filled(self.controls, x)
        filled.leaving = _filled(self.leaving, x) if len(self.jump_nodes) else filled.states
        filled.stages = {s: _filled(each, x) for s, each in self.stages.items() if self.echoes}
        filled.timeless = filled.adopted(self.timeless, x)
        filled.quadrature = [(filled.adopted(site, x), weight) for site, weight in self.quadrature]
        filled._moments = {node: filled.adopted(site, x) for node, site in self._moments.items()}
        return filled

    def adopted(self, site: Site, x: np.ndarray) -> Site:
        """Another draft's site in this one, with these numbers for its variables."""
        own = self._site(site.name, site.points, _filled(site.fields, x), site.levels, site.stages)
        own.ends.update(_filled(site.ends, x))
        return own


def _filled(arrays: dict[Any, Array], x: np.ndarray) -> dict[Any, Array]:
    return {key: known(array.evaluate(x.__getitem__)) for key, array in arrays.items()}
