"""A control computed elsewhere: its objective, its gap, and where it breaks the conditions."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from transcribe.analysis.findings import Check, Finding, finding
from transcribe.analysis.judging import Judge, guarded
from transcribe.analysis.residuals import unmet, where
from transcribe.analysis.sizes import norm, worth
from transcribe.direct.simulation import simulate
from transcribe.errors import InputError
from transcribe.indirect import NotApplicable
from transcribe.indirect.calculus import terms
from transcribe.indirect.passes import Pass
from transcribe.indirect.rules import Rules
from transcribe.problem import limits
from transcribe.problem.sheets import Sheet, on_grid, read_sheet
from transcribe.problem.statement import Problem
from transcribe.problem.text import read_bytes
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution


def read_theirs(problem: Problem, files: Sequence[str | os.PathLike[str]]) -> dict[str, Field]:
    """Every control, and any costate or hand-derived adjoint, each by the name of its column."""
    scope, found = problem._scope, {}
    names = [*problem.controls, *(f"costate_{name}" for name in problem.states), *problem.adjoints]
    for path in map(Path, files):
        sheet = _sheet(problem, path, names)
        for name in names:
            column = sheet.find(name)
            # A column of another name that differs only in case, as a state U does from u.
            if column is not None and (
                sheet.header[column] == name or sheet.header[column] not in scope.kinds
            ):
                if name in found:
                    raise InputError(
                        str(path), f"an earlier file already gives '{name}'. Keep one."
                    )
                found[name] = _field(sheet, column, scope.over[name], problem)
    if files and (absent := [name for name in problem.controls if name not in found]):
        raise InputError(str(files[0]), f"no column is '{absent[0]}'. Give one for every control.")
    return found


def _sheet(problem: Problem, path: Path, names: list[str]) -> Sheet:
    content, refusals = read_bytes(path, limits.TABLE_BYTES), []
    for name in names:
        try:
            return read_sheet(content, path, [*problem._scope.over[name], name])
        except InputError as refusal:
            if "no header row" not in refusal.message:
                raise
            refusals.append(refusal)
    raise refusals[0]


def _field(sheet: Sheet, column: int, over: tuple[str, ...], problem: Problem) -> Field:
    """In a file with more axes than the column has, it must not vary along the others."""
    columns = {name: k for name in problem.axes if (k := sheet.find(name)) is not None}
    if absent := [axis for axis in over if axis not in columns]:
        raise InputError(
            sheet.source, f"'{sheet.header[column]}' needs a column '{absent[0]}'. Add it."
        )
    positions = [sheet.numbers(k) for k in columns.values()]
    points, rows = on_grid(sheet, list(columns.values()), positions)
    coordinates, cells, time = (
        dict(zip(columns, points, strict=True)),
        sheet.cells(column),
        problem.axes["t"],
    )
    if (
        time.discrete
        and "t" in over
        and points[0][-1] == time.end
        and sheet.header[column].lower() in map(str.lower, problem.controls)
    ):
        for row in rows[-1].ravel():  # no control acts after the last step, so none need be given
            cells[row] = cells[row] or 0
    values = sheet.numbers(column, cells)[rows]
    for dimension, axis in reversed(list(enumerate(columns))):
        if axis not in over:
            if (varying := values != values.take([0], dimension)).any():
                place = sheet.place(rows[varying][0], column)
                raise InputError(place, f"it varies along {axis}, and should not. Correct it.")
            values, rows = values.take(0, dimension), rows.take(0, dimension)
            continue
        span, along = problem.axes[axis], coordinates[axis]
        slack = 1.001 * (1.0 if span.discrete else np.diff(along).max(initial=0))
        if max(abs(along[0] - span.start), abs(along[-1] - span.end)) > slack and len(along) > 1:
            raise InputError(
                f"{sheet.source}, column '{axis}'",
                f"it runs from {along[0]:g} to {along[-1]:g}, and the problem's axis from "
                f"{span.start:g} to {span.end:g}. Give values over the whole axis, in its units.",
            )
    return Field({axis: coordinates[axis] for axis in over}, values)


def judge_theirs(theirs: dict[str, Field], judge: Judge, ours: Check) -> dict[str, Finding]:
    """Their grid is no fault: our own optimum, put through that grid, sets what is allowed."""
    along = judge.along
    problem, solution, grid = along.problem, along.solution, along.passes[0].grid
    controls = {name: theirs[name] for name in problem.controls}
    coarsened = {
        name: Field(field.coordinates, solution._field(name).on(field.coordinates))
        for name, field in controls.items()
    }
    marched, reference = (
        Pass(
            along.system,
            grid,
            {n: f.on(grid.control_points(tuple(f.coordinates))) for n, f in policy.items()},
        )
        for policy in (controls, coarsened)
    )
    parts = {
        "objective": partial(_objective, controls, coarsened, judge),
        "feasibility": partial(_feasibility, marched, reference),
    }
    parts |= {f"control {n}": partial(_control, n, marched, reference, judge) for n in controls}
    if along.active:  # their costates can only be held against ours, which has the multipliers
        marched = along.passes[0]
    parts |= {
        n: partial(_costate, n, f, marched, ours) for n, f in theirs.items() if n not in controls
    }
    return {label: guarded(part) for label, part in parts.items()}


def _objective(controls: dict[str, Field], coarsened: dict[str, Field], judge: Judge) -> Finding:
    solution, sign = judge.along.solution, judge.along.system.sign

    def simulated(policy: dict[str, Field]) -> Solution:
        return simulate(
            solution.problem, policy, scheme=solution.scheme, quadrature=solution.quadrature
        )

    theirs, reference = simulated(controls), simulated(coarsened)
    if not theirs.success:
        return finding(False, theirs.message, objective=None, gap=None)
    gap = sign * (solution.objective - theirs.objective)
    allowed = 1e-5 * worth(solution) + 3 * float(
        np.nan_to_num(abs(reference.objective - solution.objective))
    )
    allowed += next(
        (2 * abs(other.solution.objective - solution.objective) for other, _ in judge.others()), 0
    )
    told = (
        f"it gives {theirs.objective:.8g}, short of the optimum by {gap:.3g}, or "
        f"{gap / (abs(solution.objective) or 1):.2%} ({allowed:.1e} allowed)"
    )
    return finding(abs(gap) <= allowed, told, objective=theirs.objective, gap=gap, allowed=allowed)


def _feasibility(theirs: Pass, reference: Pass) -> Finding:
    excused = reference.excesses()
    broken = [
        f"it breaks {place} by {excess:.2g} of its size"
        for place, excess in theirs.excesses().items()
        if excess > 1e-4 + 3 * excused[place]
    ]
    return finding(not broken, "\n".join(broken) or "it keeps every bound and constraint")


def _control(name: str, theirs: Pass, reference: Pass, judge: Judge) -> Finding:
    if judge.along.active:
        raise NotApplicable(
            "a constraint is active, and its multiplier for their control is unknown"
        )
    rules = Rules(theirs.system, theirs.grid)
    parts = terms(theirs.system.controls[name].gradient, theirs.system.problem)
    size = sum(norm(reference.per_step(term, name)) for term in parts) or 1.0
    residual, usual = (
        abs(
            unmet(
                rules.ascent(now)[name] / size,
                now.controls[name],
                rules.lower[name],
                rules.upper[name],
            )
        )
        for now in (theirs, reference)
    )
    nearby = ndimage.maximum_filter(usual, 5) if usual.ndim else usual
    broken = residual > 1e-2 + 3 * (nearby + norm(usual))
    if not broken.any():
        return finding(True, "it follows the sign of its own switching function", share=0.0)
    place = where(theirs.result(name), broken)
    told = (
        f"it goes against its own switching function on {broken.mean():.1%} of the domain: {place}"
    )
    return finding(False, told, share=float(broken.mean()), where=place)


def _costate(name: str, theirs: Field, now: Pass, ours: Check) -> Finding:
    problem = now.system.problem
    adjoint = problem.adjoints.get(name)
    state = adjoint.state if adjoint else name.removeprefix("costate_")
    values = now.fields[f"costate_{state}"] * (now.frame.value(adjoint.scale) if adjoint else 1)
    right = now.grid.field(values, problem.states[state].over)
    due = right.on(theirs.coordinates, extrapolate=True)
    error = norm(theirs.values - due) / (norm(due) or 1.0)
    allowed = 1e-3 + ours.costates[state].get("allowed", 0)
    if not now.grid.discrete:  # a first-order method is out by about the change in one step
        steps = (np.diff(due, axis=k) for k in range(due.ndim) if due.shape[k] > 1)
        allowed += 2 * sum(map(norm, steps)) / (norm(due) or 1.0)
    told = f"it is {error:.1e} from the continuous adjoint ({allowed:.1e} allowed)"
    if error > allowed >= norm(theirs.values + due) / (norm(due) or 1.0):
        told += ", and has the opposite sign: name it in [adjoint] with scale = -1"
    return finding(error <= allowed, told, error=error, allowed=allowed)
