"""The mesh that a solution suggests: its arcs, and steps that resolve its states and the data."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from transcribe.adaptive import breaks
from transcribe.adaptive.mesh import FREE, Lines, Mesh
from transcribe.arcs import Arcs
from transcribe.indirect import NotApplicable
from transcribe.indirect.derivation.system import derive
from transcribe.problem.statement import Statement
from transcribe.schemes.collocation import COEFFICIENTS
from transcribe.solution.horizon import on_unit_time
from transcribe.solution.result import Result

_FEWEST_STEPS = 10  # halved and sampled, these give results at 80 steps: enough to draw
_ROUGH_FIT = 1e-3  # of a series' size: a feature this well resolved is seen by the error estimate
_FEWEST_SAMPLES = 12  # in a step, for a misfit to show
_SIMULTANEOUS = 0.1  # of a step: junctions of two lines this near start as one
_JUMP, _STEEPER = 0.2, 5  # a share of a control's range, and times its change in the steps beside

Listing = dict[str, list[list[dict[str, Any]]]]  # the arcs, by control and then by line


def arcs_of(solution: Result) -> tuple[Listing, set[str]]:
    """With the controls that enter linearly. Times are those of `on_unit_time`."""
    problem, time = solution.problem, solution.problem.time
    start, span = (time.start, time.length) if problem.free_end else (0, 1)
    try:
        linear = {name for name, each in derive(problem).controls.items() if each.linear}
        listed = {n: Arcs(solution, n, n in linear).listed() for n in Lines.spans_of(problem)}
    except NotApplicable:
        return {}, set()
    found: Listing = {name: [] for name in listed}
    for name, arcs in listed.items():
        for arc in arcs:
            found[name] += [[]] * (arc["start"] == time.start)
            found[name][-1].append(arc | {k: (arc[k] - start) / span for k in ("start", "end")})
    return found, linear


def plain_mesh(problem: Statement) -> Mesh:
    """With no arcs. `problem` is on unit time."""
    edges, spans = breaks.breaks_of(problem), Lines.spans_of(problem)
    count = max((span.stop for span in spans.values()), default=0)
    boxed = np.zeros(count, bool)
    for name, span in spans.items():
        boxed[span] = None not in (problem.controls[name].lower, problem.controls[name].upper)
    lines = Lines(spans, np.zeros(count, bool), boxed)
    return Mesh(edges, np.ones(len(edges), bool), np.full((len(edges) - 1, count), FREE), lines)


def with_arcs(mesh: Mesh, problem: Statement, solution: Result) -> Mesh:
    """The anchors of the mesh, and the solution's arcs. A delay would tie each knot to others, and
    an impulse is no arc, so with either there are none."""
    mesh = mesh.without_arcs().on(mesh.edges[mesh.anchored])
    listing, linear = arcs_of(solution) if not problem.delays else ({}, set())
    every = [arc for lines in listing.values() for line in lines for arc in line]
    if any(arc["kind"] == "impulse" for arc in every):
        return mesh
    fields = on_unit_time(solution.fields, solution.problem)
    grid = fields[next(iter(problem.states))].coordinates["t"]
    labels, continuous = ["lower", "upper", "free"], mesh.lines.continuous.copy()
    for name, lines in listing.items():
        values = fields[name].values.reshape(len(grid) - 1, -1)
        for group, arcs in enumerate(lines):
            line = mesh.lines.spans[name].start + group
            jumps = any(_jumps(values[:, group], grid, *pair) for pair in pairwise(arcs))
            continuous[line] = name not in linear and not jumps
            for arc in arcs:
                label = _label(arc, name, problem)
                labels += [label] * (label not in labels)
                start = _shared(arc["start"], mesh, grid)
                mesh = mesh.painted(line, start, mesh.edges[-1], labels.index(label))
    return replace(mesh, lines=replace(mesh.lines, continuous=continuous), holds=True)


def _label(arc: dict[str, Any], control: str, problem: Statement) -> str:
    """A bound that depends on the states is a constraint."""
    if arc["kind"] in ("lower", "upper"):
        moving = f"{control}_{arc['kind']}"
        return f"by {moving}" if moving in problem.constraints else arc["kind"]
    return f"by {arc['constraint']}" if "constraint" in arc else "free"


def _shared(time: float, mesh: Mesh, grid: np.ndarray) -> float:
    nearest = mesh.edges[abs(mesh.edges - time).argmin()]
    step = np.diff(grid)[np.clip(np.searchsorted(grid, time) - 1, 0, len(grid) - 2)]
    return nearest if abs(nearest - time) < _SIMULTANEOUS * step else time


def _jumps(values: np.ndarray, grid: np.ndarray, *arcs: dict[str, Any]) -> bool:
    """Whether a control leaps where a long arc meets another, as under a Hamiltonian with two
    peaks."""
    step = int(np.searchsorted(grid, arcs[0]["end"])) - 1
    starts, ends = np.searchsorted(grid, [arcs[0]["start"], arcs[1]["end"]])
    if step - 3 < starts or step + 4 >= ends:
        return False
    far, before, after, farther = values[step + np.array([-3, -1, 1, 3])]
    beside = max(abs(before - far), abs(farther - after))
    return bool(abs(after - before) > max(_JUMP * np.ptp(values), _STEEPER * beside))


def resolving(mesh: Mesh, problem: Statement, solution: Result | None) -> Mesh:
    """With steps short enough for the data, and for the solution's states."""
    lengths = np.diff(mesh.edges) / problem.time.length
    mesh = mesh.split(
        np.array([math.ceil(round(_FEWEST_STEPS * each, 6)) or 1 for each in lengths])
    )
    samples = breaks.sample_times(problem)
    series = [
        (samples, breaks.values_of(d, samples, problem)) for d in breaks.data_in_time(problem)
    ]
    fields = on_unit_time(solution.fields, solution.problem) if solution else {}
    for field in (fields[name] for name in problem.states if name in fields):
        series.append((field.coordinates["t"], field.values.reshape(len(field.values), -1)))
    for times, values in series:
        values = np.nan_to_num(values, posinf=0, neginf=0)
        values = values / np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
        while any(poor := [_misfits(times, values, *ends) for ends in pairwise(mesh.edges)]):
            mesh = mesh.split(1 + np.array(poor))
    return mesh


def _misfits(times: np.ndarray, values: np.ndarray, start: float, end: float) -> bool:
    slack = breaks.SAME_TIME * (times[-1] - times[0])
    inside = slice(*np.searchsorted(times, [start + slack, end - slack]))
    if len(times[inside]) < _FEWEST_SAMPLES:
        return False
    basis = legendre.legvander(2 * (times[inside] - start) / (end - start) - 1, COEFFICIENTS + 1)
    fit = basis @ np.linalg.lstsq(basis, values[inside])[0]
    return bool(abs(fit - values[inside]).max() > _ROUGH_FIT)
