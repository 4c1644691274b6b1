"""A trapezoid half step, then BDF2 (Bathe's form of TR-BDF2).

It is L-stable, so a jump in a boundary control does not ring on as under Crank-Nicolson, and
its stages are Simpson's points.
"""

import numpy as np

from transcribe.algebra.arrays import along, known
from transcribe.problem.parts import State
from transcribe.schemes.draft import Draft
from transcribe.schemes.points import SPACE, TIME
from transcribe.schemes.scheme import Scheme
from transcribe.schemes.site import Site


def add_dynamics(draft: Draft) -> None:
    """x_mid = x0 + h(f0 + f_mid)/4 and x1 = (4 x_mid - x0)/3 + h f1/3.

    From rough data that would dip below zero, so the first step is then two of backward Euler.
    """
    draft.declare()
    h, states = draft.step, draft.problem.states
    start, middle = draft.site("start", 0.0, draft.before), draft.midway("mid")
    end = draft.site("end", 1.0, draft.after)
    for name, state in states.items():
        euler = known(along(TIME, (np.arange(draft.steps) == 0) * _is_rough(state, start)))
        x0, x_mid, x1 = start.fields[name], middle.fields[name], end.fields[name]
        f0, f_mid, f1 = (draft.velocity(state, site) for site in (start, middle, end))
        trapezoid = (f0 * (1 - euler) + f_mid * (1 + euler)) * (h / 4)
        draft.dynamics("midpoint", state, middle).add(x_mid - x0 - trapezoid)
        backward = x_mid + (x_mid - x0) * ((1 - euler) / 3) + f1 * ((2 + euler) * (h / 6))
        draft.dynamics("dynamics", state, end).add(x1 - backward)
    draft.simpson(start, middle, end)
    draft.control_site = middle


def _is_rough(state: State, start: Site) -> bool:
    """Whether diffusion, at its first pace, would move more than the whole state in one step:
    at a jump in the initial data, or between them and a given end value."""
    if state.diffusion == 0:
        return False
    draft, space = start.draft, start.points[state.over[-1]].axis
    initial = draft.at_start(draft.initial[state.name]) + np.zeros((1, 1, space.steps))
    ghosts = []
    for boundary, position, cell in ((state.left, space.start, 0), (state.right, space.end, -1)):
        ghost = initial[..., [cell]]
        if boundary.kind == "value" and draft.is_data(boundary.expression):
            ghost = 2 * start.at(space.name, position).value(boundary.expression).values[:1] - ghost
        ghosts.append(ghost)
    bend = np.diff(np.concatenate([ghosts[0], initial, ghosts[1]], SPACE), 2) / space.step**2
    sloped = [end.kind == "slope" for end in (state.left, state.right)]
    pace = (draft.at_start(start.value(state.diffusion))[:1] * bend)[
        ..., sloped[0] : space.steps - sloped[1]
    ]
    return bool(draft.step * abs(pace).max(initial=0) > abs(initial).max())


SCHEME = Scheme("tr-bdf2", 2, ("space", "ode"), add_dynamics)
