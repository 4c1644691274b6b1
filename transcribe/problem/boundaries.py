"""Reading a state's conditions at the ends of space: boundary, left and right."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from transcribe.errors import InputError
from transcribe.problem import entries
from transcribe.problem.parts import Boundary

BOUNDARY_KEYS = ("boundary", "left", "right")
_CONDITIONS = ("slope", "value", "flux")
_USAGE = "give one of slope, value and flux, as in { value = 0 }."


def read_boundaries(
    given: Mapping[str, Any],
    space: Sequence[str],
    diffusion: sp.Expr | None,
    place: str,
    read: Callable[[Any, str], sp.Expr],
) -> dict[str, tuple[Boundary, Boundary]]:
    """At the start and the end of each axis of `space`. `read` takes an entry and its place."""
    found: dict[str, dict[str, Boundary]] = {key: {} for key in BOUNDARY_KEYS}
    for key in filter(given.__contains__, BOUNDARY_KEYS):
        if diffusion is None:
            raise InputError(f"{place} {key}", "an end condition needs diffusion. Add it.")
        if not isinstance(entry := given[key], Mapping):
            raise InputError(f"{place} {key}", _USAGE)
        if any(isinstance(each, Mapping) for each in entry.values()):
            for axis, each in entries.table(entry, f"{place} {key}", space).items():
                found[key][axis] = _condition(each, f"{key}.{axis}", diffusion, place, read)
        elif key == "boundary" or len(space) == 1:
            found[key] = dict.fromkeys(space, _condition(entry, key, diffusion, place, read))
        else:
            raise InputError(
                f"{place} {key}",
                f"the state has several axes of space. Name one, as in {key}.{space[0]} = "
                "{ value = 0 }, or give all ends at once as boundary.",
            )
    if not diffusion:
        return {}
    usual = {axis: found["boundary"].get(axis, Boundary()) for axis in space}
    return {a: (found["left"].get(a, usual[a]), found["right"].get(a, usual[a])) for a in space}


def _condition(
    entry: Any, key: str, diffusion: sp.Expr, place: str, read: Callable[[Any, str], sp.Expr]
) -> Boundary:
    given = entries.table(entry, f"{place} {key}", _CONDITIONS)
    if len(given) != 1:
        raise InputError(f"{place} {key}", _USAGE)
    ((kind, written),) = given.items()
    expression = read(written, f"{place} {key}.{kind}")
    if kind == "flux":  # by Fick's law
        return Boundary("slope", -expression / diffusion, key)
    return Boundary(kind, expression, key)
