"""Space: diffusion between cells, whose ends lie half a cell from the nearest centres."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import splu

from transcribe.expressions import nodes
from transcribe.indirect.axes.cells import Cells
from transcribe.indirect.axes.kind import Kind, Marching, Moment, Transport, Weighted
from transcribe.indirect.axes.time import END, by_side
from transcribe.problem.parts import Axis, State
from transcribe.problem.statement import Statement

OUTWARD = (-1, 1)  # by side


class Space(Kind):
    def has_condition(self, state: State, axis: Axis, side: int) -> bool:
        return axis.name in state.boundaries

    def terms(
        self, state: State, axis: Axis, worth: sp.Expr, problem: Statement
    ) -> Iterator[Weighted]:
        if axis.name not in state.boundaries:
            return
        along, flux = nodes.symbol(axis.name), state.diffusion * worth
        everywhere: dict[str, sp.Expr | None] = dict.fromkeys(state.over)
        bend = nodes.Curvature(nodes.symbol(state.name), along)
        yield Weighted(state.diffusion, worth * bend, everywhere)
        ends = zip(state.boundaries[axis.name], problem.ends(axis.name), OUTWARD, strict=True)
        for boundary, end, outward in ends:
            weight = flux if boundary.kind == "slope" else -nodes.Slope(flux, along)
            yield Weighted(boundary.expression, outward * weight, everywhere | {axis.name: end})

    def transport(self, marching: Marching, along: list[Cells]) -> Transport | None:
        return _Diffusion(marching, along) if marching.law.boundaries else None


def slope(cells: Cells, side: int, at_end: np.ndarray, values: np.ndarray) -> np.ndarray:
    nearest = values[cells.last if side else cells.first]
    return (at_end - nearest) / ((side - 0.5) * cells.widths.flat[0])


def curvature(cells: Cells, left: np.ndarray, values: np.ndarray, right: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(left.shape, values.shape, right.shape)
    rises = np.empty(cells.resized(shape, len(cells) + 1))
    rises[cells.first] = 2 * (values[cells.first] - left)
    rises[cells.part(slice(1, -1))] = values[cells.but_first] - values[cells.but_last]
    rises[cells.last] = 2 * (right - values[cells.last])
    return (rises[cells.but_first] - rises[cells.but_last]) / cells.widths**2


class _Diffusion(Transport):
    """Its unknowns are what each end prescribes."""

    def prepare(self, start: np.ndarray) -> sp.Expr:
        law, function = self.law, self.marching.function
        self.ends = [
            (cells, side, boundary)
            for cells in self.along
            for side, boundary in enumerate(law.boundaries[cells.axis.name])
        ]
        pins = [(key[1:],) for key in self.keys]
        self.prescribed = list(map(function, [end.expression for *_, end in self.ends], pins))
        self.coefficient = function(law.diffusion, ())
        self.at_end = [function(law.diffusion, pin) for pin in pins]
        self.is_homogeneous = all(end.expression == 0 for *_, end in self.ends)
        sides = by_side(0, 0, start.ndim)
        self.unknowns = [np.zeros(start[cells.first].shape) + sides for cells, *_ in self.ends]
        self.factorised_at = -1
        value, axes = nodes.symbol(law.name), [nodes.symbol(c.axis.name) for c in self.along]
        if self.marching.forward:
            return law.diffusion * sp.Add(*(nodes.Curvature(value, axis) for axis in axes))
        return sp.Add(*(nodes.Curvature(law.diffusion * value, axis) for axis in axes))

    def place(self, unknowns: Iterator[np.ndarray], now: Moment) -> None:
        self._set_ends([next(unknowns) for _ in self.keys], now)

    def renew(self, now: Moment) -> None:
        """Reading the end conditions before the field, and not after it, halves the rounds."""
        if not self.is_homogeneous:
            pairs = zip(self.prescribed, self.unknowns, strict=True)
            self._set_ends([given(now) + 0 * like for given, like in pairs], now)
            now.shared = {}

    def _set_ends(self, prescribed: list[np.ndarray], now: Moment) -> None:
        self.unknowns, both = prescribed, now.fields[self.law.name]
        for k, ((cells, side, end), given) in enumerate(zip(self.ends, prescribed, strict=True)):
            if end.kind == "slope":
                cell = cells.last if side else cells.first
                nearest, rise = both[cell], given * (cells.widths.flat[0] * (side - 0.5))
                given = nearest + rise
                if not self.marching.forward:  # the slope is that of diffusion*costate
                    there = self.at_end[k](now)
                    flux = nearest * self.coefficient(now)[cell] + rise
                    given = np.where(there > 0, flux / there, nearest)
            now.fields[self.keys[k]] = given

    def corrected(self, result: np.ndarray, trial: np.ndarray, now: Moment) -> np.ndarray:
        """Diffusion is too stiff to substitute: solve (1 - h/2 D Laplacian) for the correction."""
        kept, name = self.marching.kept, self.law.name
        if self.factorised_at != now.step:
            number = self.marching.half(now.step) * self.coefficient(now)[END]
            if name not in kept or not np.array_equal(kept[name][0], number):
                kept[name] = number, self._factors(np.broadcast_to(number, result.shape))
            self.factorised_at = now.step
        if (factors := kept[name][1]) is None:
            return result * np.nan
        change = factors.solve((result - trial).ravel(), "N" if self.marching.forward else "T")
        return trial + change.reshape(result.shape)

    def _factors(self, number: np.ndarray) -> Any:
        index = np.arange(number.size).reshape(number.shape)
        triplets = [(np.ones(number.shape), index, index)]
        for cells, side, end in self.ends:
            pull = number / cells.widths.flat[0] ** 2  # of the neighbour on this side
            inner, beside = (cells.but_first, cells.but_last)[:: -OUTWARD[side]]
            triplets += [(pull[inner], index[inner], index[inner])]
            triplets += [(-pull[inner], index[inner], index[beside])]
            if end.kind == "value":
                outer = cells.last if side else cells.first
                triplets += [(2 * pull[outer], index[outer], index[outer])]
        values, rows, columns = (np.concatenate(each, None) for each in zip(*triplets, strict=True))
        try:
            return splu(sparse.csc_matrix((values, (rows, columns))), "MMD_AT_PLUS_A")
        except RuntimeError:  # singular, or not finite
            return None
