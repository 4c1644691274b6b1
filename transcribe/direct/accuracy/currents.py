"""Warnings about a grid that is too coarse for a current."""

import math
from collections.abc import Iterator

import numpy as np

from transcribe.direct.trajectory import Trajectory

_MOST_PECLET = 2  # past it the scheme's diffusion is more the grid's than the model's
_MOST_REFINEMENT = 64


def coarse_for_currents(ours: Trajectory) -> Iterator[str]:
    for state in ours.problem.states.values():
        for name in (name for name in state.boundaries if name in state.currents):
            axis, ratio = ours.problem.axes[name], state.currents[name].speed / state.diffusion
            largest = (np.nanmax(abs(s.value(ratio).values), initial=0) for s in ours.inside_steps)
            if (peclet := axis.step * float(max(largest))) > _MOST_PECLET * (1 + 1e-6):
                steps = math.ceil(axis.steps * min(peclet / _MOST_PECLET, _MOST_REFINEMENT))
                yield (
                    f"The grid is too coarse for the current of {state.name}: the cell Peclet "
                    f"number, velocity*d{name}/diffusion, reaches {peclet:.3g}. Above "
                    f"{_MOST_PECLET}, the scheme spreads {state.name} more than its diffusion "
                    f"does. Use at least --steps {name}={steps}."
                )
