"""Whether a stationary point is a strict local optimum, flat in some direction, or a saddle."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.nlp.curvature import probing
from transcribe.nlp.curvature.faces import Cone, Face
from transcribe.nlp.curvature.probing import Move
from transcribe.nlp.curvature.spectrum import Spectrum, spectrum
from transcribe.nlp.curvature.stationary import Stationary, stationary
from transcribe.nlp.curvature.tangents import Undecided, noise, stable_tangents
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.scaling import Point, choose_scales

_MOST_FACES = 4  # for each sign of a direction, before all weak bounds are held
_MOST_FACES_OF_LARGE = 1  # where each takes a Lanczos iteration
_ROUGHNESS = 1e-3  # of the preferred direction: enough for it to have a part in every eigenvector


@dataclass(frozen=True, eq=False)
class Curvature:
    kind: str  # strict, flat or saddle
    method: str  # dense, Lanczos or simplex; or none, where no direction is left to look at
    directions: int | None  # that the strong bounds and limits leave, if they were counted
    least: float | None = None  # eigenvalue, in decisions that are scaled to a diagonal near 1
    steps: int = 0  # of Lanczos' method
    one_sided: bool = False  # it is strict only because weak bounds bar some directions
    direction: np.ndarray | None = None  # that was found: each variable's change, over its size
    move: Move | None = None  # along it
    nullity: int = 0
    complete: bool = True  # all null directions were counted
    rest_judged: bool = True  # beside null directions, negative ones were ruled out
    idle: np.ndarray | None = None  # variables that have no effect at all


def curvature(program: Program, structure: Structure, point: Point, tolerance: float) -> Curvature:
    """At a point that is stationary to the solver's tolerance. Raises Undecided."""
    scales = choose_scales(program, structure, point, settled=True)
    try:
        with np.errstate(all="ignore"):
            tangents = stable_tangents(program, structure, point, scales)
            return _classified(stationary(tangents, point, scales, tolerance))
    except (Stuck, np.linalg.LinAlgError):
        raise Undecided("the linearised model is singular at the solution") from None


def _classified(at: Stationary) -> Curvature:
    if not at.hessian.size:
        return Curvature("strict", "none", 0)
    cone = Cone(at)
    face = cone.face()
    if at.point.evaluator.linear:
        return _linear(cone)
    idle = _idle(face)
    rest = replace(face, moving=~idle) if idle.any() else face
    if not rest.dimension:
        found = Curvature("strict", "none", face.dimension)
        return _flat(face, found, idle, np.empty((len(idle), 0))) if idle.any() else found
    least = spectrum(rest)
    directions = None if face.relaxed else face.dimension
    found = Curvature("strict", least.method, directions, float(least.least), least.steps)
    if face.relaxed and (least.negative.size or least.null.size):
        raise Undecided(
            f"the curvature depends on {cone.strong.sum()} active constraints, too many to follow"
        )
    if least.negative.size:
        return _saddle(rest, least, found)
    if least.null.size or idle.any():
        found = replace(found, complete=least.counted and least.settled, rest_judged=least.settled)
        return _flat(face, found, idle, least.null)
    if not least.settled:
        raise Undecided(
            f"{least.steps} Lanczos steps found no direction that improves the objective, but "
            "could not rule one out. On a coarser grid all directions are looked at"
        )
    return found


def _idle(face: Face) -> np.ndarray:
    """The free decisions that act neither on the objective nor on an active limit."""
    cone, hessian = face.cone, face.cone.hessian
    idle = cone.at.idle[hessian.free]
    if idle.any():
        active = cone.strong | cone.weak
        idle &= hessian.pulled_back(cone.partials.T @ (active * noise(len(active)))) == 0
    return idle


def _linear(cone: Cone) -> Curvature:
    """With no curvature, every direction of the cone is a tie."""
    vector = cone.linear_ray()
    if vector is None:
        return Curvature("strict", "simplex", 0)
    face = Face(cone, np.ones(len(vector), bool), np.empty(0, int), relaxed=True)
    idle, found = _idle(face), Curvature("flat", "simplex", None, 0.0, complete=False)
    return _probed(face, replace(found, nullity=max(1, int(idle.sum()))), idle, vector)


def _preferred(cone: Cone) -> np.ndarray:
    """Among equal directions, a smooth one that leads away from the bounds is easiest to tell."""
    size = cone.hessian.size
    inward = np.where(cone.sides > 0, -1, 1) * np.linspace(1, 1 / 2, size)
    return (inward + _ROUGHNESS * noise(size)) * cone.sizes / cone.hessian.units


def _flat(face: Face, found: Curvature, idle: np.ndarray, null: np.ndarray) -> Curvature:
    """Or else strict, if no null direction lies in the cone."""
    cone, preferred = face.cone, _preferred(face.cone)
    vector = null @ (null.T @ preferred)
    if null.size and cone.passed(change := cone.hessian.lifted(vector)).any():
        if not cone.passed(-change).any():
            vector = -vector
        elif (shares := cone.ray_among(cone.hessian.lifted(null))) is not None:
            vector = null @ shares
        elif found.complete or idle.any():
            vector, null = 0 * vector, null[:, :0]
        else:
            raise Undecided("a direction of no curvature breaks a bound, and others may not")
    if not null.size and not idle.any():
        return replace(found, one_sided=True)
    if null.size:
        vector /= cone.reach(cone.hessian.lifted(vector))
    found = replace(found, kind="flat", least=0.0, nullity=int(idle.sum()) + null.shape[1])
    return _probed(face, found, idle, vector + idle * preferred)


def _probed(face: Face, found: Curvature, idle: np.ndarray, vector: np.ndarray) -> Curvature:
    """With no curvature, terms of higher order may still improve the objective."""
    at, hessian = face.cone.at, face.cone.hessian
    moves = probing.beyond_second_order(face, vector)
    best = max(moves, key=lambda move: move.gain, default=None)
    if best and best.gain > 0:
        return _improved(at, found, best)
    variables = np.zeros(hessian.tangents.program.size, bool)
    variables[hessian.variables] = idle & bool(not best or not best.gain)
    direction = hessian.lifted(vector) / at.scales.variables
    return replace(found, direction=direction, move=best, idle=variables)


def _improved(at: Stationary, found: Curvature, move: Move) -> Curvature:
    direction = (move.x - at.point.x) / at.scales.variables
    return replace(found, kind="saddle", direction=direction, move=move, nullity=0)


def _saddle(span: Face, least: Spectrum, found: Curvature) -> Curvature:
    """The least curvature on a cone is NP-hard to find. So the weak bounds that a direction breaks
    are held, and the search goes on in that face."""
    cone, feasible = span.cone, False
    preferred = _preferred(cone)
    first = least.negative @ (least.negative.T @ preferred)
    rounds = _MOST_FACES if least.method == "dense" else _MOST_FACES_OF_LARGE
    for vector in (first, -first):
        face, held = span, np.zeros(cone.outward.shape[0], bool)
        for left in reversed(range(rounds + 2)):
            change = cone.hessian.lifted(vector)
            if not (broken := cone.passed(change) & ~held).any():
                feasible = True
                if move := probing.descent(face, vector):
                    return _improved(cone.at, found, move)
                break
            held |= broken | (left == 1)
            face = cone.face(held)
            if face.relaxed or not face.dimension or not (down := spectrum(face).negative).size:
                break
            vector = down @ (down.T @ vector)
    raise Undecided(
        "the curvature has the wrong sign in some direction, but "
        + (
            "a step along it does not improve the objective"
            if feasible
            else "those that were found break a bound whose multiplier is zero"
        )
    )
