"""Rounds of solving, confirming and refining, until the estimated error is met."""

from dataclasses import dataclass, field, replace

import numpy as np

from transcribe import deadline
from transcribe.adaptive import breaks
from transcribe.adaptive.candidates import Curves, Solver, Unsolved
from transcribe.adaptive.estimates import Estimate
from transcribe.adaptive.mesh import Mesh
from transcribe.adaptive.target import NO_TIME, Target
from transcribe.direct.accuracy.optimum import Optimum
from transcribe.problem.delays import TIME

_MOST_ROUNDS, _MOST_MENDS, _MOST_FOR_KNOTS, _MOST_FAILURES = 30, 5, 3, 2
_STALL_ROUNDS = 4  # in which the error must halve
_MOST_VARIABLES = 200_000
_MOST_WORK = 150_000_000  # nonzeros times iterations: a few minutes
_MOST_ECHOES = 400  # nodes that are added for a delayed control
_TOO_LARGE = "A finer mesh would be too large."
_STALLED = "The error does not fall with the step: look for an impulse, or a kink in the model."
_OF_THE_SOLVER = "Most of it is what IPOPT's tolerance leaves, which a finer mesh does not lessen."
_FAILED = "IPOPT found no optimum on a finer mesh."


@dataclass(eq=False)
class Search:
    """`best` is the estimate with the least error, among those whose arcs were not refuted."""

    solver: Solver
    target: Target
    best: Estimate | None = None
    obstacle: str = _FAILED
    mends: int = 0
    failures: int = 0
    errors: list[float] = field(default_factory=list)  # on each mesh since the arcs last changed

    def run(self, mesh: Mesh, curves: Curves) -> None:
        try:
            with deadline.phase("adapting the mesh"):
                self._run(mesh, curves)
        except deadline.OutOfTime:
            self.obstacle = NO_TIME

    def _run(self, mesh: Mesh | None, curves: Curves) -> None:
        for_knots, self.errors = 0, []
        for _ in range(_MOST_ROUNDS):
            if mesh is None:
                return
            try:
                found = self._estimated(self._with_echoes(mesh), curves)
            except Unsolved:
                mesh = self._after_failure(mesh)
                continue
            curves = found.fine.curves
            if found.signs.wrong and (mended := self._mended(found)):
                mesh, self.errors = mended, []
                continue
            if not self.best or found.is_met or found.error < self.best.error:
                self.best = found
            for_knots += found.is_met
            mesh = self._refined(found) if for_knots <= _MOST_FOR_KNOTS else None
        self.obstacle = _STALLED

    def _estimated(self, mesh: Mesh, curves: Curves) -> Estimate:
        solver = self.solver
        moves_data = bool(breaks.data_in_time(solver.problem) - {TIME})
        coarse = solver.settled(mesh, curves, moves_data)
        fine = solver.solve(coarse.mesh.split(2), coarse.curves)
        optimum = Optimum(fine.trajectory, {}, solver.route, 0, None, False)
        return Estimate(coarse, fine, optimum, self.target)

    def _after_failure(self, mesh: Mesh) -> Mesh | None:
        """The arcs may be impossible, or the mesh too coarse."""
        self.obstacle = _FAILED
        if mesh.has_arcs:
            return mesh.without_arcs()
        self.failures += 1
        is_due = self.failures <= _MOST_FAILURES and self.solver.work < _MOST_WORK
        return mesh.split(2) if is_due else None

    def _mended(self, found: Estimate) -> Mesh | None:
        """A held control's sign means nothing if a constraint shares its multiplier. So with
        constraints, and once mending has failed, the solve itself decides which bounds hold."""
        mesh, self.mends = found.coarse.mesh, self.mends + 1
        timed = any("t" in each.over for each in found.fine.draft.problem.constraints.values())
        if mesh.holds and (timed or self.mends > _MOST_MENDS):
            return replace(mesh, holds=False)
        return found.signs.mended() if self.mends <= _MOST_MENDS else None

    def _refined(self, found: Estimate) -> Mesh | None:
        """None if that is needless or hopeless."""
        coarse, aim = found.coarse.mesh, self.target.aim * found.size
        mesh = found.refined()
        self.errors.append(found.error)
        earlier = self.errors[:-_STALL_ROUNDS]
        variables = found.fine.program.size * mesh.steps / coarse.steps
        stalled = earlier and min(self.errors[-_STALL_ROUNDS:]) > min(earlier) / 2
        if found.error - found.of_mesh > max(aim, found.of_mesh / 2):
            self.obstacle = _OF_THE_SOLVER
        elif stalled or mesh.steps == coarse.steps:
            self.obstacle = _STALLED
        elif variables > _MOST_VARIABLES or self.solver.work > _MOST_WORK:
            self.obstacle = _TOO_LARGE
        else:
            return mesh
        return None

    def _with_echoes(self, mesh: Mesh) -> Mesh:
        """A delayed control may jump at each node, so the nodes recur after its delay. Else the
        optimiser could hide its values between the points that read them."""
        problem, edges = self.solver.problem, mesh.edges
        lags = {problem.number(n.lag) for n in problem.delays if n.operand.name in problem.controls}
        while lags and len(edges) < mesh.steps + _MOST_ECHOES:
            moved = np.concatenate([edges + way * lag for lag in lags for way in (1, -1)])
            if len(more := breaks.merged(edges, moved, problem)) == len(edges):
                break
            edges = more
        return mesh.on(edges)
