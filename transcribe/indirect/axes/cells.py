"""The cells of one axis, and the dimension that it has in the indirect side's arrays.

Every array has a dimension for each axis of the problem, with one entry along those that it does
not vary along. Code asks the axis' Cells for its place and never counts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from transcribe.problem.parts import Axis


@dataclass(frozen=True, eq=False)
class Cells:
    axis: Axis
    edges: np.ndarray
    dimension: int
    rank: int  # how many dimensions there are

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def centres(self) -> np.ndarray:
        return self.edges[:-1] if self.axis.discrete else (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def widths(self) -> np.ndarray:
        return self.laid(np.diff(self.edges))

    @cached_property
    def spacings(self) -> np.ndarray:
        """For each face, the distance between the centres or the end on its two sides."""
        return self.laid(np.convolve(np.diff(self.edges), [0.5, 0.5]))

    def end_width(self, side: int) -> float:
        return float(self.widths.flat[self.widths.size - 1 if side else 0])

    def laid(self, values: np.ndarray) -> np.ndarray:
        return np.reshape(values, self.resized((1,) * self.rank, -1))

    def resized(self, shape: tuple[int, ...], size: int) -> tuple[int, ...]:
        return (*shape[: self.dimension], size, *shape[self.dimension + 1 :])

    def varies(self, values: np.ndarray) -> bool:
        return values.shape[self.dimension] > 1

    def part(self, positions: Any) -> tuple[Any, ...]:
        """The index that selects a slice or a list of positions along the axis."""
        return (*[slice(None)] * self.dimension, positions)

    def joined(self, *parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, self.dimension)

    @cached_property
    def first(self) -> tuple[Any, ...]:
        return self.part(slice(0, 1))

    @cached_property
    def last(self) -> tuple[Any, ...]:
        return self.part(slice(-1, None))

    @cached_property
    def but_first(self) -> tuple[Any, ...]:
        return self.part(slice(1, None))

    @cached_property
    def but_last(self) -> tuple[Any, ...]:
        return self.part(slice(0, -1))
