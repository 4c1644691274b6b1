"""A control's arcs or regions, and the points at which they meet."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from transcribe.arcs.kinds import CONSTRAINED, IMPULSE, KINDS, LOWER, UPPER
from transcribe.arcs.naming import Standing, kinds_of, points_of, standing_of
from transcribe.solution.field import Field
from transcribe.solution.result import Result

_LEAST_SHARE = 1e-3  # of a step: an arc that has a point keeps a length


@dataclass(frozen=True, eq=False)
class Arcs:
    solution: Result
    name: str
    linear: bool  # in the Hamiltonian, so that where nothing holds it the control is singular

    @property
    def control(self) -> Field:
        return self.solution.field(self.name)

    @property
    def _standing(self) -> Standing:
        return standing_of(self.solution)[self.name]

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """One that depends on other unknowns is given only where it is active."""
        return self._standing.bounds.lower, self._standing.bounds.upper

    @cached_property
    def values(self) -> np.ndarray:
        """The control without the margin that IPOPT leaves at an active bound."""
        sides = [self.points == LOWER, self.points == UPPER]
        return np.select(sides, self.bounds, self.control.values)

    @cached_property
    def points(self) -> np.ndarray:
        """The kind of each value by itself."""
        return points_of(self.control, self._standing, self.linear)

    @cached_property
    def kinds(self) -> np.ndarray:
        """`points`, with impulses found, chatter joined, and the cells of a switch given away."""
        if not self.linear or self.solution.problem.axes["t"].discrete or not self.points.ndim:
            return self.points
        return kinds_of(self.control, self._standing)

    @cached_property
    def _constraints(self) -> np.ndarray:
        """The name at each constrained point. One that joined an arc has that of the nearest."""
        names, held = self._standing.constraints, self.kinds == CONSTRAINED
        if (held & (names == "")).any():
            nearest = ndimage.distance_transform_edt(names == "", None, False, True)
            names = names[tuple(nearest)]
        return np.where(held, names, "")

    def _entry(self, point: Any) -> dict[str, Any]:
        name = self._constraints[point]
        return {"kind": KINDS[self.kinds[point]]} | ({"constraint": name} if name else {})

    def listed(self) -> list[dict[str, Any]]:
        """Arcs along the control's one axis, or regions where it has more."""
        over, time = list(self.control.coordinates), self.solution.problem.axes["t"]
        if not over:
            return [self._entry(()) | {"start": time.start, "end": time.end}]
        return self._along(0, (slice(None),)) if len(over) == 1 else self._regions()

    def switches(self) -> list[dict[str, Any]]:
        """Points of the switching curves, found along the axis after time."""
        coordinates, found = self.control.coordinates, []
        over = list(coordinates)
        for line in np.ndindex(*np.delete(self.kinds.shape, 1)):
            where = (line[0], slice(None), *line[1:])
            fixed = {a: coordinates[a][k] for a, k in zip(over, where, strict=True)}
            arcs = self._along(1, where)
            found += [
                fixed | {over[1]: after["start"], "from": before["kind"], "to": after["kind"]}
                for before, after in zip(arcs, arcs[1:], strict=False)
            ]
        return found

    def _edges(self, dimension: int) -> np.ndarray:
        name, points = list(self.control.coordinates.items())[dimension]
        axis = self.solution.problem.axes[name]
        if axis.discrete:
            return np.append(points, points[-1] + 1)
        return np.concatenate([[axis.start], (points[:-1] + points[1:]) / 2, [axis.end]])

    def _along(self, dimension: int, line: tuple[Any, ...]) -> list[dict[str, Any]]:
        kinds, names, edges = self.kinds[line], self._constraints[line], self._edges(dimension)
        changes = (np.flatnonzero((np.diff(kinds) != 0) | (names[1:] != names[:-1])) + 1).tolist()
        firsts = [0, *changes]
        ends = edges[[*firsts, len(kinds)]].astype(float)
        if not self.solution.problem.axes["t"].discrete:
            values, bounds = self.values[line], [side[line] for side in self.bounds]
            cuts = [_junction(k, kinds, values, bounds, edges, self.linear) for k in changes]
            ends = _spaced(ends, np.array([edges[0], *cuts, edges[-1]]), np.diff(edges).min())
        return [
            self._entry((*line[:dimension], first, *line[dimension + 1 :]))
            | {"start": start, "end": end}
            for first, start, end in zip(firsts, ends.tolist(), ends[1:].tolist(), strict=False)
        ]

    def _regions(self) -> list[dict[str, Any]]:
        over, regions = list(self.control.coordinates), []
        edges = [self._edges(dimension) for dimension in range(len(over))]
        parts = [self.kinds == kind for kind in range(len(KINDS)) if kind != CONSTRAINED]
        parts += [self._constraints == name for name in sorted(set(self._constraints.flat) - {""})]
        for part in filter(np.any, parts):
            entry = self._entry(np.unravel_index(part.argmax(), part.shape))
            labels, _ = ndimage.label(part, np.ones((3,) * len(over)))
            for label, box in enumerate(ndimage.find_objects(labels), 1):
                spans = [
                    [float(e[b.start]), float(e[b.stop])] for e, b in zip(edges, box, strict=True)
                ]
                share = float((labels[box] == label).sum() / labels.size)
                region = entry | {"start": spans[0][0], "end": spans[0][1], "share": share}
                regions.append(region | {"spans": dict(zip(over, spans, strict=True))})
        return sorted(regions, key=lambda region: region["start"])


def _spaced(edges: np.ndarray, located: np.ndarray, step: float) -> np.ndarray:
    """The located ends of the arcs. One that they would leave no length keeps its cells' edges."""
    while (lost := (np.diff(located) < _LEAST_SHARE * step)).any():
        located = np.where(np.append(lost, False) | np.append(False, lost), edges, located)
    return located


def _junction(
    k: int,
    kinds: np.ndarray,
    values: np.ndarray,
    bounds: list[np.ndarray],
    edges: np.ndarray,
    linear: bool,
) -> float:
    """Where the arc that ends in cell k - 1 meets the one that starts in cell k."""
    width, pair = edges[k + 1] - edges[k], kinds[k - 1 : k + 1]
    if pair.min() > UPPER or IMPULSE in pair:
        return float(edges[k])
    if pair.max() <= UPPER:
        # A clean switch there would give the two cells the same integral.
        before, after = (bounds[kind][k - 1 : k + 1] for kind in pair)
        with np.errstate(all="ignore"):
            shares = np.clip((values[k - 1 : k + 1] - after) / (before - after), 0, 1)
        shares = np.where(np.isnan(shares), [1, 0], shares)
        # A stay within one cell lies in its middle.
        if k > 1 and kinds[k - 2] == kinds[k]:
            shares[0] = (1 + shares[0]) / 2
        if k + 1 < len(kinds) and kinds[k + 1] == kinds[k - 1]:
            shares[1] /= 2
        return float(edges[k - 1] + shares @ np.diff(edges[k - 1 : k + 2]))
    first, inward = (k, 1) if pair[0] <= UPPER else (k - 1, -1)
    second, bound = first + inward, bounds[pair.min()][first - inward]
    if not 0 <= second < len(kinds) or kinds[second] != kinds[first]:
        return float(edges[k])
    with np.errstate(all="ignore"):
        rise = (values[first] - values[second]) / (bound - values[second])
        # A linear control jumps within its first cell. Any other runs into its bound.
        shift = np.clip(rise, 0, 1) if linear else np.clip(1.5 - 1 / rise, -1, 0.5)
    return float(edges[k] + inward * width * np.nan_to_num(shift))
