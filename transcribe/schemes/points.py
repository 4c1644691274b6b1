"""Sample points along one axis, with their quadrature."""

from dataclasses import dataclass

import numpy as np

from transcribe.algebra.arrays import Array, along
from transcribe.problem.parts import Axis

TIME, AGE, SPACE = 0, 1, 2
DIMENSION = {"time": TIME, "age": AGE, "class": AGE, "space": SPACE}


@dataclass(frozen=True, eq=False)
class Points:
    axis: Axis
    positions: np.ndarray
    weights: np.ndarray
    below: np.ndarray | float = 0.5  # the share of a point's weight that lies before it
    side: np.ndarray | float = 0.0  # where data jump at a point: -1 before, 1 after, 0 the mean

    @property
    def dimension(self) -> int:
        return DIMENSION[self.axis.kind]

    def __len__(self) -> int:
        return len(self.positions)

    def laid(self, values: np.ndarray | float) -> np.ndarray:
        return along(self.dimension, np.broadcast_to(values, self.positions.shape))

    def nudged(self, direction: int) -> np.ndarray:
        """The positions, moved just off any jump. Axes move unequally, to get off a = t too."""
        distance = 0.0 if self.axis.discrete else 1e-8 * self.axis.step * 3**self.dimension
        return self.laid(self.positions + distance * np.where(self.side, self.side, direction))


def grid(axis: Axis) -> np.ndarray:
    """Dividing last gives 0.3 rather than 0.30000000000000004."""
    count = np.arange(axis.steps + 1)
    positions = axis.start + (axis.end - axis.start) * count / axis.steps
    positions[-1] = axis.end
    return positions


def nodes(axis: Axis) -> Points:
    """The grid points, with the trapezoid rule; or every point of a discrete axis."""
    if axis.discrete:
        return Points(axis, grid(axis), np.ones(axis.steps + 1))
    side = np.zeros(axis.steps + 1)
    side[[0, -1]] = 1, -1
    return Points(axis, grid(axis), axis.step * (1 - abs(side) / 2), (1 - side) / 2, side)


def inside_steps(axis: Axis, fraction: float) -> Points:
    """One point in each step, at this fraction of it, standing for the whole step."""
    count = np.arange(axis.steps) + fraction
    positions = axis.start + (axis.end - axis.start) * count / axis.steps
    if fraction == 1:
        positions = grid(axis)[1:]
    side = {0.0: 1, 1.0: -1}.get(fraction, 0)
    return Points(axis, positions, np.full(axis.steps, axis.step), fraction, side)


def cells(axis: Axis) -> Points:
    """The middle of each step, with the midpoint rule; or every class."""
    return nodes(axis) if axis.discrete else inside_steps(axis, 0.5)


def single(axis: Axis, position: float) -> Points:
    return Points(axis, np.array([position]), np.ones(1), side=_inward(axis, position))


def _inward(axis: Axis, position: float) -> int:
    return 1 if position <= axis.start else -1 if position >= axis.end else 0


def interpolated(array: Array, points: Points, position: float, *, extrapolate: bool) -> Array:
    """The array at one position of the axis, linear between points."""
    known = points.positions
    if len(known) == 1 or array.shape[points.dimension] == 1:
        return array
    left = int(np.clip(np.searchsorted(known, position) - 1, 0, len(known) - 2))
    share = (position - known[left]) / (known[left + 1] - known[left])
    share = round(float(share if extrapolate else np.clip(share, 0, 1)), 12)
    before, after = (array.take(points.dimension, [left + shift]) for shift in (0, 1))
    return before * (1 - share) + after * share


def on_ages(array: Array, count: int) -> Array:
    """Between age cells and the nodes around them. Either way, integrals keep their value."""
    have = array.shape[AGE]
    if have in (1, count):
        return array
    if have > count:
        return (array.take(AGE, slice(0, -1)) + array.take(AGE, slice(1, None))) * 0.5
    before, after = (np.clip(np.arange(count) - shift, 0, have - 1) for shift in (1, 0))
    return (array.take(AGE, before) + array.take(AGE, after)) * 0.5
