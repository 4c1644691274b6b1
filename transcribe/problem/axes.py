"""Reading [axes]."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.expressions.tokens import tokenise
from transcribe.problem import entries, limits
from transcribe.problem.constants import Constants
from transcribe.problem.parts import Axis

_ORDER = {"time": 0, "age": 1, "class": 1, "space": 2}


def read_axes(source: Any, parameters: Constants) -> dict[str, Axis]:
    """The axes, in the order time, age or class, space."""
    given = entries.table(source, "[axes]")
    entries.required(given, "t", "[axes]", "{ end = 10, steps = 100 }")
    axes = [_read_axis(name, entry, parameters) for name, entry in given.items()]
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


def _read_axis(name: str, entry: Any, parameters: Constants) -> Axis:
    place = f"[axes] {name}"
    keys = ("start", "end", "steps", *(("discrete", "nodes") if name == "t" else ("kind",)))
    given = entries.table(entry, place, keys)
    if "nodes" in given:
        return _uneven_time(given, parameters, place)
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


def _uneven_time(given: dict[str, Any], parameters: Constants, place: str) -> Axis:
    for key in given.keys() - {"nodes", "steps"}:
        raise InputError(place, f"nodes say where continuous time starts and ends. Remove {key}.")
    written = given["nodes"] if isinstance(given["nodes"], list | tuple | np.ndarray) else ()
    nodes = tuple(parameters.number(node, f"{place}.nodes") for node in written)
    if len(nodes) < 2 or (np.diff(nodes) <= 0).any():
        raise InputError(f"{place}.nodes", "give two or more rising times, as in [0, 0.1, 1].")
    steps = entries.whole_number(given.get("steps", len(nodes) - 1), f"{place}.steps")
    if not 1 <= steps <= limits.STEPS:
        raise InputError(f"{place}.steps", f"give from 1 to {limits.STEPS:,} steps.")
    return Axis("t", "time", nodes[0], nodes[-1], steps, False, nodes)


def names_in_ends(source: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each axis that has been read, the names that its start and end use."""
    found = {}
    for name, given in entries.table(source, "[axes]").items():
        texts = (end for key in ("start", "end") if isinstance(end := given.get(key), str))
        found[name] = {t.text for text in texts for t in tokenise(text, "") if t.kind == "name"}
    return found
