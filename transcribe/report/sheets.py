"""Figures with groups or planes: rows of single panels, and maps that share a colour scale."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from transcribe.problem.statement import Statement
from transcribe.report import group_panels
from transcribe.report.panels import LEVEL, axis_label, cells, draw, shade, whole_ticks
from transcribe.report.views import MAPS_IN_A_ROW, Block, View, blocks

Painter = Callable[[Any], None]  # draws one panel

_PANELS_IN_A_ROW = 3
_PANEL_WIDTH, _PANEL_HEIGHT = 4.0, 2.8  # inches, as are the next two
_MAP_SIDE = 2.2  # the longer side of a plane
_MAP_MARGIN = 0.9  # for its title and its ticks
_TITLE_WIDTH = 36  # characters that fit above a map
_TALLEST = 60  # inches: past this a figure is slow to draw, and too long to read


@dataclass
class Sheet:
    """Collects what is to be drawn, since the layout depends on all of it."""

    problem: Statement
    singles: list[Painter] = field(default_factory=list)
    maps: list[tuple[Block, bool]] = field(default_factory=list)  # each with whether it is signed
    left_out: list[str] = field(default_factory=list)

    def add(
        self, view: View, control: str, arcs: list[dict[str, Any]], *, signed: bool = False
    ) -> None:
        """`arcs` are those of `control`, if the view has to do with one."""
        if sum(self._heights()) > _TALLEST:
            self.left_out.append(view.name)
            return
        problem, over = self.problem, view.field.coordinates
        groups = problem.of_kind(over, "group")
        for block in blocks(view, problem):
            if len(block) > 1 or len(block[0]) > 1:
                self.maps.append((block, signed))
            else:
                shaded = arcs if len(over) == 1 and not groups else []
                self.singles.append(partial(self._single, block[0][0], shaded, signed))
        held = any(arc["kind"] != "interior" for arc in arcs)
        if held and groups and len(over) == len(groups) + 1:
            strips = partial(group_panels.arc_strips, control=control, arcs=arcs, problem=problem)
            self.singles.append(strips)

    def _single(self, view: View, arcs: list[dict[str, Any]], signed: bool, panel: Any) -> None:
        problem, over = self.problem, view.field.coordinates
        groups = problem.of_kind(over, "group")
        if len(over) - len(groups) == 2:
            return self._mapped([[view]], signed, np.array([[panel]]))
        if not groups:
            draw(panel, view, problem)
            shade(panel, arcs, legend=True)
        elif len(groups) == len(over):
            return group_panels.bars(panel, view, problem)
        else:
            group_panels.lines(panel, view, problem)
        if signed:
            panel.axhline(0, color="black", lw=0.5, ls="-")
        panel.set_title(", ".join(view.notes), parse_math=False)

    def _is_plane(self, view: View) -> bool:
        return len(self.problem.of_kind(view.field.coordinates, "space")) == 2

    def _mapped(self, block: Block, signed: bool, panels: np.ndarray) -> None:
        views, axes = [view for row in block for view in row], self.problem.axes
        scale = _scale(np.array([view.field.values for view in views]), signed)
        for view, panel in zip(views, panels.flat, strict=True):
            across, up = view.field.coordinates
            mesh = cells(panel, view, self.problem, norm=scale, cmap="PuOr_r" if signed else None)
            panel.set(xlabel=axis_label(self.problem, across), ylabel=axis_label(self.problem, up))
            panel.set_aspect("equal" if self._is_plane(view) else "auto")
            whole_ticks(panel, axes[across], axes[up])
            panel.set_title(_title(view), parse_math=False)
        thin = 20 * len(block)  # a bar's length over its width
        panel.figure.colorbar(
            mesh, ax=panels.ravel().tolist(), aspect=thin, pad=0.02, panchor=False
        )

    def _heights(self) -> list[float]:
        heights = [_PANEL_HEIGHT] * -(-len(self.singles) // self._columns)
        for block, _ in self.maps:
            height = _PANEL_HEIGHT
            if self._is_plane(view := block[0][0]):
                across, up = (self.problem.axes[name].length for name in view.field.coordinates)
                height = _MAP_MARGIN + _MAP_SIDE * min(1, max(up / across, 1 / MAPS_IN_A_ROW))
            heights.append(height * len(block))
        return heights

    @property
    def _columns(self) -> int:
        if self.maps:
            return _PANELS_IN_A_ROW
        return 2 if len(self.singles) == 4 else min(len(self.singles) or 1, _PANELS_IN_A_ROW)

    def draw(self, figure: Any) -> None:
        columns, heights = self._columns, self._heights() or [_PANEL_HEIGHT]
        figure.set_size_inches(max(5, _PANEL_WIDTH * columns), sum(heights) + 0.4)
        rows = iter(figure.subfigures(len(heights), 1, False, height_ratios=heights).flat)
        for first in range(0, len(self.singles), columns):
            row = next(rows)
            for k, paint in enumerate(self.singles[first : first + columns], 1):
                paint(row.add_subplot(1, columns, k))
        for block, signed in self.maps:
            self._mapped(
                block, signed, next(rows).subplots(len(block), len(block[0]), squeeze=False)
            )
        if self.left_out:
            told = f"Left out for lack of room: {', '.join(self.left_out)}"
            figure.supxlabel(textwrap.shorten(told, 160), fontsize="medium")


def _title(view: View) -> str:
    """On more lines if a map is too narrow for one."""
    lines = [view.name]
    for note in view.notes:
        if len(lines[-1]) + len(note) < _TITLE_WIDTH:
            lines[-1] += f", {note}"
        else:
            lines.append(note)
    return ",\n".join(lines)


def _scale(values: np.ndarray, signed: bool) -> Normalize:
    values = values[np.isfinite(values)]
    reach = float(abs(values).max(initial=0)) or 1.0
    if signed or not values.any():
        return Normalize(-reach, reach)
    if np.ptp(values) < LEVEL * reach:  # a constant, whose rounding noise would fill the scale
        return Normalize(*sorted(values.mean() * np.array([0.9, 1.1])))
    return Normalize(values.min(), values.max())
