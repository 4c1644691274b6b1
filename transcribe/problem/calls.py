"""A field called as papers write it: S(t), p(t, 0), x(T)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NoReturn

import sympy as sp

from transcribe.errors import InputError
from transcribe.expressions import nodes
from transcribe.expressions.parser import Argument


@dataclass(frozen=True)
class Call:
    name: str
    kind: str
    over: tuple[str, ...]
    ordered: bool  # whether the user wrote `over`, which gives the arguments an order
    arguments: list[Argument]
    place: str

    def read(
        self, field: sp.Expr, parameters: Collection[str], ends: Mapping[str, Collection[str]]
    ) -> sp.Expr:
        """`ends` has each axis of the problem, with the names that its start and end use."""
        if not self.over:
            self.refuse(f"'{self.name}' is {self.described}, not a function. Write {self.name}.")
        if len(self.arguments) != len(self.over):
            self.refuse(f"write {self.usual}, with one argument for each of its axes.")
        for axis, argument in self.matched().items():
            if argument.text == axis:
                continue
            used = nodes.names_in(argument.value)
            if not nodes.is_formula_in(argument.value, parameters):
                self.refuse_moving(axis, argument, ends)
            # beta(1 - c) is far more often a product than a point. x(T/2) is a point.
            on_the_axis = used and all(each in ends[axis] for each in used)
            if len(self.over) == 1 and not (argument.is_atom or on_the_axis):
                self.refuse(
                    f"{self.name}({argument.text}) could be a point or a product. For a point, "
                    f"write at({self.name}, {axis}={argument.text})."
                )
            field = nodes.At(field, nodes.symbol(axis), argument.value)
        return field

    def matched(self) -> dict[str, Argument]:
        """With no order to go by, an axis stands for itself, and one point for the axis left."""
        if self.ordered:
            return dict(zip(self.over, self.arguments, strict=True))
        named = {each.text: each for each in self.arguments if each.text in self.over}
        rest = [each for each in self.arguments if each is not named.get(each.text)]
        if len(rest) > 1:
            self.refuse(
                f"the axes of '{self.name}' have no order. Name them, as in "
                f"at({self.name}, {', '.join(f'{axis}=...' for axis in self.over)})."
            )
        return {axis: named.get(axis) or rest[0] for axis in self.over}

    def refuse_moving(self, axis: str, argument: Argument, axes: Collection[str]) -> NoReturn:
        """Every argument that is neither its own axis nor a fixed point ends here."""
        if argument.text in axes:
            order = ", in the order of its `over`" if self.ordered and len(self.over) > 1 else ""
            self.refuse(f"'{argument.text}' stands where {axis} should. Write {self.usual}{order}.")
        problem = f"{self.name} cannot be read at {axis} = {argument.text}"
        if axis in nodes.names_in(argument.value):
            problem += ": delays and shifts are not supported"
            if axis == "t" and self.kind in ("adjoint", "costate"):
                problem += f", but for next({self.name}) in discrete time"
        self.refuse(f"{problem}. Write {self.usual}, or give a point by numbers and parameters.")

    def refuse(self, message: str) -> NoReturn:
        if len(self.arguments) == 1:
            message += f" For a product, write {self.name}*(...)."
        raise InputError(self.place, message)

    @property
    def usual(self) -> str:
        return f"{self.name}({', '.join(self.over)})"

    @property
    def described(self) -> str:
        if self.kind == "axis":
            return "an axis"
        return "a parameter" if self.kind == "parameter" else f"a {self.kind} with no axes"
