"""The optimality system of a problem: derived from its statement, or as its author wrote it."""

from dataclasses import dataclass, replace

import sympy as sp

from transcribe.expressions import nodes
from transcribe.indirect import NotApplicable
from transcribe.indirect.axes.space import OUTWARD
from transcribe.indirect.derivation.calculus import length, pointwise_derivative, tidied, unnamed
from transcribe.indirect.derivation.variation import FINAL, INSIDE, Where, costate, first_variation
from transcribe.problem.parts import Adjoint, Boundary, Control
from transcribe.problem.statement import Statement


@dataclass(frozen=True)
class CostateEquation:
    """q_t + q_a + Laplacian(diffusion*q) = rate, or q[t] = rate in discrete time.

    A slope at an end of space is that of diffusion*q.
    """

    rate: sp.Expr
    final: sp.Expr
    last_age: sp.Expr
    boundaries: dict[str, tuple[Boundary, Boundary]]


@dataclass(frozen=True)
class ControlCondition:
    gradient: sp.Expr  # of the objective, as a density: the switching function
    curvature: sp.Expr  # the gradient's derivative in the control's value at the same point
    linear: bool
    formula: sp.Expr | None  # the best control, where the gradient can be solved for it
    written: sp.Expr | None = None  # the author's characterization, in costates


@dataclass(frozen=True)
class System:
    problem: Statement
    costates: dict[str, CostateEquation]  # by state
    controls: dict[str, ControlCondition]

    @property
    def sign(self) -> int:
        """1 where more is better."""
        return 1 if self.problem.sense == "maximize" else -1


def derive(problem: Statement) -> System:
    variation = first_variation(problem)

    def part(name: str, where: Where, factor: int = 1) -> sp.Expr:
        return tidied(factor * variation[name, where], problem)

    costates = {}
    for name, state in problem.states.items():
        ends = {
            axis: (
                Boundary(left.kind, part(name, (axis, 0), OUTWARD[0])),
                Boundary(right.kind, part(name, (axis, 1), OUTWARD[1])),
            )
            for axis, (left, right) in state.boundaries.items()
        }
        rate = part(name, INSIDE, 1 if problem.axes["t"].discrete else -1)
        last_age = part(name, (age.name, 1)) if (age := problem.axis("age")) else sp.S.Zero
        costates[name] = CostateEquation(rate, part(name, FINAL), last_age, ends)
    controls = {
        name: _condition(control, variation[name, INSIDE], problem)
        for name, control in problem.controls.items()
    }
    return System(problem, costates, controls)


def _condition(control: Control, gradient: sp.Expr, problem: Statement) -> ControlCondition:
    name, unopened = control.name, gradient
    gradient = tidied(unnamed(gradient, name), problem)
    curvature = tidied(pointwise_derivative(gradient, name, problem), problem)
    using = [node for node in nodes.walk(gradient) if name in nodes.names_in(node)]
    kinked = any(isinstance(node, nodes.Condition) for node in using)
    constant = nodes.is_formula_in(curvature, problem.parameters)
    bend = (
        problem.number(curvature) * (1 if problem.sense == "maximize" else -1) if constant else -1
    )
    curvature, formula = curvature if bend else sp.S.Zero, None
    # Where the Hamiltonian bends the wrong way, its stationary point is the worst control.
    if bend < 0 and name not in nodes.names_in(curvature) and not kinked:
        rest = tidied(gradient.xreplace({nodes.symbol(name): sp.S.Zero}), problem)
        if not any(isinstance(node, nodes.Nonlocal) for node in using):
            negative = curvature.could_extract_minus_sign()
            formula = clipped(rest / -curvature if negative else -rest / curvature, control)
    if formula is None and curvature != 0:
        gradient = min(gradient, unopened, key=length)
    return ControlCondition(gradient, curvature, curvature == 0 and not kinked, formula)


def clipped(value: sp.Expr, control: Control) -> sp.Expr:
    if control.lower is not None:
        value = nodes.Greatest(control.lower, value)
    return value if control.upper is None else nodes.Least(control.upper, value)


def in_costates(expression: sp.Expr, problem: Statement) -> sp.Expr:
    """With each hand-derived adjoint replaced by scale*costate."""
    return expression.xreplace(
        {nodes.symbol(q.name): q.scale * costate(q.state) for q in problem.adjoints.values()}
    )


def drift(adjoint: Adjoint, problem: Statement) -> sp.Expr:
    """(scale_t + scale_a)/scale: what a varying scale adds to the adjoint's rate, per unit."""
    state = problem.states[adjoint.state]
    if problem.axes["t"].discrete:
        return sp.S.Zero
    moving = problem.of_kind(state.over, "time", "age")
    change = sp.Add(*(adjoint.scale.diff(nodes.symbol(axis)) for axis in moving))
    in_space = state.boundaries.keys() & nodes.names_in(adjoint.scale)
    if in_space or change.has(sp.Derivative):
        raise NotApplicable(
            f"the scale of {adjoint.name} varies in space, or through a table or an integral."
        )
    return change / adjoint.scale


def as_written(derived: System) -> System:
    """The author's adjoints and characterization, and the derived ones for whatever is left."""
    problem, costates = derived.problem, dict(derived.costates)
    for adjoint in problem.adjoints.values():
        written = adjoint.previous if adjoint.rate is None else adjoint.rate
        rate = in_costates(written, problem) / adjoint.scale
        final = sp.S.Zero if adjoint.final is None else in_costates(adjoint.final, problem)
        _require_marchable(adjoint, rate, final, problem)
        costates[adjoint.state] = replace(
            costates[adjoint.state],
            rate=tidied(rate - drift(adjoint, problem) * costate(adjoint.state), problem),
            final=final / adjoint.scale,
        )
    return replace(with_characterization(derived), costates=costates)


def _require_marchable(adjoint: Adjoint, rate: sp.Expr, final: sp.Expr, problem: Statement) -> None:
    across_time = [
        node
        for node in nodes.walk(rate)
        if isinstance(node, nodes.Nonlocal)
        and "t" in node.axes
        and not isinstance(node, nodes.Next)
    ]
    if any(nodes.names_in(part) & problem.scope.named("costate") for part in (final, *across_time)):
        raise NotApplicable(
            f"[adjoint.{adjoint.name}] needs an adjoint's value before the march has found it."
        )


def with_characterization(system: System) -> System:
    written = {
        name: replace(system.controls[name], written=in_costates(formula, system.problem))
        for name, formula in system.problem.characterization.items()
    }
    return replace(system, controls=system.controls | written)
