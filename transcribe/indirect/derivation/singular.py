"""Singular controls of ODEs.

The switching function φ = H_u is differentiated in time until the control appears:

    φ = φ' = ... = φ^(2q-1) = 0      the singular surface
    φ^(2q) = A + B*u = 0             the law, of order q
    -(-1)^q * B >= 0                 the generalised Legendre-Clebsch condition, for a maximum

That is done twice. The first pass simplifies nothing, and gives a law in states and costates. The
second solves each equation for a costate and follows each of its factors, which gives a feedback.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy as sp

from transcribe import deadline
from transcribe.expressions import nodes
from transcribe.indirect import NotApplicable
from transcribe.indirect.derivation.derivatives import derivative
from transcribe.indirect.derivation.extremals import Assumptions, Canonical, Extremals
from transcribe.indirect.derivation.factoring import TooLong, factored
from transcribe.indirect.derivation.singular_points import Point, points_of
from transcribe.indirect.derivation.surfaces import Equation, Surface
from transcribe.indirect.derivation.system import System
from transcribe.problem.statement import Statement

SECONDS = 4.0  # for all of a problem's controls; a textbook model takes a tenth of that
_MOST_DERIVATIVES = 8  # order 4; models of order 3 are already curiosities


@dataclass(frozen=True)
class Law:
    """The control on one singular surface."""

    surface: tuple[Equation, ...]
    control: sp.Expr
    order: int
    legendre: sp.Expr  # not negative on an optimal arc
    points: tuple[Point, ...] = ()  # what the present parameters fix on it

    @property
    def fault(self) -> str:
        """Why no optimal arc can lie on it, or ""."""
        faults = [point.fault for point in self.points]
        return faults[0] if faults and all(faults) else ""


@dataclass(frozen=True)
class Singular:
    """What was derived for one control."""

    laws: tuple[Law, ...] = ()
    remark: str = ""  # why there is no law, or why its costates were not eliminated
    in_costates: Law | None = None  # that of the first pass, which holds on every surface
    derivatives: tuple[sp.Expr, ...] = ()  # φ', φ'', ..., up to the one with the control
    goh: Mapping[str, sp.Expr] = field(default_factory=dict)  # by other linear control
    assumed: Assumptions = field(default_factory=Assumptions)
    otherwise: "Singular | None" = None  # with the controls on bounds that this takes to be free

    @property
    def admissible(self) -> tuple[Law, ...]:
        return tuple(law for law in self.laws if not law.fault)


def singular_laws(
    problem: Statement, system: System, only: str = "", free: Collection[str] | None = None
) -> dict[str, Singular]:
    """For each control of an ODE that varies in time and enters linearly, or `only` for one.
    `free` has the other controls that are off their bounds on the arc, if that is known."""
    linear = [n for n, c in system.controls.items() if c.linear and "t" in problem.controls[n].over]
    if list(problem.continuous) != ["t"] or not linear:
        return {}
    late = f"the time limit of {SECONDS:g} s for symbolic work ran out"
    found = dict.fromkeys([only] if only else linear, Singular(remark=f"no law is derived: {late}"))
    with suppress(TimeoutError), deadline.budgeted(SECONDS):
        canonical, begun = Canonical(problem, linear), {}
        for name in found:
            others = _likely_free(name, canonical) if free is None else free
            extremals = Extremals(canonical, name, others)
            try:
                first = _differentiated(extremals)
            except NotApplicable as reason:
                found[name] = Singular(remark=f"no law is derived: {reason}")
                continue
            begun[name] = first, Extremals(canonical, name, others)
            if first.laws:
                found[name] = replace(first, remark=f"the costates are left in: {late}")
        for name, (first, extremals) in begun.items():
            found[name] = _eliminated(first, extremals)
        for name, (_, extremals) in begun.items() if not only else ():
            found[name] = _also_on_bounds(found[name], extremals)
    return found


def _also_on_bounds(singular: Singular, extremals: Extremals) -> Singular:
    """With the other case, in which the controls that were taken to be free are on bounds."""
    controls = extremals.problem.controls
    free = singular.assumed.free & extremals.canonical.controls
    bounded = {n for n in free if (controls[n].lower, controls[n].upper) != (None, None)}
    if not bounded:
        return singular
    again = extremals.canonical, extremals.control, set(extremals.free) - bounded
    try:
        found = _eliminated(_differentiated(Extremals(*again)), Extremals(*again))
    except NotApplicable:
        return singular
    differs = found.admissible != singular.admissible and found.assumed.held & bounded
    return replace(singular, otherwise=found) if differs else singular


def _likely_free(control: str, canonical: Canonical) -> set[str]:
    """A control that enters nonlinearly is taken to be off its bounds, unless it multiplies the
    singular one: the Hamiltonian would then have a saddle. One that enters linearly is taken to be
    on a bound, if it has any."""
    return {
        name
        for name, other in canonical.problem.controls.items()
        if (other.lower is None and other.upper is None)
        or name == canonical.problem.free_end
        or name not in {*canonical.linear, *nodes.names_in(canonical.gradients[control])}
    } - {control}


def _law(
    surface: tuple[Equation, ...], last: sp.Expr, weight: sp.Expr, count: int, of: Extremals
) -> Law:
    """From the derivative number `count` of the switching function, which is weight*last."""
    control, order = nodes.symbol(of.control), count // 2
    slope = derivative(last, control)
    if count % 2 or of.control in nodes.names_in(slope):
        raise NotApplicable(f"{control} appears in derivative {count}, which no optimal arc allows")
    sign = (-1) ** order * (1 if of.problem.sense == "minimize" else -1)
    return Law(surface, -last.xreplace({control: sp.S.Zero}) / slope, order, sign * weight * slope)


def _differentiated(extremals: Extremals) -> Singular:
    """The first pass."""
    control, canonical = extremals.control, extremals.canonical
    chain = []
    try:
        chain.append(extremals.gradient(control))
        while control not in nodes.names_in(chain[-1]) or len(chain) == 1:
            if len(chain) > _MOST_DERIVATIVES or not _can_appear(control, chain[-1], canonical):
                return Singular()
            chain.append(extremals.rate(chain[-1]))
    except TooLong:
        return Singular()
    surface = tuple(map(Equation, chain[:-1]))
    law = _law(surface, chain[-1], sp.S.One, len(surface), extremals)
    involved = frozenset().union(*map(nodes.names_in, chain))
    others = [name for name in canonical.linear if name != control and name in involved]
    goh = {name: derivative(chain[1], nodes.symbol(name)) for name in others}
    return Singular((law,), "", law, tuple(chain[1:-1]), goh, extremals.assumed)


def _can_appear(control: str, expression: sp.Expr, canonical: Canonical) -> bool:
    """Whether some chain of rates leads from the expression to the control."""
    leads, reached = canonical.rates | canonical.gradients, set(nodes.names_in(expression))
    while more := {m for n in reached & leads.keys() for m in nodes.names_in(leads[n])} - reached:
        reached |= more
    return control in reached


def _eliminated(first: Singular, extremals: Extremals) -> Singular:
    """The second pass. What it cannot finish stays as the first left it."""
    control, search = extremals.control, _Search(extremals)
    try:
        laws = tuple(search.laws())
        if search.at_pole and not laws:
            raise NotApplicable("solving for them would divide by zero")
        trivial = [_has_no_costate(surface) for surface in search.undecided]
    except (TooLong, NotApplicable, ZeroDivisionError) as stop:
        reason = str(stop) or "the formulas grow too long"
        lead = "the costates are left in" if first.laws else "no law is derived"
        return replace(first, remark=f"{lead}: {reason}")
    if laws:
        first = replace(first, laws=laws, assumed=extremals.assumed)
        with suppress(TooLong, ZeroDivisionError):
            goh = {name: factored(each) for name, each in first.goh.items()}
            first = replace(first, goh=goh, derivatives=tuple(map(factored, first.derivatives)))
        return first
    remark = "there is none: the switching function and its derivatives cannot all be zero"
    if any(trivial):
        remark = (
            f"no law fixes {control}: the switching function stays zero only if all costates do"
        )
    if not all(trivial):
        remark = f"no law fixes {control}: it appears in no derivative of the switching function"
    return Singular(remark=remark, assumed=extremals.assumed)


def _has_no_costate(surface: Surface) -> bool:
    zero = {each.name for each in surface.solved() if each.value == 0}
    return surface.canonical.costates <= zero


class _Search:
    """Through the factors of the switching function and of its derivatives."""

    def __init__(self, extremals: Extremals) -> None:
        self.extremals, self.canonical = extremals, extremals.canonical
        self.undecided: list[Surface] = []  # those that hold whatever the control is
        self.at_pole = False  # whether an equation made an earlier one divide by zero

    def laws(self) -> Iterator[Law]:
        switching = self.extremals.gradient(self.extremals.control)
        switching = switching.xreplace({nodes.symbol(self.extremals.control): sp.S.Zero})
        return self._followed(Surface(self.canonical), switching, sp.S.One, 0)

    def _followed(
        self, surface: Surface, last: sp.Expr, weight: sp.Expr, count: int
    ) -> Iterator[Law]:
        """On the surface, the derivative number `count` is weight*last."""
        extremals = self.extremals
        try:
            last = extremals.cleaned(surface.reduced(last))
            if extremals.control in nodes.names_in(last):
                yield from self._finished(surface, _law((), last, weight, count, extremals))
                return
            for name in sorted(nodes.names_in(last) & self.canonical.controls):
                if name in extremals.free and name not in self.canonical.linear:
                    extremals.assumed.free.add(name)
                    surface = self._stationary(surface, name)
                    last = surface.reduced(last)
        except ZeroDivisionError:
            self.at_pole = True
            return
        if surface.implies(last):
            self.undecided += self._with_free_end(surface)
            return
        if count == _MOST_DERIVATIVES:
            raise NotApplicable(f"{extremals.control} is in none of the first {count} derivatives")
        for zero in surface.zeros(last):
            rest = weight * factored(last / zero)
            yield from self._followed(
                surface.restricted(zero), extremals.rate(zero), rest, count + 1
            )

    def _stationary(self, surface: Surface, control: str) -> Surface:
        gradient = surface.reduced(self.extremals.gradient(control))
        zeros = [each for each in surface.zeros(gradient) if control in nodes.names_in(each)]
        if not zeros or surface.implies(gradient):
            return surface
        return surface.restricted(sp.Mul(*zeros), control)

    def _finished(self, surface: Surface, law: Law) -> Iterator[Law]:
        for whole in self._with_free_end(surface):
            equations = whole.solved()
            control, legendre = whole.reduced(law.control), whole.reduced(law.legendre)
            points = points_of(equations, control, legendre, self.extremals)
            if points is None or points:
                yield Law(equations, control, law.order, legendre, points or ())

    def _with_free_end(self, surface: Surface) -> list[Surface]:
        """Where time does not enter the model, a free final time makes H zero throughout."""
        extremals, end = self.extremals, self.canonical.problem.free_end
        if end not in extremals.free or not extremals.is_conserved(self.canonical.at_free_end):
            return [surface]
        extremals.assumed.free.add(end)
        hamiltonian = surface.reduced(extremals.cleaned(self.canonical.at_free_end))
        if surface.implies(hamiltonian):
            return [surface]
        # With its last costate a surface would lose them all, and every control would be extremal.
        zeros = [each for each in surface.zeros(hamiltonian) if not each.is_Symbol]
        lone = [each for each in surface.zeros(hamiltonian) if each.is_Symbol]
        return [surface.restricted(zero) for zero in zeros or lone]
