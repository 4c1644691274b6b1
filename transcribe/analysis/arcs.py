"""Splitting a control into lower, upper, interior and singular arcs, or regions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from transcribe.analysis.sizes import active_multipliers, changes_nothing, finite_width
from transcribe.indirect.frame import Frame
from transcribe.indirect.grid import Grid
from transcribe.problem import nodes
from transcribe.problem.evaluation import evaluate
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution

KINDS = ("lower", "upper", "interior", "singular")
LOWER, UPPER, INTERIOR, SINGULAR = range(4)
_SHORTEST_SINGULAR = 3  # steps; fewer between two bounds are a switch


@dataclass(frozen=True, eq=False)
class Arcs:
    solution: Solution
    name: str
    linear: bool  # in the Hamiltonian, so that off its bounds the control is singular

    @property
    def control(self) -> Field:
        return self.solution._field(self.name)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._bound("lower", -np.inf), self._bound("upper", np.inf)

    def _bound(self, side: str, absent: float) -> np.ndarray:
        problem, control = self.solution.problem, self.control
        bound, over = getattr(problem.controls[self.name], side), tuple(control.coordinates)
        if bound is None:
            # One that depends on the states is a constraint, and holds where that is active.
            name = f"multiplier_{self.name}_{side}"
            if name not in self.solution._fields or name not in active_multipliers(self.solution):
                return np.full(control.values.shape, absent)
            pull = abs(self.solution._field(name).on(control.coordinates))
            return np.where(pull > 1e-4 * pull.max(), control.values, absent)
        if nodes.is_local(bound):
            points = dict(zip(over, np.ix_(*control.coordinates.values()), strict=True))
            values = evaluate(bound, problem.parameters | points, problem.tables)
            return np.broadcast_to(values, control.values.shape)
        grid = Grid(problem)
        values = grid.gathered(Frame(grid, {}).value(bound), over)
        return Field(grid.control_points(over), values).on(control.coordinates)

    @cached_property
    def values(self) -> np.ndarray:
        """With one bound, a control that stays on it has no size to tell IPOPT's margin by. So
        it is put on the bound if that changes nothing."""
        values, finite = self.control.values, [b for b in self.bounds if np.isfinite(b).all()]
        if (
            len(finite) == 1
            and self.pull.any()
            and changes_nothing(self.solution, self.name, finite[0])
        ):
            return finite[0]
        return values

    @cached_property
    def pull(self) -> np.ndarray:
        """The size of its bounds' multiplier."""
        held = self.solution._fields.get(f"multiplier_{self.name}")
        return abs(held.values) if held else np.zeros(self.control.values.shape)

    @cached_property
    def points(self) -> np.ndarray:
        """The kind of each value by itself. IPOPT stops a little short of a bound."""
        (lower, upper), values = self.bounds, self.values
        slack = np.maximum(1e-4 * abs(values).max(), 1e-7 * finite_width(lower, upper))
        slack = np.minimum(slack, 1e-2 * (upper - lower))
        inside = SINGULAR if self.linear and "t" in self.control.coordinates else INTERIOR
        kinds = np.where(upper - values <= slack, UPPER, inside)
        return np.where(values - lower <= slack, LOWER, kinds)

    @cached_property
    def kinds(self) -> np.ndarray:
        """`points`, with chatter counted as singular, and the cells of a switch not."""
        if not self.linear or self.solution.problem.axes["t"].discrete or not self.points.ndim:
            return self.points
        (lower, upper), values = self.bounds, self.control.values
        weak = self.pull < min(1e-2, (3 / len(values)) ** 2) * self.pull.max()
        kinds = self.points.copy()
        for line in np.ndindex(*values.shape[1:]):
            along = (slice(None), *line)
            kinds[along] = _with_chatter_joined(self.points[along], weak[along])
        solid = _solid(kinds == SINGULAR)
        nearer = np.where(values - lower <= upper - values, LOWER, UPPER)
        nearer = np.where(np.isfinite(lower) | np.isfinite(upper), nearer, SINGULAR)
        return np.where((kinds == SINGULAR) & ~solid, nearer, kinds)

    def listed(self) -> list[dict[str, Any]]:
        """Arcs along the control's one axis, or regions where it has more."""
        over, time = list(self.control.coordinates), self.solution.problem.axes["t"]
        if not over:
            return [{"kind": KINDS[int(self.kinds)], "start": time.start, "end": time.end}]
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
        kinds, edges = self.kinds[line], self._edges(dimension)
        changes = (np.flatnonzero(np.diff(kinds)) + 1).tolist()
        values, bounds = self.control.values[line], [side[line] for side in self.bounds]
        exact = self.solution.problem.axes["t"].discrete
        cuts = [edges[k] if exact else _junction(k, kinds, values, bounds, edges) for k in changes]
        ends = np.maximum.accumulate([edges[0], *cuts, edges[-1]]).tolist()
        return [
            {"kind": KINDS[kinds[first]], "start": start, "end": end}
            for first, start, end in zip([0, *changes], ends, ends[1:], strict=False)
        ]

    def _regions(self) -> list[dict[str, Any]]:
        from scipy import ndimage

        over, regions = list(self.control.coordinates), []
        edges = [self._edges(dimension) for dimension in range(len(over))]
        for kind, name in enumerate(KINDS):
            labels, _ = ndimage.label(self.kinds == kind, np.ones((3,) * len(over)))
            for label, box in enumerate(ndimage.find_objects(labels), 1):
                spans = [
                    [float(e[b.start]), float(e[b.stop])] for e, b in zip(edges, box, strict=True)
                ]
                share = float((labels[box] == label).sum() / labels.size)
                region = {"kind": name, "start": spans[0][0], "end": spans[0][1], "share": share}
                regions.append(region | {"spans": dict(zip(over, spans, strict=True))})
        return sorted(regions, key=lambda region: region["start"])


def _with_chatter_joined(points: np.ndarray, weak: np.ndarray) -> np.ndarray:
    """A stay at a bound is chatter if it lasts one step, or the switching function stays near 0."""
    runs = [list(run) for _, run in groupby(range(len(points)), points.__getitem__)]
    kinds = points.copy()

    def is_unsettled(run: list[int]) -> Any:
        enclosed = run[0] > 0 and run[-1] < len(points) - 1
        return points[run[0]] == SINGULAR or (enclosed and (len(run) == 1 or weak[run].all()))

    for unsettled, stretch in groupby(runs, is_unsettled):
        if unsettled and len(together := list(stretch)) >= 3:
            kinds[together[0][0] : together[-1][-1] + 1] = SINGULAR
    return kinds


def _solid(singular: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    block = np.ones([min(_SHORTEST_SINGULAR, size) for size in singular.shape])
    return ndimage.binary_opening(singular, block)


def _junction(
    k: int, kinds: np.ndarray, values: np.ndarray, bounds: list[np.ndarray], edges: np.ndarray
) -> float:
    """Where the arc that ends in cell k - 1 meets the one that starts in cell k."""
    width, pair = edges[k + 1] - edges[k], kinds[k - 1 : k + 1]
    if pair.max() <= UPPER:
        # A clean switch there would give the two cells the same integral.
        before, after = (bounds[kind][k - 1 : k + 1] for kind in pair)
        shares = np.clip((values[k - 1 : k + 1] - after) / (before - after + 1e-300), 0, 1)
        return float(edges[k - 1] + np.nan_to_num(shares, nan=0.5) @ np.diff(edges[k - 1 : k + 2]))
    first, inward = (k, 1) if pair[0] <= UPPER else (k - 1, -1)
    second, bound = first + inward, bounds[pair.min()][first - inward]
    if not 0 <= second < len(kinds) or kinds[second] != kinds[first]:
        return float(edges[k])
    with np.errstate(all="ignore"):
        rise = (values[first] - values[second]) / (bound - values[second])
        # A singular control jumps within its first cell. An interior one runs into its bound.
        shift = (
            np.clip(rise, 0, 1) if kinds[first] == SINGULAR else np.clip(1.5 - 1 / rise, -1, 0.5)
        )
    return float(edges[k] + inward * width * np.nan_to_num(shift))
