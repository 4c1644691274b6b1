"""Where a control runs into its bound.

One Newton step of the Hamiltonian, u - H_u/H_uu, gives the control that there would be without the
bound. That has no kink, so a mesh resolves it even in the step where it crosses the bound.
"""

import numpy as np

from transcribe.adaptive.candidates import Candidate
from transcribe.adaptive.mesh import Mesh
from transcribe.schemes import polynomials
from transcribe.schemes.collocation import COEFFICIENTS, CONTROL_POINTS
from transcribe.schemes.polynomials import Piecewise

_SAMPLES = polynomials.middles(16)
_BASE = 1e-5  # of the horizon: a slope is taken over this on each side, as a step may be a sliver
_NEWTON_STEPS = 2


def moves(found: Candidate) -> np.ndarray:
    """For each tracked junction, in the order of `argwhere`, the way to that crossing."""
    mesh, ways = found.mesh, []
    for node, line in np.argwhere(mesh.tracked):
        before, after = mesh.sides[node - 1 : node + 1, line]
        ends = np.concatenate([[0], np.flatnonzero(mesh.changes[:, line]), [mesh.steps]])
        first, _, last = mesh.edges[ends[np.searchsorted(ends, node) + np.arange(-1, 2)]]
        excess = _past_bound(found, line, before + after)
        ways.append(_crossing(excess, first, mesh.edges[node], last, 1 if after else -1))
    return np.array(ways) - mesh.edges[np.nonzero(mesh.tracked)[0]]


def _past_bound(found: Candidate, line: int, side: int) -> Piecewise:
    """How far the unbounded control lies beyond that bound, times the curvature."""
    name, span = next(each for each in found.mesh.lines.spans.items() if line < each[1].stop)
    own = np.s_[..., line - span.start, None]
    indices = found.draft.controls[name].values.reshape(found.mesh.steps, COEFFICIENTS, -1)[own]
    bounds = (found.program.upper if side > 0 else found.program.lower)[indices]
    basis = polynomials.bernstein(COEFFICIENTS, CONTROL_POINTS.fractions)
    past = basis @ (found.point.x[indices] - bounds) * found.curvature(name)[:, None][own]
    values = side * (past - found.switching(name).values[own])
    return Piecewise(found.mesh.edges, CONTROL_POINTS.fractions, values)


def _crossing(excess: Piecewise, first: float, time: float, last: float, rising: int) -> float:
    """The one nearest to the time. With none, an end: one of the two arcs is gone."""
    times = polynomials.spaced(excess.edges, _SAMPLES)
    times = times[(first < times) & (times < last)]
    above = rising * excess.at(times).ravel() > 0
    if not len(turns := np.flatnonzero(above[1:] & ~above[:-1])):
        return first if above.all() else time if above.any() else last
    nearest = turns[abs(times[turns] + times[turns + 1] - 2 * time).argmin()]
    bracket, base = times[nearest : nearest + 2], _BASE * np.ptp(excess.edges)
    for _ in range(_NEWTON_STEPS + (not bracket[0] < time < bracket[1])):
        time = float(np.clip(time, *bracket))
        before, left, after = excess.at(time + np.array([-base, 0, base])).ravel()
        right = excess.at(np.array([time]), after=True).item()
        if slope := (after - right + left - before) / (2 * base):
            time -= (left + right) / 2 / slope
    return float(np.clip(time, *bracket))


def followed(mesh: Mesh, ways: np.ndarray, slack: float) -> Mesh:
    """With the tracked junctions moved so. One that comes within `slack` of a mark joins it."""
    found = mesh
    for (node, line), way in zip(np.argwhere(mesh.tracked), ways, strict=True):
        marks, old = found.edges[found.marks], mesh.edges[node]
        new = np.clip(old + way, marks[0], marks[-1])
        nearest = marks[abs(marks - new).argmin()]
        if (new := nearest if abs(nearest - new) <= slack else new) != old:
            found = found.with_junction(line, old, new)
    return found
