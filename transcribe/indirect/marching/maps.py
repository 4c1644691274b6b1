"""Difference equations, iterated forward for states and backward for costates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.indirect import Breakdown
from transcribe.indirect.axes.kind import Fields, Law, Moment
from transcribe.indirect.axes.registry import KINDS
from transcribe.indirect.axes.time import END, START
from transcribe.indirect.marching.frame import Frame
from transcribe.indirect.marching.grid import Grid
from transcribe.indirect.marching.jumps import Jumps
from transcribe.indirect.marching.stepping import Restarts


def iterate(
    grid: Grid,
    laws: list[Law],
    given: Mapping[Any, np.ndarray],
    restarts: Restarts,
    earlier: Fields,
    *,
    forward: bool,
) -> Fields:
    """As `march`. A law's source is its next value, or its previous one."""
    time, (near, far) = grid.problem.time, (START, END)[:: 1 if forward else -1]
    frame = Frame(grid, given, [law.name for law in laws])
    fields = {
        law.name: np.zeros(grid.shape(law.over, 2)) + earlier.get(law.name, 0) for law in laws
    }
    sources = {law.name: frame.function(law.source) for law in laws}
    births = {law.name: frame.function(law.inflow) for law in laws if law.inflow is not None}
    first = (("t", time.start if forward else time.end),)
    current = {
        law.name: frame.value(law.start, first) + 0 * fields[law.name][near][:1] for law in laws
    }
    jumps, outside = Jumps(laws, frame), {}
    if (0 if forward else grid.steps) in jumps:
        outside = {(name, *first[0]): values for name, values in current.items()}
    grid.budget.spend(grid.steps * len(fields), sum(each.size for each in fields.values()))
    with np.errstate(all="ignore"):
        for step in range(grid.steps)[:: 1 if forward else -1]:
            node = step + (not forward)
            current = jumps.across(node, current) | dict(restarts.get(node, {}))
            now = Moment(step, {name: each[step, None] for name, each in fields.items()}, fields)
            for name, values in now.fields.items():
                values[near] = current[name]
            for law in laws:
                current[law.name] = reached = now.fields[law.name][far]
                reached[:] = sources[law.name](now)[START]
                if forward:
                    _advance(
                        grid,
                        law,
                        reached,
                        births[law.name](now)[START] if law.name in births else None,
                    )
                if not np.isfinite(reached).all():
                    moment = grid.time.edges[step + forward]
                    raise Breakdown(f"{law.name} became NaN or infinite at t = {moment:g}.")
        if (node := grid.steps if forward else 0) in jumps:
            last = jumps.across(node, {law.name: current[law.name] for law in laws})
            outside |= {(name, "t", grid.time.edges[node]): each for name, each in last.items()}
    return fields | outside


def _advance(grid: Grid, law: Law, after: np.ndarray, born: np.ndarray | None) -> None:
    state = grid.problem.states[law.name]
    for cells in (grid.cells[axis] for axis in law.over):
        after[:] = KINDS[cells.axis.motion].advanced(state, cells, after, born)
