"""Reading [axes]."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from transcribe.errors import InputError, suggestion
from transcribe.problem import entries, limits, nodes
from transcribe.problem.evaluation import evaluate
from transcribe.problem.parser import parse
from transcribe.problem.parts import Axis

_ORDER = {"time": 0, "age": 1, "class": 1, "space": 2}


def read_axes(source: Any, parameters: Mapping[str, float]) -> dict[str, Axis]:
    """The axes, in the order time, age or class, space."""
    given = entries.table(source, "[axes]")
    entries.required(given, "t", "[axes]", "{ end = 10, steps = 100 }")
    axes = [_read_axis(name, entry, _Parameters(parameters)) for name, entry in given.items()]
    axes.sort(key=lambda axis: _ORDER[axis.kind])
    for before, axis in zip(axes, axes[1:], strict=False):
        place = f"[axes] {axis.name}"
        if axis.discrete and not axes[0].discrete:
            raise InputError(
                place, 'classes need discrete time. Set discrete = true on t, or use kind = "age".'
            )
        if axes[0].discrete and not axis.discrete:
            raise InputError(
                place, f'{axis.kind} needs continuous time. In discrete time use kind = "class".'
            )
        if axis.kind == before.kind:
            raise InputError(place, f"a problem has at most one {axis.kind} axis. Remove one.")
    return {axis.name: axis for axis in axes}


def _read_axis(name: str, entry: Any, parameters: "_Parameters") -> Axis:
    place = f"[axes] {name}"
    keys = ("start", "end", "steps", "discrete" if name == "t" else "kind")
    given = entries.table(entry, place, keys)
    start = parameters.number(given.get("start", 0), f"{place}.start")
    if name == "t":
        kind, discrete = "time", entries.flag(given.get("discrete", False), f"{place}.discrete")
    else:
        written = entries.required(given, "kind", place, '"age"')
        kind = entries.choice(written, ("age", "space", "class"), f"{place}.kind")
        discrete = kind == "class"

    if kind == "class":
        if "steps" in given:
            raise InputError(place, "a class axis has only start and end. Remove steps.")
        end = parameters.number(entries.required(given, "end", place, "10"), f"{place}.end")
        first = entries.whole_number(start, f"{place}.start")
        steps = entries.whole_number(end, f"{place}.end") - first
    else:
        steps = entries.whole_number(
            entries.required(given, "steps", place, "100"), f"{place}.steps"
        )
        if steps < 1:
            raise InputError(f"{place}.steps", f"there are {steps} steps. Give at least 1.")
        if discrete and "end" in given:
            raise InputError(place, "discrete time ends at start + steps. Remove end.")
        written = start + steps if discrete else entries.required(given, "end", place, "10")
        end = parameters.number(written, f"{place}.end")
    if end <= start:
        raise InputError(place, f"end ({end:g}) is not past start ({start:g}). Raise end.")
    if steps > limits.STEPS:
        raise InputError(
            f"{place}.steps", f"{steps:,} steps are past the limit of {limits.STEPS:,}. Use fewer."
        )
    return Axis(name, kind, start, end, steps, discrete)


class _Parameters:
    """The names that the end of an axis may use."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values

    def number(self, entry: Any, place: str) -> float:
        if isinstance(entry, str):
            expression = parse(entry, self, place)
            if expression.has(nodes.Final, nodes.Next):
                raise self.refusal(place)
            entry = float(evaluate(expression, self.values))
        return entries.finite_number(entry, place)

    def value(self, name: str, place: str) -> sp.Expr:
        if name not in self.values:
            raise InputError(place, f"'{name}' is not a parameter. {suggestion(name, self.values)}")
        return nodes.symbol(name)

    def axis(self, name: str, function: str, place: str) -> sp.Symbol:
        raise self.refusal(place)

    def call(self, name: str, arguments: list[sp.Expr], place: str) -> sp.Expr:
        raise self.refusal(place)

    def refusal(self, place: str) -> InputError:
        return InputError(place, "use only numbers, parameters and arithmetic here.")
