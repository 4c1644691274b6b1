"""Where a control is on a bound.

An interior-point method never reaches one. It leaves distance*multiplier = μ at every point, so a
bound is active where the multiplier is the larger of the two, each against its own size. Without
strict complementarity both are near √μ. Then the curvature decides: the bound is active if a
Newton step of multiplier/curvature, which removes the barrier, would go most of the way to it.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import ndimage

from transcribe.arcs.activity import moving_bounds, tight
from transcribe.arcs.kinds import INTERIOR, LOWER, UPPER
from transcribe.arcs.lagrangian import Lagrangian, typical
from transcribe.expressions import nodes
from transcribe.expressions.evaluation import evaluate
from transcribe.indirect.magnitudes import extent
from transcribe.problem.parts import State
from transcribe.solution.field import Field

_ROUNDING = 1e-12  # of the control's size: nearer than this, it needs no multiplier
_FARTHEST = 1e-2  # of the control's range: farther than this, no multiplier puts it on a bound
_UNCLEAR = 1e3  # a multiplier and a distance within this factor of each other are both near √μ
_MOST_OF_THE_WAY = 0.85  # with less, enough of the distance is the control's own
_FEW = 10  # times: what other controls' residue may add to this one's
_UNNOTICED = 1e-5  # of an equation's size: a change that the solver could not tell from none


@dataclass(frozen=True, eq=False)
class Bounds:
    lower: np.ndarray  # infinite where there is none
    upper: np.ndarray
    sides: np.ndarray  # LOWER, UPPER, or INTERIOR where the control is on neither
    multiplier: np.ndarray  # its size


def bounds_of(lagrangian: Lagrangian, name: str) -> Bounds:
    values = lagrangian.solution.field(name).values
    lower, upper = _given(lagrangian, name, "lower"), _given(lagrangian, name, "upper")
    sides, multiplier = np.full(values.shape, INTERIOR), np.zeros(values.shape)
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        multiplier = abs(lagrangian.solution.field(f"multiplier_{name}").values)
        nearer = np.where(values - lower <= upper - values, LOWER, UPPER)
        bound = np.where(nearer == LOWER, lower, upper)
        sides = np.where(_active(lagrangian, name, bound, upper - lower, multiplier), nearer, sides)
    ends = [lower, upper]
    for side, key in enumerate((f"{name}_lower", f"{name}_upper")):
        if key in moving_bounds(lagrangian.problem, name):
            held = lagrangian.at_control(1.0 * tight(lagrangian, key), name) > 0.5
            ends[side] = np.where(held, values, ends[side])
            sides = np.where(held & (sides == INTERIOR), side, sides)
    return Bounds(ends[LOWER], ends[UPPER], sides, multiplier)


def _given(lagrangian: Lagrangian, name: str, side: str) -> np.ndarray:
    problem, control = lagrangian.problem, lagrangian.solution.field(name)
    bound, over = getattr(problem.controls[name], side), tuple(control.coordinates)
    if bound is None:
        return np.full(control.values.shape, -np.inf if side == "lower" else np.inf)
    if not nodes.is_local(bound):
        return lagrangian.at_control(lagrangian.frame.value(bound), name)
    points = dict(zip(over, np.ix_(*control.coordinates.values()), strict=True))
    values = evaluate(bound, problem.parameters | points, problem.tables)
    return np.broadcast_to(values, control.values.shape)


def _active(
    lagrangian: Lagrangian, name: str, bound: np.ndarray, width: np.ndarray, multiplier: np.ndarray
) -> np.ndarray:
    control, condition = lagrangian.solution.field(name), lagrangian.conditions[name]
    distance, reach = abs(control.values - bound), lagrangian.reach(name)
    if _is_all_residue(lagrangian, name, bound, multiplier):
        return distance <= _FARTHEST * width
    size = np.minimum(width, max(reach, typical(control.values)))
    if condition.linear:
        near = distance <= _FARTHEST * size
        ratio = multiplier * size / (distance * lagrangian.gradient_size(name))
        active = _by_stretches(ratio, near & (ratio > 1 / _UNCLEAR) & (ratio < _UNCLEAR)) >= 1
    else:
        span = max(reach * lagrangian.problem.axes["t"].steps, abs(control.values).max())
        near = distance <= _FARTHEST * np.minimum(width, span)
        halfway = np.where(near, (control.values + bound) / 2, control.values)
        moved = {name: lagrangian.on_grid(Field(control.coordinates, halfway), name)}
        curvature = lagrangian.at_control(
            abs(lagrangian.moved(moved).value(condition.curvature)), name
        )
        active = multiplier >= _MOST_OF_THE_WAY * curvature * distance
        # A slight curvature says little: the control may be all but singular.
        active &= _UNCLEAR * multiplier * size >= distance * lagrangian.gradient_terms(name)
    return (distance <= _ROUNDING * size) | (near & active)


def _by_stretches(values: np.ndarray, unclear: np.ndarray) -> np.ndarray:
    """With each connected stretch of unclear values replaced by its median."""
    if not values.ndim or not unclear.any():
        return values
    labels, count = ndimage.label(unclear)
    medians = ndimage.median(values, labels, np.arange(1, count + 1))
    return np.where(unclear, medians[labels - 1], values)


def _is_all_residue(
    lagrangian: Lagrangian, name: str, bound: np.ndarray, multiplier: np.ndarray
) -> bool:
    """A control that stays on its bound has no size, nor has a state that it alone would raise
    from zero. So both are removed, to see whether anything but the barrier would notice."""
    problem, solution, frame = lagrangian.problem, lagrangian.solution, lagrangian.frame
    control = solution.field(name)
    if not np.isfinite(bound).all():
        return False
    removed = {name: lagrangian.on_grid(Field(control.coordinates, bound), name)}
    for _ in problem.states:
        for key, state in problem.states.items():
            fed = any(removed.keys() & nodes.names_in(part) for part in _parts(state))
            if fed and state.initial == 0 and state.final is None:
                removed[key] = 0 * frame.fields[key]
    without, time = lagrangian.moved(removed), problem.axes["t"]
    barrier = (multiplier * abs(control.values - bound)).mean() * extent(solution, control)
    allowed = [(problem.objective, _FEW * barrier)]
    for constraint in problem.constraints.values():
        allowed.append((constraint.expression, _UNNOTICED * lagrangian.size(constraint.expression)))
    for key, state in problem.states.items():
        size = abs(frame.fields[key]).max() / (1 if time.discrete else time.end - time.start)
        if key not in removed:
            allowed += [(part, _UNNOTICED * size) for part in _parts(state)]
        elif any(abs(without.value(part)).max() > _FEW * size for part in _parts(state)):
            return False  # the control was holding it at zero
    return all(abs(without.value(e) - frame.value(e)).max() <= most for e, most in allowed)


def _parts(state: State) -> list[sp.Expr]:
    rate = state.rate - state.mortality * nodes.symbol(state.name)
    ends = (end.expression for pair in state.boundaries.values() for end in pair)
    parts = (state.initial, rate, state.next, state.birth, *ends)
    return [part for part in parts if part is not None]
