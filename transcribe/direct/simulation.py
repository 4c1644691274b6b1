"""States and objective under a given policy, from the same rows that a solve uses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from transcribe.direct.layout import Layout
from transcribe.direct.nlp import transcription_of, versions
from transcribe.direct.results import primal_fields
from transcribe.direct.undefined import place_of_row, undefined_at
from transcribe.errors import InputError
from transcribe.nlp.marching import Stuck
from transcribe.nlp.program import Program, largest
from transcribe.nlp.scaling import Point
from transcribe.nlp.session import Record, Session
from transcribe.problem import entries, nodes
from transcribe.problem.policies import read_law
from transcribe.problem.statement import Problem
from transcribe.schemes.draft import Draft
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution


def simulate(
    problem: Problem,
    controls: Mapping[str, Any] | Solution | None = None,
    *,
    scheme: str | None = None,
    quadrature: str | None = None,
) -> Solution:
    """Each control is a number, an expression (which may use the states), or an xarray DataArray
    on any grid. A Solution stands for its controls. Bounds and constraints are not enforced:
    `warnings` names those that the policy breaks."""
    record = Record()
    with record.timing("build"):
        policy = _read_policy(problem, controls or {})
        feedback = {
            name: law
            for name, law in policy.items()
            if isinstance(law, sp.Expr) and nodes.names_in(law) & set(problem._unknowns)
        }
        transcription = transcription_of(problem, scheme, quadrature, feedback=feedback)
        draft = transcription.draft
        for name in policy.keys() - feedback.keys():
            draft.blueprint.variables[f"control_{name}"].start = _sampled(name, policy[name], draft)
        layout = Layout(draft.blueprint)
        program = layout.read()
        session = Session(program, layout.structure(program))
    with record.timing("march"):
        x, failure = _march(session, problem)
    point = Point(session.evaluator, x, np.zeros(program.rows))
    if not failure and not np.isfinite(point.objective):
        raise undefined_at(program, point, problem.sense)
    return Solution(
        problem=problem,
        status="simulation failed" if failure else "simulated",
        message=failure or "These are the results of the given policy, not an optimum.",
        objective=np.nan if failure else program.sign * point.objective,
        scheme=transcription.scheme.name,
        quadrature=draft.rule,
        solver="none",
        iterations=0,
        variables=program.size,
        constraints=program.rows,
        start={},
        seconds=record.seconds,
        warnings=[*draft.warnings, *transcription.contradictions]
        + ([] if failure else _broken(draft, program, point)),
        edited=False,
        _fields={} if failure else primal_fields(draft, x),
        versions=versions(),
    )


def _march(session: Session, problem: Problem) -> tuple[np.ndarray, str]:
    program, time = session.program, problem.axes["t"]
    try:
        if not session.reduced:
            raise Stuck
        return session.reduced.march(program.start, 1e-12), ""
    except Stuck as stuck:
        start = Point(session.evaluator, program.start, np.zeros(program.rows))
        if stuck.stage <= 1 and stuck.row is not None:
            raise undefined_at(program, start, problem.sense) from None
        moment = time.start + max(0, stuck.stage - 1) * time.step
        where = "" if stuck.row is None else f" in {place_of_row(program, stuck.row)}"
        return program.start, (
            f"The states cannot be continued past t = {moment:g}{where}. They may blow up, or "
            "leave the model's domain: change the policy, or use more steps."
        )


def _read_policy(problem: Problem, controls: Mapping[str, Any] | Solution) -> dict[str, Any]:
    if isinstance(controls, Solution):
        controls = {name: controls._field(name) for name in problem.controls}
    given = entries.table(controls, "controls", problem.controls)
    policy: dict[str, Any] = {}
    for name, control in problem.controls.items():
        place, value = f"control {name}", given.get(name)
        if isinstance(value, Field) or hasattr(value, "dims"):
            policy[name] = _as_field(value, control.over, place)
            continue
        policy[name] = law = read_law(problem, name, given, ("state", "control"))
        if name in given:
            problem._scope.require_causal(law, place)
            problem._check_positions(law, place)
    return policy


def _as_field(given: Any, over: tuple[str, ...], place: str) -> Field:
    axes = given.coordinates if isinstance(given, Field) else given.dims
    if set(axes) != set(over):
        raise InputError(place, f"give its values over the axes ({', '.join(over)}).")
    if isinstance(given, Field):
        return given
    ordered = given.transpose(*over).sortby(list(over))
    return Field({axis: ordered[axis].to_numpy() for axis in over}, ordered.to_numpy())


def _sampled(name: str, law: Any, draft: Draft) -> np.ndarray:
    home, over = draft.homes[name], draft.problem.controls[name].over
    if isinstance(law, Field):
        values = law.on({axis: home.points[axis].positions for axis in over}).reshape(
            home.shape(over)
        )
    else:
        values = home.value(law).values
    if not np.isfinite(values).all():
        raise InputError(f"control {name}", "it is NaN or infinite on the grid. Make it finite.")
    return values


def _broken(draft: Draft, program: Program, point: Point) -> list[str]:
    broken = []
    outside = program.excesses(point.x)
    for name, array in (draft.states | draft.controls).items():
        if (excess := outside[array.values].max()) > 1e-7 * np.abs(point.x[array.values]).max():
            broken.append(f"{name} leaves its bounds by {excess:.3g}.")
    missed, sizes = program.misses(point.constraints), point.term_sizes
    for (component, _), excess, size in zip(
        program.row_groups,
        *(largest(each, program.row_groups) for each in (missed, sizes)),
        strict=True,
    ):
        if component.name.startswith("constraint_") and excess > 1e-7 * size:
            broken.append(f"{component.block.place} is broken by {excess:.3g}.")
    return broken
