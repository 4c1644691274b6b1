"""A solve, to a requested accuracy if there is one."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe import deadline
from transcribe.adaptive import first_mesh
from transcribe.adaptive.candidates import Curves, Solver
from transcribe.adaptive.doubts import chattering, unplaced
from transcribe.adaptive.estimates import Estimate
from transcribe.adaptive.even import refined_evenly, size_of
from transcribe.adaptive.results import sampled_fields
from transcribe.adaptive.search import Search
from transcribe.adaptive.target import NO_TIME, Target
from transcribe.direct import nlp
from transcribe.direct.accuracy.extinction import extinction
from transcribe.nlp.driver import DEFAULTS, MESSAGES
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaled import Progress
from transcribe.problem.statement import Statement
from transcribe.solution.horizon import in_real_time, on_unit_time
from transcribe.solution.result import ADAPTIVE, Result

_MESH_TOLERANCE = 1e-10  # IPOPT's, at its loosest: switching times need it
_OF_THE_GRID = ("false root", "sign change", "not converged", "infeasible")  # a mesh may mend these
_MOST_REVISIONS = 2


def solve_to(
    accuracy: float,
    problem: Statement,
    *,
    scheme: str | None = None,
    quadrature: str | None = None,
    solver: str | None = None,
    start: nlp.Start | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Where the accuracy is not met, this is the best optimum that was found, and says so."""
    target, given = (
        Target.read(accuracy),
        {**problem.defaults.get("options", {}), **(options or {})},
    )
    if not can_adapt(problem):
        given = target.options(given, DEFAULTS["tol"])

    def plain(stated: Statement, origin: nlp.Start | None) -> Result:
        model = nlp.EditableNLP(stated, scheme, quadrature)
        return model.solve(solver=solver, start=origin, options=given, progress=progress)

    first = plain(problem, start)
    if can_adapt(problem):
        return adapted(first, target, progress)
    return refined_evenly(first, target, plain) if first.success else first


def can_adapt(problem: Statement) -> bool:
    return list(problem.continuous) == ["t"] and bool(problem.states)


def adapted(first: Result, target: Target, progress: Progress | None) -> Result:
    """From a plain solve of an ODE, or from what its failure left."""
    if not first.success and first.status not in _OF_THE_GRID:
        return first
    began, problem = time.perf_counter(), first.problem.on_unit_time()
    route = Route.named(first.solver, target.options(first.options, _MESH_TOLERANCE))
    search, found = Search(Solver(problem, route, progress), target), None
    try:
        with deadline.phase("adapting the mesh"), np.errstate(all="ignore"):
            for found in _revisions(first, search):  # noqa: B007  (the last one counts)
                deadline.check()
    except deadline.OutOfTime:
        search.obstacle = NO_TIME
    if not (found and search.best):
        return target.judged(first, size_of(first), search.obstacle) if first.success else first
    found = replace(
        found,
        iterations=first.iterations + search.solver.iterations,
        seconds=first.seconds | {"adapt": time.perf_counter() - began},
    )
    return target.judged(found, size_of(found), search.obstacle)


def _revisions(first: Result, search: Search) -> Any:
    """A search from the arcs of the first solve; then from its own, while it shows new ones."""
    problem, guide = search.solver.problem, first if first.success else None
    curves = Curves.of_fields(on_unit_time(first.fields, first.problem), problem)
    bare = first_mesh.plain_mesh(problem)
    for _ in range(_MOST_REVISIONS + 1):
        mesh = first_mesh.with_arcs(bare, problem, guide) if guide else bare
        before, search.best = search.best, None
        search.run(first_mesh.resolving(mesh, problem, guide), curves)
        if not search.best or (before and search.is_met(before) and not search.is_met(search.best)):
            search.best = before
            return
        with deadline.sheltered():
            guide = _result(first, search.best)
        yield guide
        doubts = unplaced(guide)
        yield replace(guide, warnings=guide.warnings + (chattering(guide) or doubts))
        if not doubts or problem.delays or not search.is_met(search.best):
            return
        curves = search.best.fine.curves


def _result(first: Result, best: Estimate) -> Result:
    fine, problem = best.fine, first.problem
    fields = in_real_time(sampled_fields(fine, problem.on_unit_time()), problem)
    figures: dict[str, float | None] = {"objective": best.error, "constraints": best.worst_miss()}
    found = replace(
        first,
        status="optimal",
        message=MESSAGES["optimal"],
        objective=fine.objective,
        scheme=ADAPTIVE,
        quadrature=fine.draft.rule,
        variables=fine.program.size,
        constraints=fine.program.rows,
        warnings=list(filter(None, [extinction(fine.trajectory)])),
        accuracy=figures,
        fields=fields,
        point=(),
        size=best.size,
    )
    axis = found.problem.time
    start, span = (axis.start, axis.length) if problem.free_end else (0, 1)
    switches = {n: [start + span * t for t in times] for n, times in fine.mesh.switches().items()}
    if switches:
        figures["switches"] = span * float(best.knot_errors.max(initial=0))
    return replace(found, switches=switches)
