"""Confirming arcs on a bound by the sign of the switching function, and mending those that fail."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transcribe.adaptive.candidates import Candidate
from transcribe.adaptive.mesh import FREE, LOWER, UPPER, Mesh
from transcribe.schemes import polynomials

_SAMPLES = np.linspace(0, 1, 17)
_SAFETY = 2  # times the change between the two meshes: a smaller value has no sign
_SOLVER_NOISE = 1e-9  # of the objective, per unit of a control's size and of the horizon


@dataclass(frozen=True, eq=False)
class Signs:
    """Arrays are by step of the finer mesh, sample and line."""

    coarse: Candidate
    fine: Candidate
    size: float  # of the objective

    def _gains(self, found: Candidate, fractions: np.ndarray) -> np.ndarray:
        """What the objective would gain per unit, were the control to leave its bound."""
        lines = [found.switching(name).within(fractions) for name in found.mesh.lines.spans]
        values = np.concatenate([np.empty((found.mesh.steps, len(fractions), 0)), *lines], axis=2)
        return values * found.mesh.sides[:, None] * found.mesh.holds

    @cached_property
    def _room(self) -> np.ndarray:
        """By line, how far it could move: its range, or its own size."""
        fine, room = self.fine, np.ones(self.fine.mesh.kinds.shape[1])
        for name, span in fine.mesh.lines.spans.items():
            values = fine.point.x[fine.draft.controls[name].values].reshape(-1, len(room[span]))
            room[span] = np.maximum(np.ptp(values, axis=0), abs(values).max(axis=0))
        return np.where(room > 0, room, room.max(initial=0) or 1)

    def losses(self) -> np.ndarray:
        """By step, the most that arcs with a wrong sign can cost."""
        gains = np.maximum(self._gains(self.fine, polynomials.middles(len(_SAMPLES))), 0)
        return gains.mean(axis=1) @ self._room * np.diff(self.fine.mesh.edges)

    @cached_property
    def wrong(self) -> list[tuple[int, float, float]]:
        """The line, start and end of each stretch with a wrong sign that the mesh cannot explain."""
        edges, gains = self.fine.mesh.edges, self._gains(self.fine, _SAMPLES)
        before = self._gains(self.coarse, polynomials.spaced(np.linspace(0, 1, 3), _SAMPLES))
        noise = _SAFETY * abs(gains - before.reshape(gains.shape)).max(axis=1, keepdims=True)
        noise += _SOLVER_NOISE * self.size / (np.ptp(edges) * self._room)
        times, clear = polynomials.spaced(edges, _SAMPLES), gains > noise
        return [
            (int(line), *ends)
            for line in np.flatnonzero(clear.any(axis=(0, 1)))
            for ends in _stretches(times, gains[..., line].ravel(), clear[..., line].ravel())
        ]

    def mended(self) -> Mesh:
        """The coarser mesh, with another arc on each such stretch."""
        mesh = found = replace(self.coarse.mesh, edges=self.fine.mesh.edges[::2])
        for line, start, end in self.wrong:
            found = found.painted(line, start, end, _remedy(mesh, line, start, end))
        return found


def _stretches(
    times: np.ndarray, values: np.ndarray, clear: np.ndarray
) -> Iterator[tuple[float, float]]:
    """Those on which the values are positive, and somewhere clearly so."""

    def zero(inside: int, outside: int) -> float:
        if not 0 <= outside < len(times):
            return float(times[inside])
        share = values[inside] / (values[inside] - values[outside])
        return float(times[inside] + share * (times[outside] - times[inside]))

    turns = np.flatnonzero(np.diff(values > 0, prepend=False, append=False))
    for first, after in turns.reshape(-1, 2):
        if clear[first:after].any():
            yield zero(first, first - 1), zero(after - 1, after)


def _remedy(mesh: Mesh, line: int, start: float, end: float) -> int:
    """A junction that could not move by itself is moved. One that could, and still has the wrong
    sign beside it, hides a free arc. Elsewhere a control that jumps goes to its other bound."""
    for time, outward in ((start, -1), (end, 0)):
        for node in np.flatnonzero((mesh.edges == time) & mesh.changes[:, line]):
            pinned = mesh.anchored[node] or mesh.changes[node].sum() > 1
            return int(mesh.kinds[node + outward, line]) if pinned else FREE
    if mesh.lines.continuous[line] or not mesh.lines.boxed[line]:
        return FREE
    step = np.searchsorted(mesh.edges, (start + end) / 2) - 1
    return LOWER if mesh.kinds[step, line] == UPPER else UPPER
