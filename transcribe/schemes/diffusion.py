"""Diffusion by finite volumes: one value a cell, and one more at each end that needs it."""

from typing import TYPE_CHECKING

import numpy as np

from transcribe.algebra.arrays import Array, along, as_array, joined
from transcribe.errors import InputError
from transcribe.expressions import nodes
from transcribe.problem.parts import Axis, State
from transcribe.schemes.points import SPACE, TIME

if TYPE_CHECKING:
    from transcribe.schemes.site import Site


def diffusion(state: State, site: "Site") -> Array:
    """diffusion*p_xx, at a site where the state is a plain variable."""
    if state.diffusion == 0:
        return as_array(0)
    coefficient = site.value(state.diffusion)
    if coefficient.is_known and (coefficient.values < 0).any():
        raise InputError(f"[states.{state.name}] diffusion", "it is negative. Make it 0 or more.")
    space, density = _space(state, site), site.fields[state.name]
    padded = joined(SPACE, end_value(state, "left", site), density, end_value(state, "right", site))
    # An end lies half a cell from the nearest centre.
    to_left = np.full(space.steps, space.step**-2)
    to_left[0] *= 2
    return coefficient * (
        (padded.take(SPACE, slice(0, -2)) - density) * along(SPACE, to_left)
        + (padded.take(SPACE, slice(2, None)) - density) * along(SPACE, to_left[::-1])
    )


def end_value(state: State, side: str, site: "Site") -> Array:
    """p at one end: the given value, or the nearest cell's carried on at the given slope."""
    boundary, space = getattr(state, side), _space(state, site)
    nearest = site.fields[state.name].take(SPACE, [0 if side == "left" else -1])
    if boundary.kind == "slope" and boundary.expression == 0:
        site.ends[state.name, side] = nearest
    if (state.name, side) not in site.ends:
        over, start = state.over[:-1], site.draft.at_start(nearest.take(TIME, [0]))
        end, rows = site.draft.auxiliary(
            f"{side}_{state.name}", site, site.shape(over), over, nodes.symbol(state.name), start
        )
        rows.place = f"[states.{state.name}] {side}"
        site.ends[state.name, side] = end  # before the condition is read, as it may use the end
        there = site.at(space.name, space.start if side == "left" else space.end)
        given = there.value(boundary.expression)
        if boundary.kind == "slope":
            given = nearest + given * (space.step / (-2 if side == "left" else 2))
        rows.add(end - given)
    return site.ends[state.name, side]


def _space(state: State, site: "Site") -> Axis:
    return site.points[state.over[-1]].axis
