"""Where a blueprint's blocks lie in the program that was read from its model."""

from typing import Any

import numpy as np
from pyomo.core import Constraint

from transcribe.algebra.blueprint import Blueprint
from transcribe.algebra.components import ArrayConstraint, build_model
from transcribe.nlp.program import Program, Structure
from transcribe.nlp.reading import read_model


class Layout:
    """A Pyomo model, and what it held before the user could edit it."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.model = blueprint, build_model(blueprint)
        self.variables = [self.model.component(name) for name in blueprint.variables]
        self._prepared = {
            component.name: [entry.expr for entry in component.values()]
            for component in self.model.component_objects(Constraint)
            if not isinstance(component, ArrayConstraint)
        }

    def read(self) -> Program:
        return read_model(self.model, self.variables)

    def structure(self, program: Program) -> Structure:
        stages = np.full(program.size, -1, np.int32)
        earlier = np.full(program.size, -1)
        for block in self.blueprint.variables.values():
            if block.stages is not None:
                stages[block.span] = block.flat(block.stages.reshape(-1, 1, 1))
                before = np.searchsorted(block.stages, block.stages) - 1
                indices = block.array.values[before]
                earlier[block.span] = block.flat(
                    np.where(before.reshape(-1, 1, 1) < 0, -1, indices)
                )
        defining = np.zeros(program.rows, bool)
        for component, span in program.row_groups:
            generated = isinstance(component, ArrayConstraint)
            defining[span] = (
                component.block.defining if generated else component.name in self._prepared
            )
        return Structure(stages, earlier, defining & (program.row_lower == program.row_upper))

    def positions(self, program: Program, component: ArrayConstraint) -> Any:
        """Which of the block's rows are in the program, in the program's order."""
        entries = program.row_entries.get(component.name)
        return slice(None) if entries is None else [component.position(e.index()) for e in entries]

    def is_edited(self, program: Program) -> bool:
        blueprint = self.blueprint
        if (
            program.size != blueprint.size
            or program.objective is not blueprint.objective
            or (program.sign < 0) != blueprint.maximize
            or {c.name for c, _ in program.row_groups} != {*blueprint.rows, *self._prepared}
            or any(name in blueprint.rows for name in program.row_entries)
        ):
            return True
        for name, before in self._prepared.items():
            if [id(entry.expr) for entry in program.row_entries[name]] != list(map(id, before)):
                return True
        return not all(
            np.array_equal(getattr(program, side)[block.span], block.flat(getattr(block, side)))
            for block in blueprint.variables.values()
            for side in ("lower", "upper")
        )
