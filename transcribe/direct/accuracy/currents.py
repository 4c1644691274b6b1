"""Warnings about a grid that is too coarse for a current."""

import math
from collections.abc import Iterator

import numpy as np

from transcribe.direct.trajectory import Trajectory, sampled
from transcribe.problem.parts import State

_MOST_PECLET = 2  # past it the scheme's diffusion is more the grid's than the model's
_MOST_REFINEMENT = 64
_PILE = 5  # times its neighbour's content: a cell with more holds a pile, and not a slope
_TELLING = 0.01  # of the whole population


def coarse_for_currents(ours: Trajectory) -> Iterator[str]:
    yield from _past_peclet(ours)
    yield from _piles(ours)


def _past_peclet(ours: Trajectory) -> Iterator[str]:
    for state in ours.problem.states.values():
        for name in (name for name in state.boundaries if name in state.currents):
            axis, ratio = ours.problem.axes[name], state.currents[name].speed / state.diffusion
            largest = (np.nanmax(abs(s.value(ratio).values), initial=0) for s in ours.inside_steps)
            if (peclet := axis.step * float(max(largest))) > _MOST_PECLET * _MOST_REFINEMENT:
                yield (
                    f"The diffusion of {state.name} is too small for any grid near this one: the "
                    f"cell Peclet number, velocity*d{name}/diffusion, reaches {peclet:.3g}, so the "
                    f"scheme spreads {state.name} at first order. Without the entry diffusion, it "
                    "is carried at second order."
                )
            elif peclet > _MOST_PECLET * (1 + 1e-6):
                steps = math.ceil(axis.steps * peclet / _MOST_PECLET)
                yield (
                    f"The grid is too coarse for the current of {state.name}: the cell Peclet "
                    f"number, velocity*d{name}/diffusion, reaches {peclet:.3g}. Above "
                    f"{_MOST_PECLET}, the scheme spreads {state.name} more than its diffusion "
                    f"does. Use at least --steps {name}={steps}."
                )


def _piles(ours: Trajectory) -> Iterator[str]:
    """Against a wall, and with no diffusion, no grid is fine enough."""
    for state in ours.problem.states.values():
        for name in (name for name in state.currents if name not in state.boundaries):
            values = np.moveaxis(abs(ours.fields[state.name].values), state.over.index(name), 0)
            axis, whole = ours.problem.axes[name], values.sum(axis=0).max()
            for side, end in enumerate(state.currents[name].ends if len(values) > 2 else ()):
                outer, inner = values[-side], values[1 - 3 * side]
                piled = (outer > _PILE * inner) & (outer > _TELLING * whole)
                if end.kind != "flux" or not piled.any():
                    continue
                position = (axis.start, axis.end)[side]
                told = f"{state.name} piles up in the cell at {name} = {position:g}"
                if axis.kind == "size" and _shrinks_at_first(ours, state, name):
                    yield (
                        f"{told}, since growth is negative there and nothing leaves by the first "
                        "size. If those die, raise the mortality of the smallest."
                    )
                elif axis.kind != "size" and end.expression == 0:
                    yield (
                        f"{told}, since the current runs into an end with no flux. To let it flow "
                        "out, give boundary = { value = 0 }; or add diffusion."
                    )


def _shrinks_at_first(ours: Trajectory, state: State, axis: str) -> bool:
    speeds = (sampled(state.currents[axis].speed, site, state.over) for site in ours.inside_steps)
    return any((speed.values.take(0, state.over.index(axis)) < 0).any() for speed in speeds)
