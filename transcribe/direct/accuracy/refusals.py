"""Answers that meet the scheme's equations, but that the model cannot give."""

import numpy as np

from transcribe.direct.accuracy.departures import worst_departure
from transcribe.direct.accuracy.extinction import extinction
from transcribe.direct.accuracy.second_grids import reference_grid
from transcribe.direct.accuracy.signs import impossible_crossing
from transcribe.direct.trajectory import Policy, Trajectory
from transcribe.starts.session import Refusal

# In a linear model a stage overshoots the nodes by at most half of their size, however stiff it is.
_OVERSHOOT = 0.5
_COLLAPSED = 1e-5  # of the guessed horizon: what IPOPT's barrier leaves of none
_REFUTED = 0.2  # a departure of this share of a state's size is no mere error of the grid


def refusal(trajectory: Trajectory, policy: Policy | None = None) -> Refusal | None:
    scheme = trajectory.transcription.scheme
    other = "ode" in scheme.suits and scheme.name != "radau"
    remedy = "Use more steps" + ", or --scheme radau" * other
    if policy is None and (name := _collapsed_horizon(trajectory)):
        return Refusal(
            "not converged",
            f"The final time {name} shrinks to the start of time, where the controls mean nothing. "
            f"It may be best to stop at once; if not, give {name} a later lower bound.",
        )
    with np.errstate(all="ignore"):
        if crossing := impossible_crossing(trajectory):
            bound = f"Give {crossing.state} {'lower' if crossing.value < 0 else 'upper'} = 0"
            of_the_grid = not (trajectory.draft.time.discrete or trajectory.problem.recurs)
            return Refusal("sign change", f"{crossing}. {remedy if of_the_grid else bound}.")
        if (found := _overshoot(trajectory)) and _is_refuted(trajectory, found[0], policy):
            name, value, time = found
            told = (
                f"Inside a step,{trajectory.problem.located({'t': time})}, the scheme's equations "
                f"put {name} at "
                f"{value:.3g}, far from its values at the nodes, and the model does not go there. "
                f"The grid is far too coarse. {remedy}."
            )
            return Refusal("false root", told, of_the_grid=True)
    if policy is None and (gone := extinction(trajectory)):
        return Refusal("not converged", gone, last_resort=True)
    return None


def _collapsed_horizon(trajectory: Trajectory) -> str:
    if not (horizon := trajectory.problem.horizon):
        return ""
    block, start = trajectory.draft.blueprint.variables[f"control_{horizon[0]}"], horizon[1]
    spans = trajectory.x[block.offset] - start, block.start.item() - start
    return horizon[0] * bool(spans[0] <= _COLLAPSED * spans[1] and block.lower.item() <= start)


def _overshoot(trajectory: Trajectory) -> tuple[str, float, float] | None:
    """A state, its value and the time, where inside a step it lies far outside all its nodes."""
    draft, x = trajectory.draft, trajectory.x
    stepless = draft.time.discrete or draft.problem.steady
    if trajectory.has_age or stepless or trajectory.point.evaluator.linear_rows:
        return None
    for name, at_nodes in draft.states.items():
        both = x[at_nodes.values], x[draft.leaving[name].values]
        least, most = min(map(np.min, both)), max(map(np.max, both))
        margin = _OVERSHOOT * max(-least, most)
        for site, _ in draft.quadrature:
            values = site.fields[name].evaluate(x.__getitem__)
            past = np.maximum(least - values, values - most)
            if past.max() > margin and past.max() > trajectory.noise[name]:
                worst = np.unravel_index(past.argmax(), past.shape)
                return name, float(values[worst]), site.points["t"].positions[worst[0]]
    return None


def _is_refuted(trajectory: Trajectory, name: str, policy: Policy | None) -> bool:
    """An accurate march goes elsewhere, and has no such peak inside a step."""
    if not (reference := reference_grid(trajectory, policy or trajectory.policy()).marched):
        return True
    path = reference.fields[name]
    at_nodes = path.on(trajectory.fields[name].coordinates)
    peak = max(at_nodes.min() - path.values.min(), path.values.max() - at_nodes.max())
    departure = worst_departure(trajectory, reference)
    return departure.share > _REFUTED and peak < _REFUTED * np.abs(at_nodes).max()
