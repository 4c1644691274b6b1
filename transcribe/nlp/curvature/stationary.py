"""A solver's answer without its residue, and how far that residue could change the curvature.

The curvature along a valley, or through a multiplier that should be zero, is as large as the
residue and no more. So the point is moved nearer to the exact one, and what that does to the
Hessian is the measure of its error.
"""

from dataclasses import dataclass

import numpy as np

from transcribe.nlp.curvature import activity
from transcribe.nlp.curvature.activity import Activity, terms_at
from transcribe.nlp.curvature.hessians import ReducedHessian, bendings, entries_at
from transcribe.nlp.curvature.tangents import Tangents, Undecided, noise
from transcribe.nlp.scaling import Point, Scales

_LEFT = 1e-6  # of the distance to an active bound: on the bound itself a root has no slope
_GONE = 1e-3  # of a stake: with less left after the correction, it was all residue
_KRYLOV_STEPS = 3  # enough for the size of a Newton step, which is all that is asked
_DAMPING = 1e-3  # a scaled curvature, below which a slope does not drive that step
_CANCELLED = 1e-8  # of an entry: what is left of terms that cancel, at the solver's tolerance
_SAFETY = 2  # on an entry's change, as a Newton step at an inflection goes only half the way


@dataclass(frozen=True, eq=False)
class Stationary:
    tangents: Tangents  # linearised at the point
    point: Point
    scales: Scales
    tolerance: float
    prices: np.ndarray  # of the limits: zero but at the strong ones
    limits: Activity
    bounds: Activity
    idle: np.ndarray  # decisions with no part in the Lagrangian's slope or curvature
    stakes: np.ndarray  # of each decision in the objective
    hessian: ReducedHessian  # in the decisions that no strong bound holds
    errors: np.ndarray  # of its entries
    correction: np.ndarray  # the Newton step that was taken, in the same decisions


def stationary(tangents: Tangents, given: Point, scales: Scales, tolerance: float) -> Stationary:
    """The tangents must be linearised at the given point. Raises Stuck and Undecided."""
    which, sizes = tangents.decisions, scales.variables[tangents.decisions]
    limits = activity.of_limits(tangents, given, scales, tolerance)
    prices = activity.prices_at(tangents, given)
    first, before = tangents.priced(given, prices * (limits.sides != 0)), entries_at(given)
    bent = bendings(tangents, before, scales.variables)
    bounds = activity.of_bounds(tangents, first, scales, bent, tolerance)
    terms = terms_at(given)[which]
    weights = _weights(bent, terms, sizes, scales.objective)
    finite = np.nan_to_num(before, posinf=0, neginf=0)
    step = _newton_step(ReducedHessian(tangents, finite, ~bounds.strong, weights), first, sizes)
    point = _moved(tangents, first, step, bounds)
    tangents.linear.factorise(point.jacobian)
    point = tangents.priced(point, prices := prices * limits.strong)

    after = entries_at(point)
    stakes = terms_at(point)[which] + bendings(tangents, after, scales.variables) * sizes
    idle = stakes <= _GONE * (terms + bent * sizes)
    lasting = (point.slope / first.slope)[which] > 1 / _SAFETY
    fixed = tangents.program.lower[which] == tangents.program.upper[which]
    bounds = Activity(bounds.sides, (bounds.strong & lasting & ~idle) | fixed)

    mobile = tangents.forward(sizes * noise(len(sizes)) * ~bounds.strong) != 0
    pattern = point.evaluator.hessian_pattern
    before, after = (
        np.where(mobile[pattern.rows] & mobile[pattern.columns], each, 0)
        for each in (before, after)
    )
    errors = _CANCELLED * np.abs(after) + _SAFETY * np.abs(after - before)
    if not np.isfinite(errors).all():
        raise Undecided("the second derivatives are not finite at the solution")
    # An entry that is all error weighs so much that its decision shows no curvature.
    weights = np.maximum(
        weights, bendings(tangents, _SAFETY * np.abs(after - before), scales.variables) / _GONE**2
    )
    hessian = ReducedHessian(tangents, after, ~bounds.strong, weights)
    correction = step[hessian.free] / hessian.units
    found = prices, limits, bounds, idle, stakes * sizes, hessian, errors, correction
    return Stationary(tangents, point, scales, tolerance, *found)


def _weights(bent: np.ndarray, terms: np.ndarray, sizes: np.ndarray, usual: float) -> np.ndarray:
    """A decision that enters linearly, or not at all, has no curvature to be scaled by."""
    return np.where(bent > 0, bent, np.where(terms > 0, terms, usual / sizes) / sizes)


def _newton_step(hessian: ReducedHessian, point: Point, sizes: np.ndarray) -> np.ndarray:
    """Of the decisions, with the prices held: the least residual in a small Krylov space."""
    step, slope = np.zeros(len(sizes)), hessian.units * point.slope[hessian.variables]
    if not slope.any() or not hessian.entries.any():
        return step
    basis, images = np.empty((hessian.size, 0)), [slope]
    for _ in range(min(_KRYLOV_STEPS, hessian.size)):
        basis = np.linalg.qr(np.column_stack([basis, images[-1]]))[0]
        images.append(hessian.times(basis[:, -1]))
    matrix = np.vstack([np.column_stack(images[1:]), _DAMPING * np.eye(basis.shape[1])])
    if np.isfinite(matrix).all():
        shares = np.linalg.lstsq(matrix, np.append(-slope, np.zeros(basis.shape[1])))[0]
        step[hessian.free] = hessian.units * (basis @ shares)
    return step * (np.abs(step) <= sizes)


def _moved(tangents: Tangents, point: Point, step: np.ndarray, bounds: Activity) -> Point:
    """By the step, onto the strong bounds, and back to the defining rows."""
    program, which = tangents.program, tangents.decisions
    below, above = ((end - point.x)[which] * (1 - _LEFT) for end in (program.lower, program.upper))
    ends = np.where(bounds.sides > 0, above, np.where(bounds.sides < 0, below, 0))
    x = point.x + tangents.forward(np.where(bounds.strong, ends, np.clip(step, below, above)))
    x += tangents.restoration(point.evaluator.constraints(x))
    moved = Point(point.evaluator, x, point.multipliers)
    return moved if moved.is_finite else point
