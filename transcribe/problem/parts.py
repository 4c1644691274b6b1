"""The parts of a problem. Every expression has its definitions written out."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from transcribe.expressions.nodes import Nonlocal


@dataclass(frozen=True)
class Axis:
    name: str
    kind: str  # time, age, space or class
    start: float
    end: float
    steps: int  # a class axis has steps + 1 classes
    discrete: bool

    @property
    def step(self) -> float:
        return 1.0 if self.discrete else (self.end - self.start) / self.steps


@dataclass(frozen=True)
class Boundary:
    """p_x (a slope) or p (a value) at one end of space."""

    kind: str = "slope"
    expression: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class State:
    """p_t + p_a - diffusion*p_xx = rate - mortality*p, or p[t+1] = next."""

    name: str
    over: tuple[str, ...]  # in the order time, age or class, space
    initial: sp.Expr
    rate: sp.Expr = sp.S.Zero
    mortality: sp.Expr = sp.S.Zero
    diffusion: sp.Expr = sp.S.Zero
    birth: sp.Expr | None = None
    left: Boundary = Boundary()
    right: Boundary = Boundary()
    next: sp.Expr | None = None
    plus_group: bool = False
    final: sp.Expr | None = None
    lower: sp.Expr | None = None
    upper: sp.Expr | None = None


@dataclass(frozen=True)
class Control:
    name: str
    over: tuple[str, ...]
    lower: sp.Expr | None = None
    upper: sp.Expr | None = None
    guess: sp.Expr | None = None


@dataclass(frozen=True)
class Constraint:
    """`expression sense 0` at every point of the axes in `over`."""

    name: str
    expression: sp.Expr
    sense: str  # <=, >= or ==
    over: tuple[str, ...]

    def on_controls(self, controls: Mapping[str, Control]) -> bool:
        """Whether it restricts the controls of the moment, and not the states alone."""

        def uses(node: sp.Expr) -> bool:
            if isinstance(node, Nonlocal) and "t" in node.axes:
                return False
            if node.is_Symbol:
                return node.name in controls and "t" in controls[node.name].over
            return any(map(uses, node.args))

        return uses(self.expression)


@dataclass(frozen=True)
class Adjoint:
    """A hand-derived q = scale*costate: q_t + q_a + diffusion*q_xx = rate, or q[t] = previous."""

    name: str
    state: str
    scale: sp.Expr = sp.S.One
    rate: sp.Expr | None = None
    previous: sp.Expr | None = None
    final: sp.Expr | None = None
