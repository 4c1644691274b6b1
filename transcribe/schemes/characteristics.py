"""Cohorts moved along their characteristics, with equal steps in age and time.

A cohort sits in an age cell at each node of time, and crosses an age node in mid-step. The
newborns start there at the first age, and the oldest cohort ends there at the last.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from transcribe.algebra.arrays import Array, along, apply, as_array, joined, known
from transcribe.errors import InputError
from transcribe.expressions.evaluation import evaluate
from transcribe.expressions.nodes import names_in
from transcribe.problem.parts import Axis, State
from transcribe.schemes.diffusion import diffusion
from transcribe.schemes.draft import Draft
from transcribe.schemes.points import AGE, nodes
from transcribe.schemes.scheme import Scheme
from transcribe.schemes.site import Site

_YOUNGER, _OLDER = slice(0, -1), slice(1, None)


def add_dynamics(draft: Draft) -> None:
    """Each half step is p1 = survival*(p0 + h rate0/4) + h rate1/4, the trapezoid rule.

    Mortality acts only through the survival factors, so it cannot make a density negative.
    Rates read in mid-step alone would hide crowding from a control that chatters, and the
    optimiser would exploit that. Diffusion is read there alone, as in Crank-Nicolson.
    """
    age, quarter = draft.problem.axis("age"), draft.step / 4
    if age:
        _require_equal_steps(draft.time, age)
    crossings = nodes(age) if age else None
    draft.declare(control_ages=crossings)
    explicit = [name for name, state in draft.problem.states.items() if _is_explicit(state, draft)]
    middle = draft.midway("mid", crossings, without=explicit)
    start = draft.site("start", 0.0, draft.before, controls=_of_cohorts(draft, _OLDER))
    end = draft.site("end", 1.0, draft.after, controls=_of_cohorts(draft, _YOUNGER))
    draft.share_integrals(start, end)
    for name in explicit:
        middle.fields[name] = _written_out(draft.problem.states[name], start, middle)
    for name, state in draft.problem.states.items():
        younger, older = (slice(None),) * 2 if state.birth is None else (_YOUNGER, _OLDER)
        midway, gain = middle.fields[name], _gain(state, middle)
        if name not in explicit:
            rows = draft.dynamics("midpoint", state, middle)
            rows.add(midway.take(AGE, older) - _first_half(state, start, middle, gain), AGE, older)
            if state.birth is not None:
                rows.add(midway.take(AGE, [0]), AGE, slice(0, 1))
                draft.outflows[name] = midway.take(AGE, [-1])
        if state.birth is not None:
            rows = draft.blueprint.rows[f"midpoint_{name}"]
            rows.add(-middle.value(state.birth), AGE, slice(0, 1))
        survival = _survival(state, end, middle, younger)
        arriving = survival * (midway + gain).take(AGE, younger) + end.value(state.rate) * quarter
        draft.dynamics("dynamics", state, end).add(end.fields[name] - arriving)
        _warn_of_ringing(draft, state, middle)
    draft.simpson(start, middle, end)
    draft.control_site = middle


def _gain(state: State, middle: Site) -> Array:
    step = middle.draft.step
    return middle.value(state.rate) * (step / 4) + diffusion(state, middle) * (step / 2)


def _first_half(state: State, start: Site, middle: Site, gain: Array) -> Array:
    """What each cohort has in mid-step."""
    older = slice(None) if state.birth is None else _OLDER
    setting_out = start.fields[state.name] + start.value(state.rate) * (start.draft.step / 4)
    return _survival(state, start, middle, older) * setting_out + gain.take(AGE, older)


def _is_explicit(state: State, draft: Draft) -> bool:
    """Whether a cohort's fate depends on no state. It then needs no variable in mid-step, and
    IPOPT has half the rows to factorise."""
    used = names_in(state.rate) | names_in(state.mortality)
    aged = state.birth is not None and draft.problem.axes[state.over[1]].steps > 2
    return aged and state.diffusion == 0 and used.isdisjoint(draft.problem.states)


def _written_out(state: State, start: Site, middle: Site) -> Array:
    """The state in mid-step, with variables only for the newborns and the cohort that leaves."""
    draft, age = start.draft, start.points[state.over[1]].axis
    ends = replace(middle, points=middle.points | {age.name: nodes(replace(age, steps=1))})
    first = draft.at_start(draft.initial[state.name].take(AGE, [0, -1]))
    block = draft.variables(
        f"mid_{state.name}", ends.shape(state.over), state.over, middle.stages, first
    )
    newborns, draft.outflows[state.name] = (block.array.take(AGE, [k]) for k in (0, 1))
    carried = _first_half(state, start, middle, _gain(state, middle))
    rows = draft.dynamics("midpoint", state, ends)
    rows.add(draft.outflows[state.name] - carried.take(AGE, [-1]), AGE, slice(1, 2))
    rows.add(newborns, AGE, slice(0, 1))
    own = joined(
        AGE, newborns, start.fields[state.name].take(AGE, _YOUNGER), draft.outflows[state.name]
    )
    edge = np.arange(age.steps + 1)
    inner = known(along(AGE, 1.0 * (edge % age.steps > 0)))
    return apply("select", inner, carried.take(AGE, np.maximum(edge - 1, 0)), own)


def _of_cohorts(draft: Draft, which: slice) -> dict[str, Array]:
    """A cohort keeps its control through the step, as it passes from one cell to the next."""
    return {
        name: control.take(AGE, which) if "t" in draft.problem.controls[name].over else control
        for name, control in draft.controls.items()
    }


def _survival(state: State, site: Site, middle: Site, crossed: slice) -> Array:
    """Over the half step between the site and the middle, where the cohorts cross these ages."""
    draft, terms = site.draft, sp.Add.make_args(state.mortality)
    induced = sp.Add(*(term for term in terms if not draft.is_data(term)))
    hazard = site.value(induced) + middle.value(induced).take(AGE, crossed)
    natural = _natural_survival(sp.Add(*filter(draft.is_data, terms)), site)
    return natural * apply("exp", hazard * (-draft.step / 4))


def _natural_survival(mortality: sp.Expr, site: Site) -> Array:
    """exp(-integral of mortality) over the half step between the site and the middle.

    Gauss points lie inside, so an infinite mortality at the last age is never evaluated.
    """
    if mortality == 0:
        return as_array(1)
    problem, time = site.draft.problem, site.points["t"]
    hazard = np.zeros((1, 1, 1))
    for root, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        shift = time.side * time.axis.step * (root + 1) / 4
        there = {
            axis: points.laid(points.positions + (0 if points.axis.kind == "space" else shift))
            for axis, points in site.points.items()
        }
        hazard = hazard + weight * evaluate(mortality, problem.parameters | there, problem.tables)
    with np.errstate(all="ignore"):
        return known(np.where(np.isfinite(hazard), np.exp(-hazard * time.axis.step / 4), np.nan))


def _warn_of_ringing(draft: Draft, state: State, middle: Site) -> None:
    space, coefficient = draft.problem.axis("space"), middle.value(state.diffusion)
    if space and coefficient.is_known:
        number = float(coefficient.values.max()) * draft.step / space.step**2
        if number > 1:
            draft.warnings.append(
                f"diffusion*dt/dx^2 is {number:.3g} for {state.name}. Above 1, sharp data can "
                "ring and dip below zero: use more steps in time, fewer in space, or upwind."
            )


def _require_equal_steps(time: Axis, age: Axis) -> None:
    if math.isclose(time.step, age.step, rel_tol=1e-10):
        return
    ratio = (time.end - time.start) / (age.end - age.start)
    fraction = Fraction(ratio).limit_denominator(2000)
    remedy = "No steps fit these two spans: round an end, or use"
    if math.isclose(fraction, ratio, rel_tol=1e-10):
        in_time, in_age = fraction.as_integer_ratio()
        multiples = {math.ceil(age.steps / in_age), math.ceil(time.steps / in_time)}
        fits = (f"--steps t={m * in_time},{age.name}={m * in_age}" for m in sorted(multiples))
        remedy = f"Use {' or '.join(fits)}, or"
    raise InputError(
        "[axes] steps",
        f"the characteristics scheme needs equal steps, but they are {time.step:g} in t and "
        f"{age.step:g} in {age.name}. {remedy} --scheme upwind, which takes any steps.",
    )


SCHEME = Scheme("characteristics", 2, ("age", "space"), add_dynamics)
