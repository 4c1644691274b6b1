"""Reading a Pyomo model as it now stands, and writing a solution back into it."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint, Suffix, Var, maximize

from transcribe.algebra.components import ArrayConstraint, ArrayObjective, ArrayVar, GeneratedRow
from transcribe.algebra.terms import Term
from transcribe.errors import InputError
from transcribe.nlp.program import Program
from transcribe.nlp.walking import Walker


def read_model(model: Any, first: list[Any] | None = None) -> Program:
    """`first` are the Var components that the model's array components refer to, in order."""
    if next(model.component_objects(SOSConstraint, active=True), None) is not None:
        raise InputError("the Pyomo model", "IPOPT takes no SOS constraints. Remove them.")
    variables = _Variables(first or [])
    for component in model.component_objects(Var, active=True):
        variables.include(component)
    rows = _Rows(variables)
    for component in model.component_objects(Constraint, active=True):
        rows.include(component)

    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            "the Pyomo model", f"it has {len(objectives)} active objectives. Leave exactly one."
        )
    (objective,) = objectives
    terms = objective.terms if isinstance(objective, ArrayObjective) else None
    if terms is None:
        walker = Walker(objective.name, variables.locate)
        walker.add(objective.expr, 0)
        terms = walker.terms()
    start, lower, upper = map(np.concatenate, zip(*variables.columns, strict=True))
    return Program(
        -1.0 if objective.sense == maximize else 1.0,
        terms,
        rows.terms,
        start,
        lower,
        upper,
        np.concatenate([np.empty(0), *rows.lower]),
        np.concatenate([np.empty(0), *rows.upper]),
        variables.groups,
        rows.groups,
        rows.entries,
    )


def write_back(model: Any, program: Program, x: np.ndarray, multipliers: np.ndarray | None) -> None:
    """Set the variables, and fill `model.dual` if the user declared that suffix."""
    for component, span in program.variable_groups:
        if _is_closed(component):
            component.current = x[span]
        else:
            for entry, number in zip(component.values(), x[span].tolist(), strict=True):
                entry.set_value(number, skip_validation=True)
    dual = model.component("dual")
    if isinstance(dual, Suffix) and dual.import_enabled() and multipliers is not None:
        for component, span in program.row_groups:
            entries = program.row_entries.get(component.name) or component.values()
            dual.update(zip(entries, (-program.sign * multipliers[span]).tolist(), strict=True))


def _is_closed(component: Any) -> bool:
    return isinstance(component, ArrayVar | ArrayConstraint) and not component.opened


class _Variables:
    def __init__(self, first: list[Any]) -> None:
        self.groups: list[tuple[Any, slice]] = []
        self.columns: list[tuple[np.ndarray, ...]] = []
        self._group_of: dict[int, int] = {}
        self._places: dict[int, tuple[int, int]] = {}
        for component in first:
            self.include(component)

    def include(self, component: Any) -> None:
        if id(component) in self._group_of:
            return
        columns: tuple[np.ndarray, ...]
        if _is_closed(component):
            block = component.block
            columns = (component.current, block.flat(block.lower), block.flat(block.upper))
        else:
            described = [_describe(entry) for entry in component.values()]
            columns = tuple(np.array(described, dtype=float).reshape(-1, 3).T)
            if isinstance(component, ArrayVar) and len(described) != len(component.current):
                raise InputError(
                    f"Pyomo component {component.name}", "entries were deleted. Fix them instead."
                )
        offset = self.groups[-1][1].stop if self.groups else 0
        self._group_of[id(component)] = len(self.groups)
        self.groups.append((component, slice(offset, offset + len(columns[0]))))
        self.columns.append(columns)

    def locate(self, entry: Any) -> tuple[int, int]:
        if id(entry) not in self._places:
            component = entry.parent_component()
            self.include(component)
            group = self._group_of[id(component)]
            for index, each in enumerate(component.values(), self.groups[group][1].start):
                self._places[id(each)] = group, index
        return self._places[id(entry)]


def _describe(entry: Any) -> tuple[float, float, float]:
    """(value, lower, upper)"""
    if entry.fixed:
        if entry.value is None:
            raise InputError(f"Pyomo variable {entry.name}", "it is fixed at no value. Give one.")
        return (entry.value,) * 3
    if not entry.is_continuous():
        raise InputError(
            f"Pyomo variable {entry.name}", "IPOPT takes no integer variables. Relax or fix it."
        )
    lower, upper = entry.bounds
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if lower > upper:
        raise InputError(f"Pyomo variable {entry.name}", "its bounds cross. Make lb at most ub.")
    return entry.value or 0.0, lower, upper


class _Rows:
    def __init__(self, variables: _Variables) -> None:
        self.variables = variables
        self.terms: list[tuple[Term, int]] = []
        self.lower: list[np.ndarray] = []
        self.upper: list[np.ndarray] = []
        self.groups: list[tuple[Any, slice]] = []
        self.entries: dict[str, list[Any]] = {}

    def include(self, component: Any) -> None:
        generated = isinstance(component, ArrayConstraint)
        entries = [] if _is_closed(component) else [e for e in component.values() if e.active]
        kept = [entry for entry in entries if isinstance(entry, GeneratedRow)]
        written = [entry for entry in entries if not isinstance(entry, GeneratedRow)]
        terms: list[Term] = []
        bounds = np.empty((0, 2))
        if generated:
            block = component.block
            whole = _is_closed(component) or len(kept) == block.size
            terms = block.terms if whole else _terms_of(component, kept)
            pair = {"==": (0, 0), "<=": (-np.inf, 0), ">=": (0, np.inf)}[block.sense]
            bounds = np.broadcast_to(np.array(pair, float), (block.size if whole else len(kept), 2))
        if not (generated and whole):
            walker = Walker(component.name, self.variables.locate)
            pairs = []
            for row, entry in enumerate(written, len(kept)):
                lower, body, upper = entry.to_bounded_expression(evaluate_bounds=True)
                walker.add(body, row)
                pairs.append(
                    (-np.inf if lower is None else lower, np.inf if upper is None else upper)
                )
            terms = terms + walker.terms()
            bounds = np.concatenate([bounds, np.reshape(pairs, (-1, 2))])
            self.entries[component.name] = kept + written
        if len(bounds):
            offset = self.groups[-1][1].stop if self.groups else 0
            self.terms += [(term, offset) for term in terms]
            self.lower.append(bounds[:, 0])
            self.upper.append(bounds[:, 1])
            self.groups.append((component, slice(offset, offset + len(bounds))))


def _terms_of(component: ArrayConstraint, entries: list[Any]) -> list[Term]:
    """A block's terms for some of its rows, renumbered."""
    renumbered = np.full(component.block.size, -1)
    renumbered[[component.position(entry.index()) for entry in entries]] = range(len(entries))
    terms = []
    for term in component.block.terms:
        rows = renumbered[term.flat_rows]
        if (points := np.flatnonzero(rows >= 0)).size:
            terms.append(term.select(points, rows[points]))
    return terms
