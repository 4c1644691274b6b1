"""Transport by a current, in finite volumes: what leaves a cell by a face enters the next."""

import numpy as np

from transcribe.algebra.arrays import Array, apply, as_array, joined, known
from transcribe.expressions import nodes
from transcribe.problem.parts import Boundary, State
from transcribe.schemes.points import Points
from transcribe.schemes.site import Site

# Of the speed that crosses one cell while the usual speed crosses the axis. Below it a current that
# the solver may reverse passes smoothly from one upwind side to the other.
_TURNING = 0.1
_TINY = 1e-60  # keeps a root differentiable where there is neither current nor diffusion


def net_inflow(flux: Array, points: Points) -> Array:
    """Per unit of length, from the flux through every face."""
    entering, leaving = (flux.take(points.along, part) for part in (slice(0, -1), slice(1, None)))
    return (entering - leaving) / points.axis.step


def speed_at_faces(state: State, points: Points, site: Site) -> Array:
    return site.faces(points.axis.name).value(state.currents[points.axis.name].speed)


def steadying_diffusion(state: State, points: Points, site: Site) -> Array:
    """At the faces: the diffusion with which central differences cannot oscillate. It is the
    state's own to fourth order in the step, and rises where the cell Peclet number nears 2."""
    own = site.faces(points.axis.name).value(state.diffusion)
    least = speed_at_faces(state, points, site) * (points.axis.step / 2)
    return apply("pow", apply("pow", own, 4) + apply("pow", least, 4) + _TINY, 0.25)


def diffusing_flux(state: State, points: Points, padded: Array, site: Site) -> Array:
    """What the current adds to the flux of diffusion. `padded` has the state's ends too."""
    along, ends = points.along, state.boundaries[points.axis.name]
    left, right = padded.take(along, slice(0, -1)), padded.take(along, slice(1, None))
    share, reach = np.full(len(points) + 1, 0.5), np.full(len(points) + 1, 1 / points.axis.step)
    for side, end in enumerate(ends):  # an end lies half a cell from the nearest centre
        share[-side], reach[-side] = (side, 0) if end.kind == "slope" else (0.5, 2 * reach[-side])
    own = site.faces(points.axis.name).value(state.diffusion)
    added = steadying_diffusion(state, points, site) - own
    carried = speed_at_faces(state, points, site) * (left + (right - left) * along.laid(share))
    return carried - added * (right - left) * along.laid(reach)


def upwind_flux(state: State, points: Points, site: Site) -> Array:
    """Without diffusion, each face takes the density that the two cells upstream lead to. So a
    pile where the current stops has no effect on the cells before it."""
    along, density = points.along, site.fields[state.name]
    speed, ends = speed_at_faces(state, points, site), state.currents[points.axis.name].ends
    forward = _forward_share(speed, points, site)
    flux, entering = as_array(0), [density.take(along, [-side]) for side in (0, 1)]
    given = np.zeros(len(points) + 1)
    for side, share in enumerate((forward, 1 - forward)):  # the flow that comes from this side
        if not share.is_known or share.values.any():
            flux += speed * share * _from_upstream(state, points, side, site)
        if ends[side].expression != 0:
            inward = (speed * share).take(along, [-side])
            entering[side] = _through_end(state, points, side, ends[side], inward, site)
            given[-side] = 1
    if not given.any():
        return flux
    own = joined(along, entering[0], density.take(along, slice(0, -1)), entering[1])
    return flux + own * along.laid(given)


def _forward_share(speed: Array, points: Points, site: Site) -> Array:
    """1 where the current runs along the axis, and 0 where it runs back."""
    if speed.is_known:
        return known(1.0 * (speed.values >= 0))
    usual = np.nan_to_num(abs(site.blocks.at_start(speed)), posinf=0).max()
    usual = usual or points.axis.length / site.blocks.problem.time.length
    return (apply("tanh", speed / known(_TURNING * usual / len(points))) + 1) * 0.5


def _from_upstream(state: State, points: Points, side: int, site: Site) -> Array:
    """The density at every face, seen from this side; or 0 at an end that has a given flux."""
    count, along = len(points), points.along
    faces = np.arange(count + 1)  # counted from this side
    near, far = np.maximum(faces - 1, 0), np.clip(np.where(faces == 1, 1, faces - 2), 0, count - 1)
    onward = np.where(faces == 1, -0.5, 0.5) * (not site.blocks.first_order_in_space)
    if state.lower is not None:  # else the optimiser could draw on an outflow below zero
        onward[-1] = 0
    used = 1.0 * (faces > 0)
    used[-1] = state.currents[points.axis.name].ends[1 - side].kind != "flux"
    if side:
        near, far, onward, used = (
            a[::-1] for a in (count - 1 - near, count - 1 - far, onward, used)
        )
    density = site.fields[state.name]
    seen = density.take(along, near) * along.laid(used * (1 + onward))
    return seen - density.take(along, far) * along.laid(used * onward) if onward.any() else seen


def _through_end(
    state: State, points: Points, side: int, end: Boundary, inward: Array, site: Site
) -> Array:
    """A variable for the flux that an end condition gives."""
    axis = points.axis
    flux = site.at(axis.name, (axis.start, axis.end)[side]).value(end.expression)
    flux = flux if end.kind == "flux" else flux * inward
    over, start = state.without(axis.name), site.blocks.first_at_start(flux)
    variable, rows = site.auxiliary(
        f"inflow_{state.name}", site.shape(over), over, nodes.symbol(state.name), start
    )
    rows.place = f"[states.{state.name}] {end.key or 'birth'}"
    rows.add(variable - flux)
    return variable
