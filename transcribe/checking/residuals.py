"""How far a direct solution is from each continuous condition, and whether the grid explains it.

A residual that is only discretisation error changes, and falls, when the grid is refined. One
that comes from a wrong condition stays as it is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import ndimage

from transcribe.arcs import SINGULAR, UPPER
from transcribe.checking.continuous_adjoint import ContinuousAdjoint
from transcribe.checking.objective_size import NEGLIGIBLE
from transcribe.expressions import nodes
from transcribe.indirect import Breakdown
from transcribe.indirect.derivation.calculus import terms
from transcribe.indirect.magnitudes import extent, finite_width, norm, stock, within_groups
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field
from transcribe.solution.result import ADAPTIVE, Result

_SLOWEST_ORDER = 0.5  # of a jump that the grid misplaces, in the L2 norm
_SAFETY = 1.5
_BY_A_BOUND = 1000  # beside a bound, IPOPT leaves an error near the root of its tolerance
_MOST_FROM_ROUGHNESS = 0.01  # a larger error needs a second grid to explain it
_ON_A_MESH = 10  # times that root: several times the most that has been seen
_SLIGHT_AT_ZERO = 0.1  # a target that is missed by 1% then shows as an error of 20%


@dataclass(frozen=True, eq=False)
class Residual:
    field: Field  # relative, so that its norm is the error
    floor: float  # what IPOPT's tolerance alone can leave
    inherited: float = 0.0  # an error of its inputs, which another grid may allow for
    against: str = ""  # what it is relative to, where that is not the quantity itself

    @property
    def error(self) -> float:
        return norm(self.field.values)


Measure = Callable[[ContinuousAdjoint], Residual]


def allowance(ours: Residual, other: Residual, ratio: float, order: int, must_fall: bool) -> float:
    """The largest error that the grid explains. `ratio` is the other grid's step over ours."""
    change = norm(ours.field.values - other.field.on(ours.field.coordinates))
    allowed = _SAFETY * change / abs(ratio**_SLOWEST_ORDER - 1)
    if must_fall:
        allowed = min(allowed, 2 * other.error * max(1, ratio ** -(order + 1)))
    return allowed + other.inherited + ours.floor


def _floor(continuous: ContinuousAdjoint) -> float:
    return 100 * continuous.tolerance


def of_costate(state: str, continuous: ContinuousAdjoint) -> Residual:
    solution, adjoint = continuous.solution, continuous.adjoint(state)
    difference = solution.field(f"costate_{state}").values - adjoint.values
    if not continuous.problem.time.discrete and continuous.has_active_path_constraint:
        difference[-1] = 0  # the multiplier's last point mass lies on one side of it or the other
    size = max(norm(adjoint.values), least_costate(state, continuous)) or 1.0
    floor = _floor(continuous) * (1 + 0.1 * _natural_costate(state, continuous) / size)
    floor += min(_roughness(state, continuous) / size, _MOST_FROM_ROUGHNESS)
    floor += _of_mesh(solution)
    against = _all_but_zero("costate", size) if size > norm(adjoint.values) else ""
    return Residual(Field(adjoint.coordinates, difference / size), floor, against=against)


def _of_mesh(solution: Result) -> float:
    """An adapted mesh leaves the root of the objective's error in a costate between its nodes. No
    plain solve shows that."""
    error = solution.accuracy["objective"]
    if solution.scheme != ADAPTIVE or not (error and solution.objective):
        return 0.0
    return min(_ON_A_MESH * math.sqrt(error / abs(solution.objective)), _MOST_FROM_ROUGHNESS)


def _roughness(state: str, continuous: ContinuousAdjoint) -> float:
    """What reading its bounds' multiplier as linear between nodes can put into a costate. A second
    grid cannot show that where the multiplier is not unique, as on a state that rests at 0."""
    time, name = continuous.problem.time, f"multiplier_{state}"
    if time.discrete or name not in continuous.sizeable:
        return 0.0
    return time.step * norm(np.diff(continuous.solution.field(name).values, axis=0))


def least_costate(state: str, continuous: ContinuousAdjoint) -> float:
    """A smaller costate is all but zero, and its error is measured against this."""
    return _slight(continuous) * _natural_costate(state, continuous)


def _natural_costate(state: str, continuous: ContinuousAdjoint) -> float:
    return continuous.objective.size / (stock(continuous.solution, state) or math.inf)


def _slight(continuous: ContinuousAdjoint) -> float:
    """The share of the objective per unit that a smaller costate or gradient is measured against.
    At a zero optimum they are nothing but the grid's error, so the share is larger."""
    at_zero = abs(continuous.solution.objective) <= NEGLIGIBLE * continuous.objective.size
    return _SLIGHT_AT_ZERO if at_zero else NEGLIGIBLE


def _all_but_zero(quantity: str, size: float) -> str:
    return f"; the {quantity} is all but zero, so this is relative to {size:.2g}"


def _ascent(control: str, continuous: ContinuousAdjoint) -> np.ndarray:
    """The gradient, signed to point towards a better objective."""
    gradient = continuous.per_step(continuous.system.controls[control].gradient, control)
    return continuous.system.sign * gradient


def throughout(term: sp.Expr, continuous: ContinuousAdjoint) -> float:
    """The size over all times of a term that is read at the end."""
    at_any_time = term.replace(nodes.Final, lambda operand: operand)
    return norm(np.nan_to_num(continuous.passes[0].frame.value(at_any_time), posinf=0, neginf=0))


class ControlSizes:
    """What a control and its gradient are measured against, in each group."""

    def __init__(self, control: str, continuous: ContinuousAdjoint) -> None:
        condition, problem = continuous.system.controls[control], continuous.problem
        self._control, self._continuous = control, continuous
        self._in_group = within_groups(control, problem)

        def size(expression: sp.Expr) -> np.ndarray:
            if control == problem.free_end:  # at the end, each term of the Hamiltonian may vanish
                return np.array(throughout(expression, continuous))
            values = continuous.per_step(expression, control)
            return np.sqrt(np.mean(values**2, **self._in_group))

        self._terms = sum(map(size, terms(condition.gradient, problem)), size(sp.S.Zero))
        bend = size(condition.curvature) if self._terms.size > 1 else 0 * self._terms
        self._bend = np.nan_to_num(bend, posinf=0)  # the gradient's own slope in the control

    def of_control(self, values: np.ndarray) -> np.ndarray:
        """Its largest value. That may be only the barrier's residue, so it is raised towards the
        other groups', as far as it would then matter no more than they do."""
        own = np.max(abs(values), **self._in_group)
        if own.size == 1:
            return own
        stake = np.mean(self._terms * own)
        with np.errstate(all="ignore"):
            telling = np.fmin(stake / self._terms, np.sqrt(stake / self._bend))
        return np.maximum(own, np.fmin(telling, own.max()))

    def of_gradient(self) -> np.ndarray:
        """That of its terms, since they cancel at an optimum."""
        continuous, bend = self._continuous, self._bend
        arcs = continuous.arcs[self._control]
        width = np.max(finite_width(*arcs.bounds), **self._in_group)
        reach = np.maximum(self.of_control(arcs.values), width)
        amount = np.where(reach > 0, reach, np.inf) * extent(continuous.solution, arcs.control)
        least = 10 * _slight(continuous) * continuous.objective.size / amount
        # A small group is all but zero beside the objective, but not beside its own cost.
        size = np.maximum(self._terms, np.where(bend > 0, np.minimum(least, bend * reach), least))
        return np.where(size > 0, size, 1.0)


def unmet(
    ascent: np.ndarray, control: np.ndarray, bounds: tuple[np.ndarray, np.ndarray], size: np.ndarray
) -> np.ndarray:
    """The part of a relative gradient that no bound accounts for. `size` is the control's."""
    lower, upper = bounds
    size = np.maximum(size, 1e-2 * finite_width(lower, upper)) + 1e-300
    return np.clip(ascent, (lower - control) / size, (upper - control) / size)


def _by_step_length(values: np.ndarray, control: str, problem: Statement) -> np.ndarray:
    """Weighted so that their root mean square is that over time, however uneven the steps."""
    time = problem.time
    if not time.nodes or "t" not in problem.controls[control].over:
        return values
    return (values.T * np.sqrt(np.diff(time.edges) / time.step)).T


def of_switching(control: str, continuous: ContinuousAdjoint) -> Residual:
    arcs, ascent = continuous.arcs[control], _ascent(control, continuous)
    sizes = ControlSizes(control, continuous)
    typical = sizes.of_control(arcs.values)
    values = unmet(ascent / sizes.of_gradient(), arcs.values, arcs.bounds, typical)
    values = _by_step_length(values, control, continuous.problem)
    # At a lone switch the residual can be small by luck, so the costates' error is allowed too.
    inherited = max(of_costate(state, continuous).error for state in continuous.problem.states)
    return Residual(
        Field(arcs.control.coordinates, values), _BY_A_BOUND * _floor(continuous), inherited
    )


def undecided(control: str, continuous: ContinuousAdjoint) -> np.ndarray:
    """Where a bang-bang rule says nothing: at a switch, and where the switching function is 0."""
    arcs = continuous.arcs[control]
    if not arcs.linear:
        return np.zeros(arcs.points.shape, bool)
    ascent, size = _ascent(control, continuous), ControlSizes(control, continuous).of_gradient()
    ties = (
        (arcs.points > UPPER)
        | (arcs.kinds > UPPER)
        | (abs(ascent) <= 100 * _floor(continuous) * size)
    )
    ties |= (arcs.points == UPPER) != (ascent > 0)  # the grid's doing, and judged by of_switching
    if continuous.integration.is_ode:
        # Near a singular arc, the march's error can turn its sign within a step.
        gradient = continuous.system.controls[control].gradient
        positive = continuous.per_step(nodes.Less(0, gradient), control)
        ties |= ~(np.isclose(positive, 0) | np.isclose(positive, 1))
    near = _near(control, continuous, 3)
    if max(near, default=1) == 1:
        return ties
    kinds = (
        extreme(arcs.kinds, near) for extreme in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    return ndimage.maximum_filter(ties | np.not_equal(*kinds), near)


def _near(control: str, continuous: ContinuousAdjoint, width: int) -> tuple[int, ...]:
    problem = continuous.problem
    return problem.neighbourhood(problem.controls[control].over, width)


def of_characterization(control: str, continuous: ContinuousAdjoint) -> Residual:
    arcs, condition = continuous.arcs[control], continuous.system.controls[control]
    formula, values = continuous.per_step(condition.written, control), arcs.values
    if continuous.integration.is_ode:  # its singular arcs are judged apart
        formula = np.where(arcs.kinds == SINGULAR, values, formula)
    if not np.isfinite(formula).all():
        raise Breakdown("it is NaN or infinite along the solution.")
    due = values
    if condition.formula is not None:
        # Against the derived formula on the same fields, the grid's error drops out.
        concave = continuous.system.sign * continuous.per_step(condition.curvature, control) < 0
        due = np.where(concave, continuous.per_step(condition.formula, control), values)
    difference = formula - due
    if arcs.linear:
        on_arc = _gives_no_bound(control, continuous) & _eroded(
            arcs.kinds == SINGULAR, control, continuous
        )
        difference = np.where(undecided(control, continuous) & ~on_arc, 0, difference)
    difference = _by_step_length(difference, control, continuous.problem)
    size = max(norm(values), norm(formula), 1e-3 * finite_width(*arcs.bounds).max()) or 1.0
    return Residual(
        Field(arcs.control.coordinates, difference / size), _BY_A_BOUND * _floor(continuous)
    )


def _gives_no_bound(control: str, continuous: ContinuousAdjoint) -> np.ndarray:
    written, bounds = (
        continuous.system.controls[control].written,
        continuous.problem.controls[control],
    )
    inside = sp.S.One if bounds.lower is None else nodes.Less(bounds.lower, written)
    inside *= sp.S.One if bounds.upper is None else nodes.Less(written, bounds.upper)
    return continuous.per_step(inside, control) > 0.999


def _eroded(region: np.ndarray, control: str, continuous: ContinuousAdjoint) -> np.ndarray:
    """Without the cells by its junctions, where the direct control rings."""
    return ndimage.minimum_filter(region, _near(control, continuous, 7)) if region.ndim else region


def where(field: Field, broken: np.ndarray, problem: Statement) -> str:
    """The stretches of the first axis, and the span of the others, in which a condition fails."""
    if not broken.ndim:
        return "its one value"
    parts = []
    for dimension, (axis, points) in enumerate(field.coordinates.items()):
        hit = np.moveaxis(broken, dimension, 0).reshape(len(points), -1).any(axis=1)
        if (span := problem.axes[axis]).labels:
            named = [span.written(point) for point in points[hit]]
            parts.append(f"{axis} = {' or '.join(named[:3])}{' or others' * (len(named) > 3)}")
            continue
        runs = [run for (run,) in ndimage.find_objects(ndimage.label(hit)[0])]
        if len(runs) > 3:
            runs = [slice(runs[0].start, runs[-1].stop)]
        spans = " and ".join(f"[{points[r.start]:.4g}, {points[r.stop - 1]:.4g}]" for r in runs)
        parts.append(f"{axis} in {spans}")
    return ", ".join(parts)
