"""Tables of numbers that expressions call as functions."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from transcribe.errors import InputError
from transcribe.problem import nodes


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    index: tuple[str, ...]
    points: tuple[np.ndarray, ...]  # rising, along each index
    values: np.ndarray
    interpolate: str  # linear or step
    extend: tuple[str, ...]  # along each index: none, constant, linear or zero
    plus_group: tuple[bool, ...]  # along each index: the last value holds for all later ones

    @property
    def jumps(self) -> bool:
        """Whether its value is constant between points, along some index."""
        return self.interpolate == "step"

    def __call__(self, *positions: np.ndarray) -> np.ndarray:
        """NaN outside its range, where a problem that has been read never needs it."""
        brackets, factor = [], np.ones(())
        for along, position in enumerate(positions):
            brackets.append(self._bracket(along, position))
            if self.extend[along] in ("none", "zero"):
                beyond = np.nan if self.extend[along] == "none" else 0.0
                factor = factor * np.where(self.outside(along, position), beyond, 1.0)
        total = np.zeros(())
        for corner in product(*brackets):
            places, shares = zip(*corner, strict=True)
            total = total + self.values[places] * np.prod(np.broadcast_arrays(*shares), axis=0)
        return total * factor

    def outside(self, along: int, position: np.ndarray) -> np.ndarray:
        first, last = self.points[along][[0, -1]]
        slack = 1e-6 * (last - first) + 1e-12 * abs(last)
        return ~(
            (position >= first - slack) & ((position <= last + slack) | self.plus_group[along])
        )

    def _bracket(self, along: int, position: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        """The points that a position draws on, with their shares."""
        points = self.points[along]
        left = np.searchsorted(points, position + 4 * np.spacing(abs(position)), "right") - 1
        if self.interpolate == "step" or len(points) == 1:
            return [(np.maximum(left, 0), 1.0)]
        left = np.clip(left, 0, len(points) - 2)
        share = (position - points[left]) / (points[left + 1] - points[left])
        reach = np.inf if self.extend[along] == "linear" else 0
        share = np.clip(share, -reach, 1 if self.plus_group[along] else 1 + reach)
        return [(left, 1 - share), (left + 1, share)]

    def call(self, arguments: list[sp.Expr], constants: set[str], place: str) -> sp.Expr:
        """The expression for `name(arguments)`."""
        if len(arguments) != len(self.index):
            raise InputError(
                place, f"write {self.name}({', '.join(self.index)}), a value for each."
            )
        for argument in arguments:
            if nodes.names_in(argument) - constants or not nodes.is_local(argument):
                raise InputError(
                    place,
                    f"{self.name}(...) is read at axes, parameters and numbers. For a function "
                    "of a state or control, fit a formula to the table.",
                )
        return nodes.Lookup.of(self.name, *arguments)

    def as_entry(self) -> dict[str, Any]:
        """An entry of [tables] that holds the numbers themselves."""
        return {
            "index": list(self.index),
            "points": [points.tolist() for points in self.points],
            "values": self.values.tolist(),
            "interpolate": self.interpolate,
            "extend": list(self.extend),
            "plus_group": list(self.plus_group),
        }
