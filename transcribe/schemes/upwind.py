"""Implicit Euler in time with upwind differences in age, for any steps. It smears cohorts."""

from transcribe.schemes import first_order
from transcribe.schemes.draft import Draft
from transcribe.schemes.points import AGE, inside_steps
from transcribe.schemes.scheme import Scheme


def add_dynamics(draft: Draft) -> None:
    """(p[n+1,k] - p[n,k])/dt + (p[n+1,k] - p[n+1,k-1])/da = velocity, with p[n+1,0] = birth."""
    age = draft.problem.axis("age")
    draft.declare(first_order.weighted_ages(draft, inside_steps(age, 1.0)) if age else None)
    start, end = draft.site("start", 0.0, draft.before), draft.site("end", 1.0, draft.after)
    for name, state in draft.problem.states.items():
        rows, density = draft.dynamics("dynamics", state, end), end.fields[name]
        change = density - start.fields[name] - draft.velocity(state, end) * draft.step
        if age is None or state.birth is None:
            rows.add(change)
            continue
        courant = draft.step / age.step
        rows.add(change + density * courant)
        rows.add(end.value(state.birth) * -courant, AGE, slice(0, 1))
        rows.add(density.take(AGE, slice(0, -1)) * -courant, AGE, slice(1, None))
    first_order.integrate(draft, start, end)


SCHEME = Scheme("upwind", 1, ("age", "space"), add_dynamics, first_order.QUADRATURES)
