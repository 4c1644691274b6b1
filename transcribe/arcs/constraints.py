"""Which control holds each active constraint.

A constraint of order k is held by a control that appears in its k-th derivative, or k steps
earlier in a map. So its multiplier is pulled back through the dynamics one state at a time, as the
adjoint would carry it, until it meets a control that is off its bounds. That one absorbs it.
"""

from collections.abc import Iterator, Mapping
from itertools import zip_longest

import numpy as np
from scipy import ndimage

from transcribe.arcs.activity import moving_bounds, multiplier_size, tight
from transcribe.arcs.kinds import INTERIOR
from transcribe.arcs.lagrangian import Lagrangian
from transcribe.arcs.short_runs import SHORTEST_ARC
from transcribe.expressions import nodes
from transcribe.indirect.axes.time import END, SIDE, START, STEP, sided
from transcribe.indirect.derivation.variation import FINAL, INSIDE
from transcribe.solution.field import Field

Weights = dict[str, np.ndarray]  # by costate or multiplier, on the grid
Points = dict[str, np.ndarray]  # by control, true or false at each of its points

# Of a control's gradient. A constraint that never adds this much to it is the barrier's doing.
_FELT = 1e-3
# Of the mean multiplier. Past the first order it can vanish inside an arc, so it is raised to this.
_FAINT = 1e-3
_ROUNDING = 1e-10


def holders(lagrangian: Lagrangian, sides: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each point of each control, the name of the constraint that it holds there, or ""."""
    problem = lagrangian.problem
    owners = [
        owner
        for owner in (*problem.constraints, *problem.states)
        if f"multiplier_{owner}" in lagrangian.duals and not _is_budget(lagrangian, owner)
    ]
    matching = _Matching(lagrangian, sides)
    moving = [name for name, control in problem.controls.items() if "t" in control.over]
    matching.run([o for o in owners if "t" in problem.scope.over[f"multiplier_{o}"]], moving)
    matching.run(owners, [name for name in problem.controls if name not in moving])
    return matching.names


def _is_budget(lagrangian: Lagrangian, owner: str) -> bool:
    """A total or a final value is one condition on a whole path, and holds no arc of it."""
    constraint = lagrangian.problem.constraints.get(owner)
    return bool(
        constraint and "t" not in constraint.over and not nodes.is_local(constraint.expression)
    )


class _Matching:
    def __init__(self, lagrangian: Lagrangian, sides: Mapping[str, np.ndarray]) -> None:
        self.lagrangian, self.sides = lagrangian, sides
        self.problem = lagrangian.problem
        self.free = {name: np.asarray(side == INTERIOR) for name, side in sides.items()}
        self.names = {name: np.full(side.shape, "", object) for name, side in sides.items()}
        self.absorbed: set[str] = set()

    def run(self, owners: list[str], controls: list[str]) -> None:
        """Order by order. Either all the controls vary in time, or none does."""
        controls = [name for name in controls if self.free[name].any()]
        if not controls:
            return
        timeless = "t" not in self.problem.controls[controls[0]].over
        traces = [
            _pulled_back(self.lagrangian, self._start(owner, timeless), timeless)
            for owner in owners
        ]
        for order, level in enumerate(zip_longest(*traces)):
            waiting = {
                owner: weights
                for owner, weights in zip(owners, level, strict=True)
                if weights and not (timeless and order and owner in self.absorbed)
            }
            felt = {
                owner: {name: self._felt(owner, weights, name) for name in controls}
                for owner, weights in waiting.items()
            }
            while felt:  # first the constraint with the least choice
                owner = min(felt, key=lambda each: self._choice(felt[each]))
                self._assign(owner, order, felt.pop(owner), waiting[owner])

    def _start(self, owner: str, timeless: bool) -> Weights:
        lagrangian, problem = self.lagrangian, self.problem
        size = multiplier_size(lagrangian, owner)
        weight = tight(lagrangian, owner) * np.maximum(size, _FAINT * size.mean() or 1e-100)
        for name, sides in self.sides.items():
            if owner in moving_bounds(problem, name):  # the control on that bound holds it
                on_it = 1.0 * (sides == owner.endswith("upper"))
                field = Field(lagrangian.solution.field(name).coordinates, on_it)
                weight = weight * (lagrangian.on_grid(field, name) == 0)
        constraint = problem.constraints.get(owner)
        mixed = constraint and constraint.on_controls(problem.controls)
        if not (mixed or timeless or lagrangian.grid.discrete):
            # A step's control answers for the node at which the step ends, along each cohort.
            end = start = weight[END]
            if ages := lagrangian.grid.crossed(problem.scope.over[f"multiplier_{owner}"]):
                start = ages.joined(end[ages.but_first], end[ages.last])
            weight = np.concatenate([start, end], SIDE)
        return {f"multiplier_{owner}": weight}

    def _felt(self, owner: str, weights: Weights, name: str) -> np.ndarray:
        """The stretches in which the weights reach the control, and somewhere matter to it."""
        lagrangian = self.lagrangian
        force = lagrangian.at_control(lagrangian.pull(weights, name, INSIDE), name)
        reached = force > _ROUNDING * force.max()
        constraint = self.problem.constraints.get(owner)
        if not reached.any() or (constraint and constraint.sense == "=="):
            return reached
        strong = force >= _FELT * lagrangian.gradient_size(name)
        if not force.ndim:
            return strong
        return ndimage.binary_propagation(strong, np.ones((3,) * force.ndim), reached)

    def _choice(self, felt: Points) -> int:
        return sum(bool((points & self.free[name]).any()) for name, points in felt.items())

    def _assign(self, owner: str, order: int, felt: Points, weights: Weights) -> None:
        able = {name: points & self.free[name] for name, points in felt.items()}
        # A control that enters linearly has nothing else to set it, and so it is the one.
        linear = {n: points for n, points in able.items() if self.lagrangian.conditions[n].linear}
        able = {n: p if n in linear else p & ~self._beside(n, linear) for n, p in able.items()}
        for name, points in able.items():
            if not points.any():
                continue
            self.absorbed.add(owner)
            moving = "t" in self.problem.controls[name].over
            if moving:
                self._absorb(points, weights)
            if moving and order and not self.lagrangian.grid.discrete:
                points = _lasting(felt[name]) & (points | self.free[name] & ~felt[name])
            alone = points & ~self._beside(name, able)
            self.names[name][alone | (points & (self.names[name] == ""))] = owner
            self.free[name] = self.free[name] & ~alone

    def _absorb(self, points: np.ndarray, weights: Weights) -> None:
        steps = Field({"t": np.arange(len(points))}, 1.0 * _by_step(points))
        grid = self.lagrangian.grid
        left = grid.time.laid(grid.from_steps(steps) < 0.5)
        for key in weights:
            weights[key] = weights[key] * left

    def _beside(self, name: str, others: Points) -> np.ndarray:
        """Where another of these controls is at the same point, or else at the same time."""
        over, found = self.problem.controls[name].over, np.zeros(self.free[name].shape, bool)
        for other, points in others.items():
            if other == name:
                continue
            if self.problem.controls[other].over == over:
                found |= points
            elif "t" in over:
                found |= _by_step(points).reshape(-1, *[1] * (len(over) - 1))
            else:
                found |= points.any()
        return found


def _by_step(points: np.ndarray) -> np.ndarray:
    return points.reshape(len(points), -1).max(axis=1)


def _lasting(points: np.ndarray) -> np.ndarray:
    """Without the points at which a state only touches its constraint, and with those at which
    it rings about it."""
    along_time = np.ones((SHORTEST_ARC,) + (1,) * (points.ndim - 1))
    points = points | ndimage.binary_closing(points, along_time)
    labels, _ = ndimage.label(points, np.ones((3,) * points.ndim))
    shortest = min(SHORTEST_ARC, len(points))
    long = [box[0].stop - box[0].start >= shortest for box in ndimage.find_objects(labels)]
    return np.array([False, *long])[labels]


def _pulled_back(lagrangian: Lagrangian, weights: Weights, timeless: bool) -> Iterator[Weights]:
    """The weights of each order in turn. What the caller zeroes in them goes no further."""
    problem, grid = lagrangian.problem, lagrangian.grid
    unreached, classes = list(problem.states), problem.axis("class")
    yield weights
    for _ in range(len(problem.states) + (classes.steps if classes else 0)):
        sources = {name: _source(lagrangian, weights, name) for name in unreached}
        sources = {name: source for name, source in sources.items() if source.any()}
        if not sources:
            return
        if timeless:  # such a control acts at every time, or at the start
            sources = {n: s.mean((STEP, SIDE), keepdims=True) for n, s in sources.items()}
        yield (weights := {f"costate_{name}": source for name, source in sources.items()})
        if not grid.discrete:
            unreached = [name for name in unreached if name not in sources]
            yield (weights := {key: _carried(lagrangian, key, w) for key, w in weights.items()})


def _source(lagrangian: Lagrangian, weights: Weights, name: str) -> np.ndarray:
    """About how much the weights would add to this state's costate."""
    grid, state = lagrangian.grid, lagrangian.problem.states[name]
    source = np.zeros(grid.shape(state.over, 2))
    for where in (INSIDE, *((axis, side) for axis in state.without("t") for side in (0, 1))):
        source = source + lagrangian.pull(weights, name, where)
    if grid.discrete:
        last = 0 * source[START][:1] + lagrangian.pull(weights, name, FINAL)[END][-1:]
        return sided(np.concatenate([source[START], last]))
    # Over the time in which the state turns over.
    span, values = grid.step * grid.steps, abs(lagrangian.frame.fields[name]).max()
    speed = lagrangian.size(state.rate - state.mortality * nodes.symbol(name))
    return source * (np.clip(values / speed, grid.step, span) if speed else span)


def _carried(lagrangian: Lagrangian, costate: str, weight: np.ndarray) -> np.ndarray:
    """To where boundary controls act: across space by diffusion, and back to a cohort's birth."""
    state = lagrangian.problem.states[costate.removeprefix("costate_")]
    grid = lagrangian.grid
    weight = weight.mean(tuple(grid.cells[a].dimension for a in state.boundaries), keepdims=True)
    if ages := grid.crossed(state.over):
        weight = weight.copy()
        born = weight[ages.first]
        for age in range(1, weight.shape[ages.dimension]):
            later = weight[ages.part([age])][age if len(weight) > 1 else 0 :]
            born[: len(later)] = np.maximum(born[: len(later)], later)
    return weight
