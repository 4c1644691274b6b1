"""The indirect method's own grid.

An array has the dimensions (step, side, age, space). Side 0 is the start of a step and side 1
its end, so a control can jump at a node. Ages and space are cells, and an age cell is as wide
as a step of time, except that the last may be cut short.

A control is a Field with one value a step for each cohort, at the edge that the cohort crosses.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from transcribe.indirect.marching.budget import Budget
from transcribe.problem.parts import Axis
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field

STEP, SIDE, AGE, SPACE = range(4)
_DIMENSIONS = {"time": STEP, "age": AGE, "class": AGE, "space": SPACE}
_MOST_POINTS = 400_000  # of one field, where the problem's own steps in age and time differ


def laid(dimension: int, values: np.ndarray) -> np.ndarray:
    return np.reshape(values, [-1 if each == dimension else 1 for each in range(4)])


@dataclass(frozen=True, eq=False)
class Cells:
    axis: Axis
    edges: np.ndarray

    @property
    def dimension(self) -> int:
        return _DIMENSIONS[self.axis.kind]

    @property
    def centres(self) -> np.ndarray:
        return self.edges[:-1] if self.axis.discrete else (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def widths(self) -> np.ndarray:
        return laid(self.dimension, np.diff(self.edges))


class Grid:
    def __init__(
        self, problem: Statement, fineness: float = 1, budget: Budget | None = None
    ) -> None:
        """`fineness` multiplies the steps of every continuous axis. Marches on the grid draw
        on the `budget`."""
        self.budget = budget or Budget()
        self.problem, time = problem, problem.axes["t"]
        self.discrete = time.discrete
        self.steps = time.steps
        if not self.discrete:
            self.steps = max(1, round(_matching_steps(problem) * fineness))
        self.step = (time.end - time.start) / self.steps
        self.cells = {name: self._cells(axis, fineness) for name, axis in problem.axes.items()}
        nodes = self.cells["t"].edges
        self.positions = {n: laid(c.dimension, c.centres) for n, c in self.cells.items()}
        self.positions["t"] = sided(laid(STEP, nodes))
        self.weights = {name: cells.widths for name, cells in self.cells.items()}
        if not self.discrete:
            self.weights["t"] = self.weights["t"] * laid(SIDE, np.full(2, 0.5))

    def _cells(self, axis: Axis, fineness: float) -> Cells:
        if axis.kind == "class":
            return Cells(axis, axis.start + np.arange(axis.steps + 2.0))
        if axis.kind == "age":
            count = math.ceil((axis.end - axis.start) / self.step - 1e-6)
            return Cells(axis, np.append(axis.start + self.step * np.arange(count), axis.end))
        count = self.steps if axis.kind == "time" else max(1, round(axis.steps * fineness))
        return Cells(axis, np.linspace(axis.start, axis.end, count + 1))

    def shape(self, over: tuple[str, ...], sides: int = 1) -> tuple[int, ...]:
        shape = [1, sides if "t" in over else 1, 1, 1]
        for axis in over:
            shape[self.cells[axis].dimension] = len(self.cells[axis].centres)
        return tuple(shape)

    def control_points(self, over: tuple[str, ...]) -> dict[str, np.ndarray]:
        return {
            axis: self.cells[axis].edges if self._crossed(axis, over) else self.cells[axis].centres
            for axis in over
        }

    def control_volumes(self, over: tuple[str, ...]) -> np.ndarray:
        widths = [np.diff(self.cells[axis].edges) for axis in over]
        widths = [
            np.convolve(each, [0.5, 0.5]) if self._crossed(axis, over) else each
            for axis, each in zip(over, widths, strict=True)
        ]
        return reduce(np.multiply.outer, widths, np.ones(()))

    def _crossed(self, axis: str, over: tuple[str, ...]) -> bool:
        return "t" in over and self.cells[axis].axis.kind == "age"

    def parents(self, coarse: "Grid", over: tuple[str, ...]) -> tuple[np.ndarray, ...] | None:
        """For a control over time and age: the step and edge of the coarser grid at which each
        point's cohort is. None for any other control, or unless this grid is finer."""
        ratio = self.steps // coarse.steps
        if ratio < 2 or not any(self._crossed(axis, over) for axis in over):
            return None
        step, edge = np.indices((self.steps, len(self.cells[over[1]].edges)))
        cohort, last = (edge - 1 - step) // ratio, len(coarse.cells[over[1]].edges) - 1
        return step // ratio, np.clip(cohort + 1 + step // ratio, 0, last)

    def gathered(self, values: np.ndarray, over: tuple[str, ...]) -> np.ndarray:
        """From both sides of each step to the points of a control."""
        values = np.broadcast_to(values, self.shape(over, 2))
        start, end = values[:, 0], values[:, 0 if self.discrete else -1]
        if any(self._crossed(axis, over) for axis in over):
            start, end = np.hstack([end[:, :1], start]), np.hstack([end, start[:, -1:]])
        return ((start + end) / 2).reshape([len(p) for p in self.control_points(over).values()])

    def spread(self, values: np.ndarray, over: tuple[str, ...]) -> np.ndarray:
        """From the points of a control to both sides of each step."""
        shape = list(self.shape(over))
        if not any(self._crossed(axis, over) for axis in over):
            return values.reshape(shape)
        shape[AGE] += 1
        values = values.reshape(shape)
        return np.concatenate([values[:, :, 1:], values[:, :, :-1]], SIDE)

    def shares(self, axis: str, position: float, *, extrapolate: bool) -> tuple[int, int, float]:
        """The two points that a position lies between, and the share of the second."""
        points = self.cells[axis].edges if axis == "t" else self.cells[axis].centres
        if len(points) == 1:
            return 0, 0, 0.0
        left = int(np.clip(np.searchsorted(points, position, "right") - 1, 0, len(points) - 2))
        share = round(float((position - points[left]) / (points[left + 1] - points[left])), 9)
        return left, left + 1, share if extrapolate else min(1.0, max(0.0, share))

    def from_nodes(self, field: Field) -> np.ndarray:
        """A field that is linear between the nodes of time, on both sides of each step."""
        over = tuple(field.coordinates)
        points = {a: self.cells[a].edges if a == "t" else self.cells[a].centres for a in over}
        values = field.on(points).reshape(-1, *self.shape(over)[1:])
        return sided(values) if "t" in over else values

    def from_steps(self, field: Field) -> np.ndarray:
        """A field with one value in each of its own even steps, at the points of a control."""
        return field.averaged(self.control_points(tuple(field.coordinates)))

    def field(self, values: np.ndarray, over: tuple[str, ...]) -> Field:
        """A state or costate, on the nodes of time."""
        coordinates = {axis: self.cells[axis].centres for axis in over}
        coordinates["t"] = self.cells["t"].edges
        values = np.concatenate([values[:, :1], values[-1:, 1:]])
        return Field(coordinates, values.reshape([len(p) for p in coordinates.values()]).copy())


def sided(at_nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([at_nodes[:-1], at_nodes[1:]], axis=SIDE)


def _matching_steps(problem: Statement) -> int:
    """Steps of time that, as steps of age too, resolve both as well as the problem's do."""
    time, age, space = problem.axes["t"], problem.axis("age"), problem.axis("space")
    if age is None or math.isclose(time.step, age.step):
        return time.steps
    steps = time.steps * math.ceil(time.step / age.step - 1e-6)
    per_square = (age.end - age.start) / (time.end - time.start) * (space.steps if space else 1)
    most = max(_MOST_POINTS, time.steps * age.steps * (space.steps if space else 1))
    return max(1, round(steps / math.ceil(math.sqrt(steps**2 * per_square / most))))
