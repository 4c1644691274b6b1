"""Radau collocation with polynomial controls, on a mesh whose switching times may be unknowns.

A control is a cubic in each step, and may jump at every node. Its variables are its Bernstein
coefficients, so bounds on those keep it inside its bounds at all times. The states have one stage
more than it has coefficients. With equally many it could set each stage at will, and so ring at no
cost beside a singular arc, whose ends would then be undetermined.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from transcribe.algebra.arrays import Array, as_array, known, total, unknown
from transcribe.expressions import nodes
from transcribe.problem.parts import Constraint, Control
from transcribe.problem.positivity import unbreakable_floors
from transcribe.problem.statement import Statement
from transcribe.schemes import polynomials
from transcribe.schemes.draft import Draft
from transcribe.schemes.points import Points
from transcribe.schemes.scheme import Scheme
from transcribe.schemes.site import Site
from transcribe.schemes.transcription import Transcription, completed

COEFFICIENTS = 4
STAGES = polynomials.radau(COEFFICIENTS + 1)
STATE_FRACTIONS = np.append(0, STAGES.fractions)
CONTROL_POINTS = polynomials.gauss(COEFFICIENTS)
_ROOM = 1e-5  # of a state's size
_ROUNDING = 1e-12
# Of a step: how far one solve may move a knot. From farther off, a free arc can mimic the bound
# beside it, and nothing draws the knot back.
REACH = 0.25
_AROUND = np.arange(-2, 2)  # steps: those of short arcs would let a knot only creep
SHORTEST = 0.01  # of its length: what one solve may leave of the time between two switches


@dataclass(frozen=True, eq=False)
class Plan:
    """What is imposed on the mesh and the controls. A control's series are its groups."""

    knots: np.ndarray  # the nodes whose times are unknowns
    fixed: np.ndarray  # those that stay, both ends among them; the rest move in proportion
    anchors: np.ndarray  # those of them at which the data may jump
    # By control, and then by coefficient and series: -1 or 1 where that bound holds it, else 0.
    held: Mapping[str, np.ndarray] = field(default_factory=dict)
    # By control, and then by inner node and series: whether it is continuous there.
    joined: Mapping[str, np.ndarray] = field(default_factory=dict)


class Collocation(Draft):
    """`controls` holds the coefficients, and `stages` all values of the states."""

    polynomial_controls = True

    def __init__(self, problem: Statement, plan: Plan) -> None:
        super().__init__(problem, "radau", marched_only=True)
        self.plan = plan
        self.lasting = [name for name, each in problem.controls.items() if "t" in each.over]
        self.declare(per_step=len(STAGES.fractions))
        self.stages = {n: self.blueprint.variables[f"state_{n}"].array for n in problem.states}
        self._shifts = self._declare_knots() if len(plan.knots) else None

    # Variables

    def _declare_control(self, control: Control, ages: Points | None) -> None:
        if "t" not in control.over:
            return super()._declare_control(control, ages)
        name, times = control.name, self._times(*self._in_each_step(CONTROL_POINTS))
        self.homes[name] = home = replace(self.timeless, points=self._points_with(times))
        shape = home.shape(control.over)
        block = self.variables(f"control_{name}", shape, control.over, None, np.zeros(()))
        bounds = control.lower, control.upper
        if _has_moving_bounds(control):
            bounds = _relative_bounds(control)
        lower, upper = (
            np.broadcast_to(absent if bound is None else home.value(bound).values, shape)
            for bound, absent in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        held = self.plan.held[name].reshape(shape) if name in self.plan.held else 0
        block.lower = np.where(held > 0, upper, lower)
        block.upper = np.where(held < 0, lower, upper)
        block.start = np.clip(0, block.lower, block.upper)
        self.controls[name] = block.array

    def _declare_knots(self) -> tuple[Array, Array]:
        """How far each step's start moves, and by what share its length grows. A knot's variable
        is 1 plus its move, in units of the longest step around it."""
        time, edges, knots = self.along_time, self.time.edges, self.plan.knots
        marks, steps = np.union1d(knots, self.plan.fixed), np.diff(edges)
        lengths, units = np.diff(edges[marks]), np.zeros(len(marks))
        units[np.searchsorted(marks, knots)] = steps.take(
            knots[:, None] + _AROUND, mode="clip"
        ).max(1)
        block = self.variables("knots", time.laid(knots).shape, ("t",), None, np.ones(()))
        block.lower, block.upper = np.array(1 - REACH), np.array(1 + REACH)
        variables = block.array
        nearest = np.clip(np.searchsorted(knots, marks), 0, len(knots) - 1)
        moves = (variables.take(time, nearest) - 1) * time.laid(units)
        first, last = moves.take(time, slice(0, -1)), moves.take(time, slice(1, None))
        growth = (last - first) * time.laid(1 / lengths)
        movable = np.flatnonzero(units[:-1] + units[1:])
        self._restrict("between_knots", growth.take(time, movable) + (1 - SHORTEST), ">=")
        own = np.searchsorted(marks, np.arange(self.steps), "right") - 1
        growth, along = growth.take(time, own), time.laid(edges[:-1] - edges[marks[own]])
        return first.take(time, own) + growth * along, growth

    def _restrict(self, name: str, values: Array, sense: str) -> None:
        rows = self.equalities(name, values.shape, ("t",), self.timeless.levels, "")
        rows.sense, rows.defining = sense, False
        rows.add(values)

    def edges_at(self, x: np.ndarray) -> np.ndarray:
        """The nodes, where these values of the variables put them."""
        edges = self.time.edges
        if self._shifts:
            edges[:-1] += self._shifts[0].evaluate(x.__getitem__).ravel()
        return edges

    # Sites

    def _in_each_step(self, rule: polynomials.Rule) -> tuple[np.ndarray, polynomials.Rule]:
        steps = np.repeat(np.arange(self.steps), len(rule.fractions))
        return steps, polynomials.Rule(*(np.tile(each, self.steps) for each in rule))

    def _times(self, steps: np.ndarray, rule: polynomials.Rule) -> Points:
        edges, at = self.time.edges, rule.fractions
        positions = edges[steps] * (1 - at) + edges[steps + 1] * at
        weights, side = np.diff(edges)[steps] * rule.weights, 1 * (at == 0) - (at == 1)
        return Points(self.time, self.along_time, positions, weights, side=side)

    def throughout(self, name: str, rule: polynomials.Rule) -> Site:
        """These points of every step."""
        return self._sampled(name, *self._in_each_step(rule))

    def _sampled(self, name: str, steps: np.ndarray, rule: polynomials.Rule) -> Site:
        time, at = self.along_time, rule.fractions
        points = self._points_with(self._times(steps, rule))
        site = self._site(name, points, {}, 2 * steps + 1, steps + 1)
        if self._shifts:
            start, growth = (each.take(time, steps) for each in self._shifts)
            lengths = np.diff(self.time.edges)[steps]
            site.motion = start + growth * time.laid(at * lengths), time.laid(lengths)
            site.stretch = growth + 1
        basis = polynomials.lagrange(STATE_FRACTIONS, at)
        site.fields |= {state: self._combined(state, steps, basis) for state in self.states}
        site.fields |= {key: self._control_at(key, site, steps, at) for key in self.controls}
        return site

    def _combined(self, state: str, steps: np.ndarray, weights: np.ndarray) -> Array:
        """For each of these steps, a weighted sum of the state's values in it."""
        time, values = self.along_time, self.within_steps(state).values()
        parts = zip(values, weights.T, strict=True)
        return total([value.take(time, steps) * time.laid(w) for value, w in parts if w.any()])

    def _control_at(self, name: str, site: Site, steps: np.ndarray, at: np.ndarray) -> Array:
        if name not in self.lasting:
            return site.fitted(self.controls[name])
        time, basis = self.along_time, polynomials.bernstein(COEFFICIENTS, at)
        parts = [
            self.controls[name].take(time, COEFFICIENTS * steps + k) * time.laid(weights)
            for k, weights in enumerate(basis.T)
        ]
        origin, unit = self.frame_of(name, site)
        return origin + unit * total(parts)

    def frame_of(self, name: str, site: Site) -> tuple[Array, Array]:
        """The control is origin + unit*polynomial. Between bounds that vary in time, the polynomial
        is its share of the way from one to the other."""
        control = self.problem.controls[name]
        if not _has_moving_bounds(control):
            return as_array(0), as_array(1)
        given = [site.value(each) for each in (control.lower, control.upper) if each is not None]
        return given[0], given[1] - given[0] if len(given) > 1 else as_array(1)

    def nodes(self, name: str, which: np.ndarray) -> Site:
        site, steps = super().nodes(name, which), np.maximum(which - 1, 0)
        at = np.where(which > 0, 1.0, 0.0)
        site.fields |= {key: self._control_at(key, site, steps, at) for key in self.lasting}
        return site

    def within_steps(self, name: str) -> dict[float, Array]:
        time, count = self.along_time, len(STAGES.fractions)
        if name in self.lasting:
            steps, rule = self._in_each_step(CONTROL_POINTS)
            values = self._control_at(name, self.homes[name], steps, rule.fractions)
            inside = enumerate(CONTROL_POINTS.fractions)
            return {at: values.take(time, slice(k, None, COEFFICIENTS)) for k, at in inside}
        inside = enumerate(STAGES.fractions, 1)
        stages = {at: self.stages[name].take(time, slice(k, None, count)) for k, at in inside}
        return {0.0: self.before[name], **stages}

    # Rows

    def along_path(self, constraint: Constraint, *, with_start: bool) -> tuple[Site, list[Array]]:
        """The rows are Bernstein coefficients too. Held at points, a constraint could be broken
        between them, and a free knot would seek out the place where that pays most."""
        fractions = _sampled_at(constraint, self.problem)
        count, mixed = len(fractions), fractions[0] > 0
        samples = self.throughout(
            f"along_{constraint.name}", polynomials.Rule(fractions, fractions)
        )
        values = samples.value(constraint.expression)
        # A step's first coefficient repeats the last of the step before, unless something jumps.
        kept = np.ones((self.steps, count), bool)
        if not mixed:
            restarts = self.plan.anchors[:-1] if constraint.sense != "==" else self.jump_nodes
            kept[:, 0] = np.isin(np.arange(self.steps), restarts)
            kept[0, 0] = with_start or 0 in self.jump_nodes
            # Of one of higher order the data decide the first slope too, which may be zero.
            kept[0, 1] = kept[0, 0] or self.time.periodic or count < len(STATE_FRACTIONS)
        steps, which = np.nonzero(kept)
        rule = polynomials.Rule(which / (count - 1), np.full(len(which), 1 / count))
        points = self._points_with(self._times(steps, rule))
        site = self._site(samples.name, points, {}, 2 * steps + 1, steps + 1)
        weights = np.linalg.inv(polynomials.bernstein(count, fractions))[which]
        time, weights = self.along_time, np.where(abs(weights) > _ROUNDING, weights, 0)
        parts = [
            values.take(time, count * steps + k) * time.laid(each)
            for k, each in enumerate(weights.T)
        ]
        return site, parts + self._room_at_the_end(constraint, steps + rule.fractions)

    def _room_at_the_end(self, constraint: Constraint, places: np.ndarray) -> list[Array]:
        """A bound that is a state's final value too leaves IPOPT no interior, from where the
        controls last have a choice. There it is widened, and the final value holds the state."""
        for name, state in self.problem.states.items():
            if (
                state.final is not None
                and constraint.expression == nodes.symbol(name) - state.final
            ):
                free = [(h == 0).reshape(self.steps, -1).any(1) for h in self.plan.held.values()]
                last = np.flatnonzero(np.any([np.zeros(self.steps), *free], axis=0)).max(initial=-1)
                size = abs(self.at_start(self.states[name])).max() * _ROOM
                inward = 1 if constraint.sense == ">=" else -1
                return [known(self.along_time.laid(inward * size * (places >= last + 1)))]
        return []

    def add_dynamics(self) -> None:
        """At each stage, the slope of the state's polynomial is its velocity."""
        time, site = self.along_time, self.throughout("stage", STAGES)
        site.fields |= {name: x.take(time, slice(1, None)) for name, x in self.stages.items()}
        steps = site.stages - 1
        slopes = np.tile(polynomials.differentiation(STATE_FRACTIONS)[1:], (self.steps, 1))
        lengths = known(time.laid(np.diff(self.time.edges)[steps])) * site.stretch
        for name, state in self.problem.states.items():
            rows = self.dynamics("dynamics", state, site)
            rows.add(self._combined(name, steps, slopes))
            rows.add(-lengths * self.velocity(state, site))
        self.quadrature = [(site, site.volume(("t",)))]
        self.control_site = self.throughout("control", CONTROL_POINTS)
        for name, joined in self.plan.joined.items():
            indices = self.controls[name].values.reshape(self.steps, COEFFICIENTS, -1)
            if joined.any():
                before, after = (
                    unknown(time.laid(each[joined])) for each in (indices[:-1, -1], indices[1:, 0])
                )
                self._restrict(f"continuity_{name}", after - before, "==")


def is_of_higher_order(constraint: Constraint, problem: Statement) -> bool:
    """Whether it is an inequality that the controls reach only through other states."""
    states = (problem.states[n] for n in nodes.names_in(constraint.expression) & {*problem.states})
    reached = {name for state in states for name in nodes.names_in(state.net_rate)}
    lasting = (name for name, control in problem.controls.items() if "t" in control.over)
    direct = constraint.on_controls(problem.controls) or not reached.isdisjoint(lasting)
    return constraint.sense != "==" and not direct


def _sampled_at(constraint: Constraint, problem: Statement) -> np.ndarray:
    """The fractions of a step through which its polynomial goes. With as many new rows in a step as
    a control has coefficients, all can be active, and the multiplier is smooth. But one of higher
    order could then be broken by the states' last degree."""
    if constraint.on_controls(problem.controls):
        return CONTROL_POINTS.fractions
    if is_of_higher_order(constraint, problem):
        return STATE_FRACTIONS
    return np.append(0, polynomials.radau(COEFFICIENTS).fractions)


def _has_moving_bounds(control: Control) -> bool:
    given = (each for each in (control.lower, control.upper) if each is not None)
    return any("t" in nodes.names_in(each) for each in given)


def _relative_bounds(control: Control) -> tuple[sp.Expr | None, sp.Expr | None]:
    if control.lower is None:
        return None, sp.S.Zero
    return sp.S.Zero, None if control.upper is None else sp.S.One


def bound_name(state: str, side: str) -> str:
    """Of a state's bound as a constraint. No user's name has a space."""
    return f"{state} {side}"


def _with_bounds_as_constraints(problem: Statement) -> Statement:
    """A floor that no control can break is left out: a polynomial might, where a state rises from
    zero or falls fast."""
    found = problem.replace()
    needless = {(name, "lower") for name in unbreakable_floors(problem, problem.states)}
    found.states = {n: replace(each, lower=None, upper=None) for n, each in problem.states.items()}
    found.constraints = dict(problem.constraints)
    for name, state in problem.states.items():
        for side, sense in (("lower", ">="), ("upper", "<=")):
            if (bound := getattr(state, side)) is not None and (name, side) not in needless:
                key, gap = bound_name(name, side), nodes.symbol(name) - bound
                found.constraints[key] = Constraint(key, gap, sense, state.over)
    return found


def _add_dynamics(draft: Draft) -> None:
    assert isinstance(draft, Collocation)
    draft.add_dynamics()


SCHEME = Scheme("adaptive", 2 * len(STAGES.fractions) - 1, ("ode",), _add_dynamics, ("radau",))


def collocated(problem: Statement, plan: Plan) -> tuple[Collocation, Transcription]:
    draft = Collocation(_with_bounds_as_constraints(problem), plan)
    return draft, completed(draft, SCHEME)
