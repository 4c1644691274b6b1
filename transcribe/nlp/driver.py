"""Running IPOPT, and believing it only once the answer holds in the answer's own scales."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.nlp.newton import finished, is_no_worse
from transcribe.nlp.optimality import UNRESOLVED, Conditions
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaled import RELAXATION, Progress, Scaled
from transcribe.nlp.scaling import Point, Scales, choose_scales, zeroed

DEFAULTS: dict[str, Any] = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-7,
    "max_iter": 1000,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "mumps_mem_percent": 100,  # IPOPT raises it if need be; its own 1000 fails on large grids
    "min_refinement_steps": 0,  # a step is refined only if its residual asks for it
}
_PUSHES = [
    f"warm_start_{p}"
    for p in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
]
_UNMOVED = 1e-15  # a push that, times the largest multipliers, is still within the tolerance
_ROUNDS = 5  # runs of IPOPT, each in the scales of the last one's answer
_DECADES = 2  # a failure is tried again only in scales that differ by this many
_ACCEPTABLE = 100  # times the tolerance: the most that an optimum may leave of its mean residual
_RUNAWAY = 1e15  # times the largest first scale: the other values are lost in its rounding
_MOST_WORK = 3e10  # variables times the square of those in a stage: about ten seconds to factorise
# Shares of a group's scale. An absent species comes back as rounding noise. The barrier leaves a
# root of IPOPT's tolerance where the optimum is flat: 1e-4 of u under the cost u^2, 1e-2 under u^4.
_ROUNDING, _RESIDUE = 1e-12, 3e-2
_AMF, _METIS = 2, 5
# A linear program's derivatives never change, and it need not follow the barrier's path closely.
_LINEAR = {"jac_c_constant": "yes", "jac_d_constant": "yes", "barrier_tol_factor": 100.0}

MESSAGES = {
    "optimal": "IPOPT found a local optimum.",
    "infeasible": "IPOPT found no point that meets the constraints. Check the bounds, the final "
    "values and the constraints; if they can be met, give the controls a guess that nearly does.",
    "unbounded": "The objective keeps improving as the variables grow. Bound the controls, and "
    "check maximize against minimize.",
    "iteration limit": "IPOPT reached its limit on iterations. Raise it with --option "
    "max_iter=5000, give the controls a guess that meets the constraints, or use more steps if "
    "the model has fast rates.",
    "time limit": "The solve reached its limit on time. Raise it, or use fewer steps.",
    "not converged": "IPOPT stopped short of an optimum. Give the controls a guess, and bound "
    "the states away from where the model is undefined.",
    "false root": "IPOPT's point meets the scheme's equations only by a jump that the model does "
    "not make. Use more steps, and give populations lower = 0.",
    "overdetermined": "There are more equalities than variables. Remove a final value or an "
    "equality constraint, or add a control.",
    "solver error": "IPOPT could not run. Check its options, and see its log with --option "
    "print_level=5.",
}
_STATUSES = {
    0: "optimal",
    1: "optimal",  # to the acceptable tolerance; our own test of the conditions then decides
    2: "infeasible",
    4: "unbounded",
    -1: "iteration limit",
    5: "iteration limit",  # cut short
    -4: "time limit",
    -5: "time limit",
    -10: "overdetermined",
} | dict.fromkeys((-11, -12, -100, -101, -102, -199), "solver error")


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    point: Point
    iterations: int
    message: str = ""  # where it can say more than its status does
    conclusive: bool = False  # of a failure: no other start can help
    residuals: np.ndarray | None = None  # of an optimum: each variable's, and then each row's


@dataclass(frozen=True, eq=False)
class Driver:
    program: Program
    structure: Structure
    route: Route
    progress: Progress | None = None
    spent: int = 0  # iterations of earlier attempts, which count against the limit
    patience: float = math.inf  # the most for one attempt, where another can follow
    populations: np.ndarray | None = None  # an attempt that drives these negative is cut short

    @property
    def remaining(self) -> int:
        return (DEFAULTS | self.route.options)["max_iter"] - self.spent

    def accept(self, point: Point, scales: Scales, *, interior: bool = False) -> Outcome:
        """Ask IPOPT whether another method's point is optimal, which takes no Hessian, and then
        judge it. An `interior` one is also freed of its barrier, where that is affordable."""
        options = _warm(_UNMOVED) | {"max_iter": 0}
        outcome = self._run(point, scales, options, with_hessian=False)
        if outcome.status == "optimal" and not outcome.iterations:
            x = np.clip(point.x, self.program.lower, self.program.upper)
            point = point if (x == point.x).all() else replace(point, x=x)
            at = Conditions(self.program, self.structure, point, scales)
            if (interior or at.worst > self.enough) and self._can_factorise:
                at = self._finished(point, scales)
            if at.error <= self.enough:
                return Outcome("optimal", at.point, 0, residuals=at.residuals)
            scales = at.own_scales
        return self.solve(point, scales, push=1e-9)

    def solve(self, point: Point, scales: Scales, push: float | None = None) -> Outcome:
        """From the point's variables alone, or with a `push`, from its multipliers too."""
        limit = int(min(self.remaining, self.patience))
        used, first = 0, scales
        for attempt in range(_ROUNDS):
            options = _warm(push) if push and not attempt else {}
            outcome = self._run(point, scales, options | {"max_iter": limit - used})
            used += outcome.iterations
            point, status, before = outcome.point, outcome.status, scales
            # What seems unbounded in the first scales may only have outgrown them.
            again = ("optimal", "infeasible", "not converged", "unbounded" * (not attempt))
            if status not in again or not point.is_finite:
                break
            if status == "optimal":
                at = self._finished(point, scales, last=attempt > 0)
                # Once IPOPT agrees in the point's own scales, a warning covers what is left.
                enough = max(self.enough, UNRESOLVED * bool(attempt))
                if at.error <= enough and at.violation <= self.enough:
                    return Outcome(status, at.point, used, residuals=at.residuals)
                point, scales = at.point, at.own_scales
                continue
            # The multipliers of a failure say nothing of sizes.
            point = Point(point.evaluator, point.x, 0 * point.multipliers)
            point = zeroed(self.program, point, scales, _ROUNDING)
            scales = choose_scales(self.program, self.structure, point, settled=False)
            if not _differ(scales, before):
                break
        if status in ("optimal", "not converged"):
            runaway = np.abs(point.x).max() > _RUNAWAY * first.variables.max()
            status = "unbounded" if runaway else "not converged"
        return Outcome(status, point, used)

    @property
    def enough(self) -> float:
        return _ACCEPTABLE * self.route.tolerance

    @property
    def _can_factorise(self) -> bool:
        stage = self.program.size / max(1, int(self.structure.stages.max()) + 1)
        return self.program.size * stage**2 <= _MOST_WORK

    def _finished(self, point: Point, scales: Scales, *, last: bool = True) -> Conditions:
        """From a point that was solved for in these scales. Unless this is the `last` chance, one
        that is far from stationary is left to IPOPT, which is surer from afar."""
        tolerance = self.route.tolerance
        for _ in range(_ROUNDS):
            at = self._conditions(zeroed(self.program, point, scales, _ROUNDING))
            if quiet := self._without_residue(at, scales):
                return quiet
            at = finished(at, tolerance, nearby=not last and at.error > UNRESOLVED)
            point, scales = at.point, at.scales
            if not _differ(scales, self._conditions(point).scales):
                return at
        return self._conditions(point)

    def _conditions(self, point: Point) -> Conditions:
        scales = choose_scales(self.program, self.structure, point, settled=True)
        return Conditions(self.program, self.structure, point, scales)

    def _without_residue(self, at: Conditions, scales: Scales) -> Conditions | None:
        """The barrier's residue shrinks with its scale, and so is no size to go by. This is the
        optimum that is found with zeros for what may be residue, if there is one as good."""
        quiet, tolerance = zeroed(self.program, at.point, scales, _RESIDUE), self.route.tolerance
        if quiet is at.point or not quiet.is_finite:
            return None
        if not quiet.gradient[~self.structure.decisions].any():  # nor is there a costate, then
            quiet = replace(quiet, multipliers=0 * quiet.multipliers)
        found = finished(self._conditions(quiet), tolerance, nearby=True)
        return found if found.worst <= tolerance and is_no_worse(found, at) else None

    def _ordering(self, point: Point) -> int:
        """METIS factorises up to four times faster where integrals or diffusion couple the rows.
        Where they form mere chains, it only costs its own time."""
        return (
            _METIS if len(point.evaluator.jacobian_pattern.rows) > 4 * self.program.rows else _AMF
        )

    def _run(
        self, point: Point, scales: Scales, options: dict[str, Any], with_hessian: bool = True
    ) -> Outcome:
        warm = "warm_start_init_point" in options
        problem = Scaled(
            self.program,
            self.structure,
            point,
            scales,
            self.progress,
            warm=warm,
            with_hessian=with_hessian,
            populations=self.populations,
            relaxation=min(RELAXATION, self.route.tolerance / 10),
        )
        options = options | {"mumps_pivot_order": self._ordering(point)}
        options |= _LINEAR if point.evaluator.linear else {}
        given = DEFAULTS | options | self.route.options | {"max_iter": options["max_iter"]}
        answer = self.route.solve(problem, given)
        status = _STATUSES.get(answer.code, "not converged")
        return Outcome(status, problem.unscaled(answer), answer.iterations)


def _differ(one: Scales, other: Scales) -> bool:
    return bool(np.abs(np.log10(one.variables / other.variables)).max() >= _DECADES)


def _warm(push: float) -> dict[str, Any]:
    start = {"warm_start_init_point": "yes", "mu_init": push}
    return start | dict.fromkeys(_PUSHES, push)
