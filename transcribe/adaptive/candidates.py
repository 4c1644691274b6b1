"""The optimum on one mesh, from the curves of another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transcribe import deadline
from transcribe.adaptive.mesh import Mesh
from transcribe.adaptive.tries import TRIES
from transcribe.algebra.arrays import Array
from transcribe.direct.layout import Layout
from transcribe.direct.trajectory import Trajectory
from transcribe.nlp.driver import Driver
from transcribe.nlp.evaluator import Evaluator
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaled import Progress
from transcribe.nlp.scaling import Point, Scales, choose_scales, with_rows_to_match
from transcribe.problem.statement import Statement
from transcribe.schemes import collocation, polynomials
from transcribe.schemes.collocation import COEFFICIENTS, CONTROL_POINTS, STAGES, Collocation
from transcribe.schemes.polynomials import Piecewise
from transcribe.solution.field import Field

_FIT = polynomials.gauss(4 * COEFFICIENTS)  # enough points to average a control's ringing away
_MOST_WORK = 100_000_000  # nonzeros of the Jacobian, times iterations: about two minutes
_LEAST_SHARE = 1e-10  # of a state's scale; less is the rounding of a plain solve
_BELOW_ZERO = 1e-7  # of a state's size: room for a polynomial that rises from zero
_VANISHED, _FAR = 2 * collocation.SHORTEST, 0.99
_MOST_SOLVES = 6  # beside one for each knot


@dataclass(frozen=True, eq=False)
class Curves:
    """The states and the controls, on no mesh in particular."""

    paths: Mapping[str, Piecewise]
    constants: Mapping[str, np.ndarray]  # controls that do not vary in time

    @classmethod
    def of_fields(cls, fields: Mapping[str, Field], problem: Statement) -> "Curves":
        """Of a plain solution, or of what a failed solve left."""
        found = {n: fields.get(n) or fields[f"last_iterate_{n}"] for n in problem.unknowns}
        edges, paths = found[next(iter(problem.states))].coordinates["t"], {}
        for name, field in found.items():
            if "t" in field.coordinates:
                values = field.values.reshape(len(field.values), 1, -1)
                if name in problem.states:
                    values = np.concatenate([values[:-1], values[1:]], axis=1)
                paths[name] = Piecewise(edges, np.arange(values.shape[1], dtype=float), values)
        return cls(paths, {n: field.values for n, field in found.items() if n not in paths})


@dataclass(frozen=True, eq=False)
class Candidate:
    mesh: Mesh  # with its knots where the solve has put them
    draft: Collocation
    layout: Layout
    structure: Structure
    trajectory: Trajectory
    start: Point
    is_loose: bool  # in IPOPT's tolerance, which may then leave a knot wherever it was

    @property
    def program(self) -> Program:
        return self.trajectory.program

    @property
    def point(self) -> Point:
        return self.trajectory.point

    @property
    def objective(self) -> float:
        return self.trajectory.objective

    @property
    def is_restrained(self) -> bool:
        """Whether a knot has gone as far as one solve lets it."""
        block = self.layout.blueprint.variables.get("knots")
        return bool(block and abs(self.point.x[block.span] - 1).max() > _FAR * collocation.REACH)

    def departure_of(self, curves: Curves) -> np.ndarray:
        """From its variables, at the same times."""
        x = _laid(curves, self.draft, self.program, self.mesh.edges)
        if knots := self.layout.blueprint.variables.get("knots"):
            x[knots.span] = self.point.x[knots.span]
        return _with_auxiliaries(x, self.layout, self.program, self.point.evaluator) - self.point.x

    def values(self, array: Array, shape: tuple[int, ...]) -> np.ndarray:
        """Of an array with equally many points in each step: by step, point and series."""
        values = np.broadcast_to(array.evaluate(self.point.x.__getitem__), shape)
        return values.reshape(self.mesh.steps, len(values) // self.mesh.steps, -1)

    @cached_property
    def curves(self) -> Curves:
        draft, edges, paths = self.draft, self.mesh.edges, {}
        for name in draft.states:
            stages = [self.values(each, each.shape) for each in draft.within_steps(name).values()]
            paths[name] = Piecewise(edges, collocation.STATE_FRACTIONS, np.concatenate(stages, 1))
        for name in draft.lasting:
            values = self.values(draft.control_site.fields[name], draft.controls[name].shape)
            paths[name] = Piecewise(edges, CONTROL_POINTS.fractions, values)
        others = (name for name in draft.controls if name not in paths)
        return Curves(paths, {name: self.point.x[draft.controls[name].values] for name in others})

    def curvature(self, control: str) -> np.ndarray:
        """By step and series: the Hamiltonian's in the control's polynomial, if it is convex."""
        array, basis = (
            self.draft.controls[control],
            polynomials.bernstein(COEFFICIENTS, STAGES.fractions),
        )
        diagonal = self._diagonal[array.values].reshape(self.mesh.steps, COEFFICIENTS, -1)
        mean = diagonal.sum(axis=1) / (STAGES.weights @ basis**2).sum()
        return np.nan_to_num(mean / np.diff(self.mesh.edges)[:, None], posinf=0).clip(0)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.point.evaluator.curvature(self.point.x, self.point.multipliers)

    def switching(self, control: str) -> Piecewise:
        """The density of the Lagrangian's slope in the control's polynomial."""
        return density_of(self.point.slope[self.draft.controls[control].values], self.mesh.edges)


def density_of(moments: np.ndarray, edges: np.ndarray) -> Piecewise:
    """The cubics that have these integrals against the Bernstein polynomials of each step."""
    basis = polynomials.bernstein(COEFFICIENTS, CONTROL_POINTS.fractions)
    moments = moments.reshape(len(edges) - 1, COEFFICIENTS, -1)
    values = np.linalg.inv(basis.T * CONTROL_POINTS.weights) @ moments
    return Piecewise(edges, CONTROL_POINTS.fractions, values / np.diff(edges)[:, None, None])


class Unsolved(Exception):
    """IPOPT found no optimum on a mesh."""


@dataclass(eq=False)
class Solver:
    problem: Statement  # on unit time
    route: Route
    progress: Progress | None
    iterations: int = 0
    work_left: int = _MOST_WORK
    is_strict: bool = False  # a looser tolerance would not serve

    @property
    def is_spent(self) -> bool:
        return self.work_left <= 0

    def limit_to(self, work: int) -> None:
        self.work_left = min(self.work_left, work)

    def settled(self, mesh: Mesh, curves: Curves, *, travels: bool) -> Candidate:
        """The optimum once arcs that vanish are gone. If it `travels`, a knot that is restrained
        gets more solves."""
        for _ in range(_MOST_SOLVES + len(mesh.knots)):
            found = self.solve(mesh, curves)
            vanished = np.diff(found.mesh.edges) < _VANISHED * np.diff(mesh.edges)
            if not (travels if found.is_restrained else vanished.any()):
                break
            mesh, curves = found.mesh.without(vanished), found.curves
        return found

    def solve(self, mesh: Mesh, curves: Curves) -> Candidate:
        deadline.check()
        draft, transcription = collocation.collocated(self.problem.on_mesh(mesh.edges), mesh.plan())
        layout = Layout(draft.blueprint)
        program = layout.read()
        structure, evaluator = layout.structure(program), Evaluator(program)
        x = _laid(curves, draft, program, draft.time.edges)
        x = _with_auxiliaries(x, layout, program, evaluator)
        x = _above_floors(x, self.problem, draft, program)
        start = Point(evaluator, x, np.zeros(program.rows))
        if not start.is_finite:
            raise Unsolved
        scales = _scales(draft, program, structure, start)
        for attempt in TRIES[: 1 if self.is_strict else None]:
            route = replace(self.route, options=attempt.options(self.route))
            driver = Driver(program, structure, route, self.progress, patience=attempt.iterations)
            outcome = driver.solve(start, scales)
            self.iterations += outcome.iterations
            self.work_left -= (outcome.iterations + 1) * len(evaluator.jacobian_pattern.rows)
            if outcome.status == "optimal":
                break
            deadline.check()
        else:
            raise Unsolved
        edges = mesh.edges + (draft.edges_at(outcome.point.x) - draft.time.edges)
        trajectory = Trajectory(transcription, program, outcome.point)
        mesh, is_loose = replace(mesh, edges=edges), attempt.looser > 1
        return Candidate(mesh, draft, layout, structure, trajectory, start, is_loose)


def _laid(curves: Curves, draft: Collocation, program: Program, edges: np.ndarray) -> np.ndarray:
    x = program.start.copy()

    def put(array: Array, values: np.ndarray) -> None:
        x[array.values] = values.reshape(array.shape)

    for name, stages in draft.stages.items():
        path, leaving = curves.paths[name], draft.leaving[name]
        put(leaving, path.at(edges + draft.time.step * 1e-12, after=True))
        put(stages, path.at(np.append(edges[0], polynomials.spaced(edges, STAGES.fractions))))
    basis = polynomials.bernstein(COEFFICIENTS, CONTROL_POINTS.fractions)
    to_fit = polynomials.lagrange(CONTROL_POINTS.fractions, _FIT.fractions)
    projection = to_fit.T * _FIT.weights / CONTROL_POINTS.weights[:, None]
    for name in draft.lasting:
        coefficients = draft.controls[name]
        samples = curves.paths[name].at(polynomials.spaced(edges, _FIT.fractions))
        values = projection @ samples.reshape(draft.steps, len(_FIT.weights), -1)
        origin, unit = (each.values for each in draft.frame_of(name, draft.homes[name]))
        with np.errstate(all="ignore"):
            shares = np.where(unit == 0, 0.5, (values.reshape(coefficients.shape) - origin) / unit)
        put(coefficients, np.linalg.inv(basis) @ shares.reshape(values.shape))
    for name, values in curves.constants.items():
        put(draft.controls[name], values)
    return np.clip(x, program.lower, program.upper)


def _scales(draft: Collocation, program: Program, structure: Structure, start: Point) -> Scales:
    """A population's error grows with it, so before its peak it is measured by its own size."""
    scales = choose_scales(program, structure, start, settled=False).lenient()
    for stages in draft.stages.values():
        values = start.x[stages.values]
        peaks = np.maximum.accumulate(values[::-1])[::-1]
        shares = np.where((values[1:] > 0).all(axis=0), values / peaks, 1)
        scales.variables[stages.values] *= shares.clip(_LEAST_SHARE)
    matched = with_rows_to_match(scales, start)
    return replace(scales, rows=np.where(structure.defining, matched.rows, scales.rows))


def _above_floors(
    x: np.ndarray, problem: Statement, draft: Collocation, program: Program
) -> np.ndarray:
    """Bounds the stages of populations just below zero. That is no part of the problem, but keeps
    IPOPT from the false roots beyond a pole such as that of x/(K + x)."""
    for name, state in problem.states.items():
        if state.lower is not None and state.lower.is_zero:
            indices = draft.stages[name].values
            program.lower[indices[1:]] = -_BELOW_ZERO * (abs(x[indices]).max() or np.inf)
    return np.maximum(x, program.lower)


def _with_auxiliaries(
    x: np.ndarray, layout: Layout, program: Program, evaluator: Evaluator
) -> np.ndarray:
    """With the variables that a row `variable - value` defines, which no curve has: sums and the
    like, values after a jump, and the first values, which may come before one."""
    blocks, rows = layout.blueprint.variables, layout.blueprint.rows
    sums = [(f"define_{name}", block.span) for name, block in blocks.items()]
    jumps = [(name.replace("after_", "jump_", 1), block.span) for name, block in blocks.items()]
    firsts = [
        (n.replace("state_", "initial_", 1), b.array.values[0].ravel()) for n, b in blocks.items()
    ]
    has_jumps = any(name in rows for name, _ in jumps)
    for name, own in sums + (jumps + firsts + sums + jumps + sums) * has_jumps:
        if name in rows and (found := layout.rows_of(program, name)):
            x[own] -= np.nan_to_num(evaluator.constraints(x)[found[0]])
    return x
