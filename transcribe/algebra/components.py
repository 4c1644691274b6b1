"""Pyomo components that keep their content in arrays until someone looks at an entry.

They behave as any Var, Constraint or Objective. A Python object for each variable and a tree
for each row cost more than the whole solve of a large model, so these are made on first access;
from then on the entries are what counts, edits included.
"""

import weakref
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, RangeSet, Reals, maximize, minimize
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.base.objective import ScalarObjective
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr.numvalue import as_numeric

from transcribe.algebra.blueprint import Blueprint, Rows, Variables
from transcribe.algebra.expressions import expression_at, points_by_row
from transcribe.algebra.terms import Term


class _EntriesOnDemand:
    """Pyomo reads an indexed component's entries from `_data`, so that is where they are made."""

    opened = False
    _deferred = False
    _constructed: bool

    def construct(self, data: Any = None) -> None:
        if not self._constructed:
            super().construct(data)  # type: ignore[misc]
            self._deferred = True

    @property
    def _data(self) -> dict[Any, Any]:
        if self._deferred:
            self._deferred, self.opened = False, True
            with PauseGC():
                self._entries = self._make_entries()
        return self._entries

    @_data.setter
    def _data(self, entries: dict[Any, Any]) -> None:
        self._entries = entries

    def _make_entries(self) -> dict[Any, Any]:
        raise NotImplementedError


def _index_sets(block: Variables | Rows) -> list[Any]:
    return [RangeSet(0, block.shape[d] - 1) for d in block.indexed] or [RangeSet(0, 0)]


class ArrayVar(_EntriesOnDemand, IndexedVar):
    def __init__(self, block: Variables) -> None:
        super().__init__(*_index_sets(block), dense=False)
        self.block = block
        self.current = block.flat(block.start)

    def _make_entries(self) -> dict[Any, Any]:
        entries, owner = {}, weakref.ref(self)
        for index, value in zip(self.index_set(), self.current.tolist(), strict=True):
            entry = entries[index] = VarData()
            entry._component, entry._index, entry._domain = owner, index, Reals
            entry._value = value
        set_bounds(list(entries.values()), self.block)
        return entries


def set_bounds(entries: list[Any], block: Variables, before: Variables | None = None) -> None:
    """Give the entries the block's bounds. Those that differ from `before` are the user's."""
    for side in ("lower", "upper"):
        bounds = block.flat(getattr(block, side))
        earlier = block.flat(getattr(before, side) if before else np.array(np.nan))
        changed = (bounds != earlier) if before else np.isfinite(bounds)
        slot = f"_{side[0]}b"
        for position in np.flatnonzero(changed).tolist():
            present = getattr(entries[position], slot)
            if present is None or present == earlier[position]:
                bound = float(bounds[position])
                setattr(entries[position], slot, bound if np.isfinite(bound) else None)


class Columns:
    """The Var components that terms refer to, numbered straight through."""

    def __init__(self, components: list[Any]) -> None:
        self.components = components

    @cached_property
    def entries(self) -> list[Any]:
        return [entry for component in self.components for entry in component.values()]


class GeneratedRow(ConstraintData):
    """A row that still says what its block says. Setting its expression makes it ordinary."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name != "_expr":
            raise AttributeError(name)
        self._expr = self.parent_component().relation(self._index)  # type: ignore[misc]
        return self._expr

    def set_value(self, expr: Any) -> None:
        self.__class__ = ConstraintData  # type: ignore[assignment]
        self.set_value(expr)


class ArrayConstraint(_EntriesOnDemand, IndexedConstraint):
    def __init__(self, block: Rows, columns: Columns) -> None:
        super().__init__(*_index_sets(block))
        self.block, self.columns = block, columns

    def _make_entries(self) -> dict[Any, Any]:
        entries, owner = {}, weakref.ref(self)
        for index in self.index_set():
            entry = entries[index] = GeneratedRow.__new__(GeneratedRow)
            entry._component, entry._index, entry._active = owner, index, True
        return entries

    @cached_property
    def _points(self) -> list[Any]:
        return [points_by_row(term, self.block.size) for term in self.block.terms]

    def position(self, index: Any) -> int:
        shape = [self.block.shape[d] for d in self.block.indexed] or [1]
        return int(np.ravel_multi_index(np.atleast_1d(index), shape))  # type: ignore[call-overload]

    def relation(self, index: Any) -> Any:
        row = self.position(index)
        body = as_numeric(
            sum(
                expression_at(term, points(row), self.columns.entries)
                for term, points in zip(self.block.terms, self._points, strict=True)
            )
        )
        sense = self.block.sense
        return body == 0 if sense == "==" else body <= 0 if sense == "<=" else body >= 0

    def forget_expressions(self) -> None:
        for entry in self._entries.values():
            if isinstance(entry, GeneratedRow):
                entry._expr = None
                del entry._expr


class ArrayObjective(ScalarObjective):
    """`terms` is the objective until the user sets another expression, and None from then on."""

    def __init__(self, terms: list[Term], columns: Columns, sense: Any) -> None:
        self.terms: list[Term] | None = None
        super().__init__(expr=0, sense=sense)
        self.columns, self._pending = columns, terms
        self._made: Any = None

    def construct(self, data: Any = None) -> None:
        if not self._constructed:
            super().construct(data)
            self.terms = self._pending
            self.forget_expressions()

    @property
    def _arg(self) -> Any:
        if self._made is None and self.terms is not None:
            entries = self.columns.entries
            self._made = sum(expression_at(t, range(t.size), entries) for t in self.terms)
        return self._made

    @_arg.setter
    def _arg(self, expression: Any) -> None:
        if expression is not self.__dict__.get("_made"):
            self._made, self.terms = expression, None

    def forget_expressions(self) -> None:
        if self.terms is not None:
            self._made = None


def build_model(blueprint: Blueprint) -> Any:
    model = ConcreteModel("transcription")
    if blueprint.prepare:
        blueprint.prepare(model)
    for name, block in blueprint.variables.items():
        if model.component(name) is None:
            model.add_component(name, ArrayVar(block))
        else:
            entries = list(model.component(name).values())
            set_bounds(entries, block)
            for entry, value in zip(entries, block.flat(block.start).tolist(), strict=True):
                entry._value = value
    columns = Columns([model.component(name) for name in blueprint.variables])
    for name, rows in blueprint.rows.items():
        model.add_component(name, ArrayConstraint(rows, columns))
    sense = maximize if blueprint.maximize else minimize
    model.objective = ArrayObjective(blueprint.objective, columns, sense)
    return model


def update_model(model: Any, blueprint: Blueprint, new: Blueprint) -> None:
    """Move a matching blueprint's numbers into the model."""
    for name, block in blueprint.variables.items():
        fresh, component = new.variables[name], model.component(name)
        block.start = fresh.start
        if not (
            np.array_equal(block.lower, fresh.lower) and np.array_equal(block.upper, fresh.upper)
        ):
            if getattr(component, "opened", True):
                set_bounds(list(component.values()), fresh, block)
            block.lower, block.upper = fresh.lower, fresh.upper
    pairs = {name: (rows.terms, new.rows[name].terms) for name, rows in blueprint.rows.items()}
    for name, (terms, others) in (
        pairs | {"objective": (blueprint.objective, new.objective)}
    ).items():
        changed, component = sum(map(Term.adopt_data, terms, others)), model.component(name)
        if changed and isinstance(component, ArrayConstraint | ArrayObjective):
            component.forget_expressions()
