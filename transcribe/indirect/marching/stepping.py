"""The trapezoid rule along characteristics, forward for states and backward for costates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.linalg import lapack

from transcribe.expressions import nodes
from transcribe.expressions.evaluation import evaluate
from transcribe.indirect import Breakdown
from transcribe.indirect.marching.frame import Fields, Frame, Moment
from transcribe.indirect.marching.grid import AGE, SIDE, SPACE, Grid, laid
from transcribe.indirect.marching.implicit_step import NOTHING, StepSolver
from transcribe.problem.parts import Boundary

# By node of time: values that a march takes up there, in place of its own.
Restarts = Mapping[int, Mapping[str, np.ndarray]]


@dataclass(frozen=True)
class Law:
    """In the direction of the march, y' = source - mortality*y + diffusion, where diffusion is
    D*y_xx going forward and (D*y)_xx going backward."""

    name: str
    over: tuple[str, ...]
    start: sp.Expr
    source: sp.Expr
    mortality: sp.Expr
    inflow: sp.Expr | None  # at the age where cohorts enter
    diffusion: sp.Expr
    ends: tuple[Boundary, Boundary]


def march(
    grid: Grid,
    laws: list[Law],
    given: Mapping[Any, np.ndarray],
    restarts: Restarts,
    *,
    forward: bool,
) -> Fields:
    """The laws' fields over the whole horizon. Raises Breakdown."""
    marched: set[Any] = set()
    frame = Frame(grid, given, marched)
    movers = [_Mover(law, frame, forward) for law in laws]
    marched.update(key for mover in movers for key in mover.keys)
    for mover in movers:
        mover.compile()
    parts: dict[Any, list[np.ndarray]] = {key: [] for key in marched}
    settle = StepSolver()
    with np.errstate(all="ignore"):
        for step in range(grid.steps)[:: 1 if forward else -1]:
            for mover in movers:
                mover.current = restarts.get(step + (not forward), {}).get(
                    mover.law.name, mover.current
                )
            fields = _solve_step(movers, step, settle)
            for mover in movers:
                mover.advance(fields)
            for key in marched:
                parts[key].append(fields[key])
    return {key: np.concatenate(found if forward else found[::-1]) for key, found in parts.items()}


def _solve_step(movers: list["_Mover"], step: int, settle: StepSolver) -> Fields:
    now, grid = Moment(step, {}), movers[0].frame.grid
    points = sum(mover.current.size for mover in movers)

    def improved(values: list[np.ndarray]) -> list[np.ndarray]:
        grid.budget.spend(len(movers), points)
        now.shared, each = {}, iter(values)
        for mover in movers:
            mover.place(each, now)
        for mover in movers:
            mover.renew_ends(now)
        return [value for mover in movers for value in mover.improved(now)]

    guess = [value for mover in movers for value in mover.guess]
    floors = [floor for mover in movers for floor in mover.floors]
    if not settle(improved, guess, floors):
        time = grid.cells["t"].edges[step]
        names = ", ".join(mover.law.name for mover in movers)
        raise Breakdown(f"{names} became NaN or infinite, or blew up, near t = {time:g}.")
    return now.fields


class _Mover:
    """One law's part in a step. Its unknowns are the field at the far side of the step, then
    its values at both ends of age in mid-step, then what each end of space prescribes."""

    def __init__(self, law: Law, frame: Frame, forward: bool) -> None:
        self.law, self.frame, self.forward = law, frame, forward
        grid, problem = frame.grid, frame.problem
        self.near, self.far = (slice(0, 1), slice(1, 2))[:: 1 if forward else -1]
        self.age = problem.axes[law.over[1]] if law.inflow is not None else None
        self.space = problem.axes[law.over[-1]] if law.diffusion != 0 else None
        self.age_keys, self.space_keys = (
            [(law.name, axis.name, end) for end in (axis.start, axis.end)] if axis else []
            for axis in (self.age, self.space)
        )
        self.keys = [law.name, *self.age_keys, *self.space_keys]
        self.half = grid.cells[self.age.name].widths / 2 if self.age else grid.step / 2

    def compile(self) -> None:
        law, frame, time = self.law, self.frame, self.frame.problem.axes["t"]
        value, source = nodes.symbol(law.name), law.source
        shape = (1, *frame.grid.shape(law.over)[1:])
        start = frame.value(law.start, (("t", time.start if self.forward else time.end),))
        self.current = np.broadcast_to(start, shape)
        self.guess = [self.current]
        if self.age:
            terms = sp.Add.make_args(law.mortality)
            self.hazard = frame.function(sp.Add(*(t for t in terms if not frame.is_data(t))))
            self.survival = self._survival(sp.Add(*filter(frame.is_data, terms)))
            entry = self.age.start if self.forward else self.age.end
            self.inflow = frame.function(law.inflow, ((self.age.name, entry),))
            self.guess += [self.current[:, :, :1], self.current[:, :, -1:]]
        else:
            source -= law.mortality * value
        if self.space:
            along = nodes.symbol(self.space.name)
            if self.forward:
                source += law.diffusion * nodes.Curvature(value, along)
            else:
                source += nodes.Curvature(law.diffusion * value, along)
            pins = [(key[1:],) for key in self.space_keys]
            self.prescribed = list(map(frame.function, [end.expression for end in law.ends], pins))
            self.diffusion = frame.function(law.diffusion)
            self.width, self.factored_at = frame.grid.cells[along.name].widths.flat[0], -1
            self.end_diffusion = [frame.function(law.diffusion, pin) for pin in pins]
            self.guess += [np.zeros((1, 2, shape[AGE], 1))] * 2
        self.source = frame.function(source)
        self.floors = [NOTHING] * len(self.guess)

    def _survival(self, mortality: sp.Expr) -> np.ndarray:
        """Over the half of each age cell that a cohort crosses on either side of mid-step. Gauss
        points never touch the last age, where mortality may be infinite."""
        grid, problem, hazard = self.frame.grid, self.frame.problem, np.zeros((1, 2, 1, 1))
        inward = laid(SIDE, np.array([1.0, -1.0])) * self.half
        for root, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            moved = {a: grid.positions[a] + inward * (root + 1) / 2 for a in self.law.over[:2]}
            there = problem.parameters | grid.positions | moved
            hazard = hazard + weight / 2 * evaluate(mortality, there, problem.tables)
        return np.exp(-hazard * self.half)

    def place(self, unknowns: Any, now: Moment) -> None:
        sides = (self.current, next(unknowns))
        now.fields[self.law.name] = np.concatenate(sides[:: 1 if self.forward else -1], SIDE)
        for key in self.age_keys:
            now.fields[key] = next(unknowns)
        self._set_ends([next(unknowns) for _ in self.space_keys], now)

    def renew_ends(self, now: Moment) -> None:
        """Reading the end conditions before the field, and not after it, halves the rounds."""
        if self.space and any(end.expression != 0 for end in self.law.ends):
            pairs = zip(self.prescribed, self.at_ends, strict=True)
            self._set_ends([given(now) + 0 * like for given, like in pairs], now)
            now.shared = {}

    def _set_ends(self, prescribed: list[np.ndarray], now: Moment) -> None:
        self.at_ends, both = prescribed, now.fields[self.law.name]
        for side, (key, given) in enumerate(zip(self.space_keys, prescribed, strict=True)):
            if self.law.ends[side].kind == "slope":
                cell = slice(-1, None) if side else slice(0, 1)
                nearest, rise = both[..., cell], given * (self.width * (side - 0.5))
                given = nearest + rise
                if not self.forward:
                    there = self.end_diffusion[side](now)
                    flux = nearest * self.diffusion(now)[..., cell] + rise
                    given = np.where(there > 0, flux / there, nearest)
            now.fields[key] = given

    def improved(self, now: Moment) -> list[np.ndarray]:
        both, others = now.fields[self.law.name], []
        gain = self.half * self.source(now)
        near, far = (
            (gain[:, self.near], gain[:, self.far]) if gain.shape[SIDE] == 2 else (gain,) * 2
        )
        carried = self.current + near
        if self.age:
            natural = self.survival[now.step, None] if len(self.survival) > 1 else self.survival
            survival = natural * np.exp(-self.half * self.hazard(now))
            inflow = self.inflow(now)
            entering = (inflow[:, :1] + inflow[:, -1:]) / 2 + 0 * carried[:, :, :1]
            order = [entering, carried * survival[:, self.near]][:: 1 if self.forward else -1]
            crossing = np.concatenate(order, AGE)
            arriving = crossing[:, :, :-1] if self.forward else crossing[:, :, 1:]
            carried = arriving * survival[:, self.far]
            others = [crossing[:, :, :1], crossing[:, :, -1:]]
        result = carried + far
        if self.space:
            result = both[:, self.far] + self._diffused(result - both[:, self.far], now)
        return [result, *others, *self.at_ends]

    def _diffused(self, change: np.ndarray, now: Moment) -> np.ndarray:
        """Diffusion is too stiff to substitute: solve (1 - h/2 D d_xx) for the correction."""
        if self.factored_at != now.step:
            number = self.half * self.diffusion(now)[:, -1:] / self.width**2 + 0 * change
            own = np.full(change.shape[SPACE], 2.0)
            for side, end in enumerate(self.law.ends):
                own[-side] += 1 if end.kind == "value" else -1
            before, after = -number, -number
            before[..., 0] = after[..., -1] = 0
            bands = [before.ravel()[1:], (1 + own * number).ravel(), after.ravel()[:-1]]
            self.bands, self.factored_at = bands[:: 1 if self.forward else -1], now.step
        if change.size == 1:
            return change / self.bands[1]
        return lapack.dgtsv(*self.bands, change.ravel())[3].reshape(change.shape)

    def advance(self, fields: Fields) -> None:
        previous, self.current = self.current, fields[self.law.name][:, self.far]
        ahead = self.current + np.clip(
            self.current - previous, -abs(self.current) / 2, abs(self.current) / 2
        )
        self.guess = [ahead, *(fields[key] for key in self.age_keys), *self.at_ends]
        self.floors = [max(abs(self.current).max(), 1e-3 * self.floors[0], NOTHING)] * len(
            self.guess
        )
