"""Difference equations, as they are written."""

from transcribe.schemes.draft import Draft
from transcribe.schemes.points import AGE
from transcribe.schemes.scheme import Scheme


def add_dynamics(draft: Draft) -> None:
    """x[t+1] = next. Over classes `next` moves up one class, and `birth` fills the first."""
    draft.declare()
    now = draft.site("step", 0.0, draft.before)
    for name, state in draft.problem.states.items():
        rows, survivors = draft.dynamics("dynamics", state, now), now.value(state.next)
        rows.add(draft.after[name])
        if state.birth is None:
            rows.add(-survivors)
            continue
        rows.add(-now.value(state.birth), AGE, slice(0, 1))
        rows.add(-survivors.take(AGE, slice(0, -1)), AGE, slice(1, None))
        if state.plus_group:
            rows.add(-survivors.take(AGE, [-1]), AGE, slice(-1, None))
    draft.quadrature, draft.control_site = [(now, now.volume(("t",)))], now


SCHEME = Scheme("difference", 0, ("map",), add_dynamics, ("sum",), exact=True)
