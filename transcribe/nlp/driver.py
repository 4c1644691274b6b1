"""Running IPOPT, and believing it only once the answer holds in the answer's own scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.nlp.program import Program, Structure
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaled import RELAXATION, Progress, Scaled
from transcribe.nlp.scaling import Point, Scales, choose_scales, optimality_error, zeroed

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
_ROUNDS = 5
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

    def accept(self, point: Point, scales: Scales) -> Outcome:
        """Ask IPOPT whether a primal-dual point is optimal. It needs no Hessian to say."""
        options = _warm(_UNMOVED) | {"max_iter": 0}
        outcome = self._run(point, scales, options, with_hessian=False)
        if outcome.status == "optimal" and not outcome.iterations:
            x = np.clip(point.x, self.program.lower, self.program.upper)
            return Outcome("optimal", point if (x == point.x).all() else replace(point, x=x), 0)
        return self.solve(point, scales, push=1e-9)

    def solve(self, point: Point, scales: Scales, push: float | None = None) -> Outcome:
        """From the point's variables alone, or with a `push`, from its multipliers too."""
        program, structure = self.program, self.structure
        limit = int(min(self.remaining, self.patience))
        tolerance = self.route.tolerance
        enough = 100 * tolerance
        used, tolerable, first = 0, None, scales
        for attempt in range(_ROUNDS):
            options = _warm(push) if push and not attempt else {}
            outcome = self._run(point, scales, options | {"max_iter": limit - used})
            used += outcome.iterations
            point, status, before = outcome.point, outcome.status, scales
            if status not in ("optimal", "infeasible", "not converged") or not point.is_finite:
                break
            if status != "optimal":  # the multipliers of a failure say nothing of sizes
                point = Point(point.evaluator, point.x, 0 * point.multipliers)
            point = zeroed(program, point, scales, _ROUNDING)
            scales = choose_scales(program, structure, point, settled=status == "optimal")
            if status == "optimal":
                candidates = [*self._without_residue(point, before), (point, scales)]
                errors = [optimality_error(program, structure, *each) for each in candidates]
                best = np.argmin(np.maximum(np.nan_to_num(errors, nan=np.inf), tolerance))
                if errors[best] <= enough:
                    return Outcome(status, candidates[best][0], used)
                if optimality_error(program, structure, point, scales.lenient()) <= enough:
                    tolerable = point
            elif tolerable or np.abs(np.log10(scales.variables / before.variables)).max() < 2:
                break
        if tolerable:
            return Outcome("optimal", tolerable, used)
        if status in ("optimal", "not converged"):
            status = (
                "unbounded"
                if np.abs(point.x).max() > 1e15 * first.variables.max()
                else "not converged"
            )
        return Outcome(status, point, used)

    def _without_residue(self, point: Point, scales: Scales) -> Iterator[tuple[Point, Scales]]:
        """The point, solved in these scales, with zeros for what may be the barrier's residue.
        Residue shrinks with its scale, so it is no size to scale by, and solving again would never
        end. If the objective then has no slope in the states, the multipliers may be residue."""
        quiet = zeroed(self.program, point, scales, _RESIDUE)
        found = [] if quiet is point else [quiet]
        if not quiet.gradient[~self.structure.decisions].any():
            found.insert(0, Point(quiet.evaluator, quiet.x, 0 * quiet.multipliers))
        for each in found if quiet.is_finite else ():
            yield each, choose_scales(self.program, self.structure, each, settled=True)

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


def _warm(push: float) -> dict[str, Any]:
    start = {"warm_start_init_point": "yes", "mu_init": push}
    return start | dict.fromkeys(_PUSHES, push)
