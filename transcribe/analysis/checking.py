"""The cross-check: do the multipliers, the continuous adjoint and the author's conditions agree?"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from transcribe.analysis import residuals
from transcribe.analysis.against import judge_theirs, read_theirs
from transcribe.analysis.along import Along
from transcribe.analysis.arcs import INTERIOR, SINGULAR
from transcribe.analysis.findings import Check, Finding, finding
from transcribe.analysis.judging import Judge, guarded
from transcribe.analysis.residuals import Residual
from transcribe.analysis.sizes import worth
from transcribe.analysis.taylor import taylor_test
from transcribe.errors import InputError, SolveError
from transcribe.indirect import Breakdown, NotApplicable
from transcribe.indirect.comparison import Comparison
from transcribe.indirect.sweeps import sweep
from transcribe.problem.parts import Adjoint
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution

File = str | os.PathLike[str]


def check(
    solution: Solution,
    *,
    against: File | Sequence[File] = (),
    progress: Callable[[str], None] | None = None,
) -> Check:
    """Cross-check an optimum. `against` names files with a control that was computed elsewhere."""
    if not isinstance(solution, Solution):
        raise TypeError("expected a Solution: call transcribe.solve(problem) first")
    if solution.status != "optimal":
        raise SolveError(f"A check needs an optimum, and this run ended as {solution.status}.")
    if solution.edited:
        raise InputError(
            "check",
            "the Pyomo model was edited, and no adjoint can be derived for the edits. State them "
            "in the problem, and solve that.",
        )
    problem, show = solution.problem, progress or (lambda text: None)
    theirs = read_theirs(problem, [against] if isinstance(against, str | os.PathLike) else against)
    try:
        along = Along(solution)
    except NotApplicable as reason:
        raise InputError("check", str(reason)) from None
    judge = Judge(along, show)
    with np.errstate(all="ignore"):
        show("marching the adjoint")
        result = Check(
            solution,
            costates={n: guarded(partial(_costate, n, judge), error=None) for n in problem.states},
            switching={n: guarded(partial(_switching, n, judge)) for n in problem.controls},
            adjoints=_adjoints(along),
            characterization={
                n: guarded(partial(_formula, n, judge)) for n in problem.characterization
            },
            objective=guarded(partial(_objective, judge)),
            sweep=guarded(partial(_sweep, judge), converged=None, objective=None),
            gradient=taylor_test(along),
            arcs={name: arcs.listed() for name, arcs in along.arcs.items()},
            switches={n: arcs.switches() for n, arcs in along.arcs.items() if arcs.kinds.ndim > 1},
            second_grid=judge.second_grid,
            _fields=_results(along),
        )
        return replace(result, against=judge_theirs(theirs, judge, result)) if theirs else result


def _results(along: Along) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    with suppress(Breakdown):
        fields |= {f"adjoint_{name}": along.adjoint(name) for name in along.problem.states}
        for name, condition in along.system.controls.items():
            points = along.arcs[name].control.coordinates
            fields[f"switching_{name}"] = Field(points, along.per_step(condition.gradient, name))
    return fields


def _costate(state: str, judge: Judge) -> Finding:
    told = "the multipliers are {} from the continuous adjoint"
    if count := len(judge.along.restart_nodes):
        told += f", marched in {count + 1} stretches since the model is unstable"
    return judge.verdict(partial(residuals.of_costate, state), told, must_fall=True)


def _switching(control: str, judge: Judge) -> Finding:
    told = "the control leaves {} of it unaccounted for"
    return judge.verdict(partial(residuals.of_switching, control), told, must_fall=True)


def _formula(control: str, judge: Judge) -> Finding:
    along = judge.along
    if not np.isfinite(along.per_step(along.system.controls[control].written, control)).all():
        return finding(False, f"[characterization] {control} is NaN or infinite along the solution")
    found = judge.verdict(
        partial(residuals.of_characterization, control), "it is {} from the optimal control"
    )
    arcs = along.arcs[control]
    if found.agrees is False and not arcs.linear and (inside := np.mean(arcs.kinds == INTERIOR)):
        found["message"] += (
            f"\nThe Hamiltonian is not linear in {control}, and the optimum lies strictly between "
            f"its bounds on {inside:.0%} of the domain. See transcribe adjoint."
        )
    if found.agrees and residuals.undecided(control, along).all() and not found.error:
        return finding(
            None, "the switching function is zero throughout, so the rule decides nothing"
        )
    if found.agrees and (arcs.kinds == SINGULAR).any():
        found["message"] += "; a rule that gives a bound is not judged on the singular arc"
    return found


def _adjoints(along: Along) -> dict[str, Finding]:
    if not (written := along.problem.adjoints):
        return {}
    comparison = Comparison(along.system, along.solution._fields, along.active)
    return {name: guarded(partial(_adjoint, q, comparison)) for name, q in written.items()}


def _adjoint(adjoint: Adjoint, comparison: Comparison) -> Finding:
    differences = comparison.differences(adjoint)
    if not differences:
        return finding(True, "it equals the derived equation, term by term", differences=[])
    lines = []
    for each in differences:
        lines.append(
            f"[adjoint.{adjoint.name}] {each.key} is wrong. Yours minus the right one: "
            f"{each.difference}"
        )
        for yours, due in each.pairs:
            if "0" in (yours, due):
                lines.append(f"missing: {due}" if yours == "0" else f"extra: {yours}")
            else:
                lines.append(f"wrong: {yours} should be {due}")
    listed = [
        {"key": d.key, "difference": d.difference, "terms": list(map(list, d.pairs))}
        for d in differences
    ]
    return finding(False, "\n".join(lines), differences=listed)


def _objective(judge: Judge) -> Finding:
    def measure(along: Along) -> Residual:
        gap = (along.objective - along.solution.objective) / worth(judge.along.solution)
        return Residual(Field({}, np.array(gap)), 1e-6)

    value = judge.along.objective
    found = judge.verdict(measure, f"marched afresh, the controls give {value:.8g}, {{}} away")
    return Finding(found, marched=value)


def _sweep(judge: Judge) -> Finding:
    along, direct = judge.along, judge.along.solution.objective
    if along.active:
        raise NotApplicable(
            f"a sweep cannot find {min(along.active)}, and that constraint is active"
        )
    for name, arcs in along.arcs.items():
        if (arcs.kinds == SINGULAR).any():
            raise NotApplicable(
                f"{name} has a singular arc, where the sign of the switching function decides "
                "nothing"
            )
    found = sweep(
        along.problem,
        tolerance=1e-4,
        progress=lambda _, n, *rest: judge.show(f"sweep: iteration {n}"),
    )
    figures = {key: value for key, value in found.as_dict().items() if key != "message"}
    if found.status == "not applicable":
        raise NotApplicable(found.message)
    if not found.converged:
        return finding(None, f"it did not converge. {found.message}", **figures)
    # Both methods have the error of their grids, which a second grid shows for each.
    marched = along.passes[0].objective
    allowed = abs(marched - direct) + 1e-6 * worth(along.solution)
    for other, _ in judge.others():
        allowed += 2 * (
            abs(other.solution.objective - direct) + abs(other.passes[0].objective - marched)
        )
        if abs(found.objective - direct) <= allowed:
            break
    gain = along.system.sign * (found.objective - direct)
    told = (
        f"it reached {found.objective:.8g} in {found.iterations} iterations, {abs(gain):.1e} "
        f"from the direct optimum ({allowed:.1e} allowed)"
    )
    if abs(gain) <= allowed:
        return finding(True, told, allowed=allowed, **figures)
    if gain > 0:
        return finding(
            False,
            f"{told}. That is better, so the direct optimum is only local: give the controls a "
            "guess",
            allowed=allowed,
            **figures,
        )
    return finding(
        None, f"{told}. That is another, worse, stationary point", allowed=allowed, **figures
    )
