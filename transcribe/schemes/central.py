"""Implicit Euler in time with central differences in age, and integrals from the step before.

This is scheme (10) of Stefanescu and Dimitriu. They leave the ends of age open; ours are the
one-sided differences that conserve the trapezoid total, with births imposed by a penalty, so the
costates are consistent there too. Densities oscillate behind a jump and can turn negative.
"""

import numpy as np

from transcribe.algebra.arrays import along
from transcribe.schemes import first_order
from transcribe.schemes.draft import Draft
from transcribe.schemes.points import AGE, nodes
from transcribe.schemes.scheme import Scheme


def add_dynamics(draft: Draft) -> None:
    """(p[n+1,k] - p[n,k])/dt + (p[n+1,k+1] - p[n+1,k-1])/(2 da) = velocity"""
    age = draft.problem.axis("age")
    assert age is not None
    draft.declare(first_order.weighted_ages(draft, nodes(age)))
    start, end = draft.site("start", 0.0, draft.before), draft.site("end", 1.0, draft.after)
    lagged = draft.site("lagged", 1.0, draft.after)
    lagged.source = start
    older, younger = (np.clip(np.arange(age.steps + 1) + by, 0, age.steps) for by in (1, -1))
    courant = along(AGE, draft.step / (age.step * (older - younger)))
    for name, state in draft.problem.states.items():
        rows, density = draft.dynamics("dynamics", state, end), end.fields[name]
        rows.add(density - start.fields[name] - draft.velocity(state, lagged) * draft.step)
        if state.birth is not None:
            rows.add((density.take(AGE, older) - density.take(AGE, younger)) * courant)
            shortfall = density.take(AGE, [0]) - lagged.value(state.birth)
            rows.add(shortfall * (2 * draft.step / age.step), AGE, slice(0, 1))
    first_order.integrate(draft, start, end)


SCHEME = Scheme("central", 1, ("age",), add_dynamics, first_order.QUADRATURES)
