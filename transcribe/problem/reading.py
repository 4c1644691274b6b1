"""Reading the states, controls, objective and constraints."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import sympy as sp

from transcribe.errors import InputError
from transcribe.expressions import nodes
from transcribe.expressions.parser import parse_relation
from transcribe.problem import entries
from transcribe.problem.boundaries import BOUNDARY_KEYS, read_boundaries
from transcribe.problem.parts import Constraint, Control, State
from transcribe.problem.scope import Scope

_UNKNOWNS = ("state", "control")
_CONTROL_KEYS = ("over", "lower", "upper", "guess")
# Each key of a state, and what the state must have for the key to apply.
_STATE_KEYS = {
    **dict.fromkeys(("over", "initial", "final", "lower", "upper"), ()),
    **dict.fromkeys(("rate", "mortality"), ("continuous time",)),
    **dict.fromkeys(("diffusion", *BOUNDARY_KEYS), ("a space axis",)),
    "birth": ("an age axis", "a class axis"),
    "next": ("discrete time",),
    "plus_group": ("a class axis",),
}


class ModelReader:
    """Declares the unknowns when made; `read` then needs the definitions in the scope."""

    def __init__(self, source: Mapping[str, Any], scope: Scope) -> None:
        self.source, self.scope = source, scope
        self.states: dict[str, State] = {}
        self.controls: dict[str, Control] = {}
        self.constraints: dict[str, Constraint] = {}
        self.accumulators: dict[sp.Expr, State] = {}
        self.given = {kind: self._declare(kind) for kind in _UNKNOWNS}
        if not self.given["state"]:
            raise InputError("[states]", "there is no state. Add one, as in [states.x].")

    def _declare(self, kind: str) -> dict[str, dict[str, Any]]:
        given = {}
        for name, entry in entries.table(self.source.get(f"{kind}s", {}), f"[{kind}s]").items():
            place = f"[{kind}s.{name}]"
            keys = _STATE_KEYS if kind == "state" else _CONTROL_KEYS
            given[name] = entries.table(entry, place, keys)
            over = given[name].get("over", ["t"])
            if not isinstance(over, list | tuple):
                raise InputError(f"{place} over", 'give a list of axes, as in ["t", "a"].')
            for axis in over:
                entries.choice(axis, self.scope.axes, f"{place} over")
                if like := self.scope.axes[axis].like:
                    raise InputError(
                        f"{place} over",
                        f"no field lives on '{axis}', which is a second name. Use \"{like}\", or "
                        f"make {axis} an axis of its own.",
                    )
            if len(set(over)) < len(over):
                raise InputError(f"{place} over", "an axis is named twice. Name each once.")
            if kind == "state" and "t" not in over:
                raise InputError(f"{place} over", 'a state moves in time. Add "t".')
            self.scope.declare(name, kind, place, tuple(a for a in self.scope.axes if a in over))
            self.scope.order[name] = tuple(over)
        return given

    def read(self) -> tuple[str, sp.Expr]:
        """Fill in the states, controls and constraints; return the sense and the objective."""
        for name, given in self.given["state"].items():
            self.states[name] = self._state(name, given)
        for name, given in self.given["control"].items():
            place, guess = f"[controls.{name}]", None
            if "guess" in given:
                guess = self._expression(given["guess"], f"{place} guess", self.scope.over[name])
                self.scope.require_only(guess, (), f"{place} guess")
            bounds = self._bounds(name, given, place)
            self.controls[name] = Control(name, self.scope.over[name], guess=guess, **bounds)
        for name, entry in entries.table(
            self.source.get("constraints", {}), "[constraints]"
        ).items():
            place = f"[constraints] {name}"
            expression, sense = parse_relation(entries.text(entry, place), self.scope, place)
            self._constrain(name, self._checked(expression, place), sense, place)
        objective = self._objective()
        self.states |= {state.name: state for state in self.accumulators.values()}
        return objective

    def _objective(self) -> tuple[str, sp.Expr]:
        senses = ("maximize", "minimize")
        given = entries.table(self.source.get("objective", {}), "[objective]", senses)
        if len(given) != 1:
            raise InputError(
                "[objective]", 'give one of maximize and minimize, as in maximize = "final(x)".'
            )
        ((sense, entry),) = given.items()
        return sense, self._expression(entry, f"[objective] {sense}", ())

    def _state(self, name: str, given: dict[str, Any]) -> State:
        place, over = f"[states.{name}]", self.scope.over[name]
        along = {self.scope.axes[axis].kind: axis for axis in over}
        has = {f"{'an' if kind == 'age' else 'a'} {kind} axis" for kind in along}
        has.add("discrete time" if self.scope.axes["t"].discrete else "continuous time")
        for key in given:
            if _STATE_KEYS[key] and not has.intersection(_STATE_KEYS[key]):
                remedy = {"next": "Use rate", "rate": "Use next", "mortality": "Use next"}.get(
                    key, "Add the axis to `over`, or remove the key"
                )
                needs = " or ".join(_STATE_KEYS[key])
                raise InputError(f"{place} {key}", f"this is for a state with {needs}. {remedy}.")
        if "diffusion" in given and "discrete time" in has:
            raise InputError(
                f"{place} diffusion",
                "this is for continuous time. In `next`, spread it by a kernel, as in "
                'integral(exp(-abs(x - y))*N(t, y), y) with y = { like = "x" }.',
            )
        entries.required(given, "initial", place, "1")
        if "discrete time" in has:
            entries.required(given, "next", place, f'"0.9*{name}"')
        age = along.get("age") or along.get("class")
        if age:
            entries.required(given, "birth", place, "0")

        parts: dict[str, Any] = self._bounds(name, given, place)
        varies = dict.fromkeys(("initial", "rate", "mortality", "diffusion", "next", "final"), over)
        varies["birth"] = tuple(axis for axis in over if axis != age)
        for key in (key for key in varies if key in given):
            reader = self._expression if key == "final" else self._dynamics
            parts[key] = reader(given[key], f"{place} {key}", varies[key])
        self._require_known_at_start(parts["initial"], f"{place} initial")
        space = [axis for axis in over if self.scope.axes[axis].kind == "space"]
        read = partial(self._dynamics, over=over)
        parts["boundaries"] = read_boundaries(given, space, parts.get("diffusion"), place, read)
        plus_group = entries.flag(given.get("plus_group", False), f"{place} plus_group")
        return State(name, over, plus_group=plus_group, **parts)

    def _require_known_at_start(self, initial: sp.Expr, place: str) -> None:
        for name in sorted(nodes.names_in(initial) & self.scope.named(*_UNKNOWNS)):
            if "t" in self.scope.over[name]:
                raise InputError(
                    place,
                    f"an initial value cannot use '{name}', which moves in time. Use parameters, "
                    'or a control whose `over` leaves out "t".',
                )

    def _dynamics(self, entry: Any, place: str, over: tuple[str, ...]) -> sp.Expr:
        expression = self._expression(entry, place, over)
        self.scope.require_causal(expression, place)
        return expression

    def _bounds(self, name: str, given: dict[str, Any], place: str) -> dict[str, sp.Expr]:
        """Bounds that are known. One that depends on an unknown becomes a constraint."""
        bounds = {}
        for key, sense, absent in (("lower", ">=", -math.inf), ("upper", "<=", math.inf)):
            entry = given.get(key, absent)
            if isinstance(entry, float) and entry == absent:
                continue
            bound = self._expression(entry, f"{place} {key}", self.scope.over[name])
            if nodes.names_in(bound) & self.scope.named(*_UNKNOWNS):
                self._constrain(f"{name}_{key}", nodes.symbol(name) - bound, sense, place)
            else:
                bounds[key] = bound
        return bounds

    def _constrain(self, name: str, expression: sp.Expr, sense: str, place: str) -> None:
        if not nodes.names_in(expression) & self.scope.named(*_UNKNOWNS):
            raise InputError(place, "the constraint involves no state or control. Remove it.")
        if name in self.constraints or self.scope.kinds.get(name) in _UNKNOWNS:
            raise InputError(place, f"the name '{name}' is taken. Rename the constraint.")
        self.scope.require_name(name, place)
        bases = [base for base, axis in self.scope.axes.items() if not axis.like]
        self.scope.require_over(expression, bases, place)
        self.constraints[name] = Constraint(
            name, expression, sense, self.scope.free_axes(expression)
        )

    def _expression(self, entry: Any, place: str, over: tuple[str, ...]) -> sp.Expr:
        expression = self._checked(self.scope.parse(entry, place), place)
        self.scope.require_over(expression, over, place)
        return expression

    def _checked(self, expression: sp.Expr, place: str) -> sp.Expr:
        self.scope.require_only(expression, _UNKNOWNS, place)
        return expression.replace(
            lambda node: isinstance(node, nodes.Below | nodes.Above) and node.axes == ("t",),
            lambda node: self._accumulated(node, place),
        )

    def _accumulated(self, node: nodes.Nonlocal, place: str) -> sp.Expr:
        """An integral over the past is one more state, with the integrand as its rate."""
        axes, free = self.scope.axes, self.scope.free_axes(node)
        if second := {name: axes[name].base for name in free if axes[name].like}:
            if len({axes[name].base for name in free}) < len(free):
                raise InputError(
                    place,
                    f"no state can accumulate over both {min(second)} and its axis. Take "
                    "the matrix out of integral_below(..., t), or sum before accumulating.",
                )
            there = {name: nodes.symbol(base) for name, base in second.items()}
            own = node.func(self.scope.reindexed(node.operand, there), node.args[1])
            back = {base: nodes.symbol(name) for name, base in second.items()}
            return self.scope.reindexed(self._accumulated(own, place), back)
        if node.operand not in self.accumulators:
            over = self.scope.free_axes(node)
            if any(self.scope.axes[axis].kind == "age" for axis in over):
                raise InputError(place, "integrate over age before accumulating over time.")
            self.scope.require_causal(node.operand, place)
            name = f"accumulated_{len(self.accumulators) + 1}"
            self.scope.declare(name, "state", place, over)
            self.accumulators[node.operand] = State(name, over, sp.S.Zero, rate=node.operand)
        so_far = nodes.symbol(self.accumulators[node.operand].name)
        return so_far if isinstance(node, nodes.Below) else nodes.Final(so_far) - so_far
