"""The fixed point of one implicit step: values that `improved` returns unchanged."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

Values = list[np.ndarray]
Improve = Callable[[Values], Values]
NOTHING = 1e-300
_TOLERANCE = 1e-10
_ROUNDING = 1e-15
_OF_THE_STEP = 1e-4  # at a far origin, a whole step may be within the tolerance
_DIFFERENCE = 1e-7  # of an unknown: near the root of the rounding error
_MOST_NEWTON_STEPS = _MOST_HALVINGS = 30
_SLOW = 12  # rounds of substitution, past which secants are quicker
_MOST_FOR_SECANTS = 100  # unknowns, as the method keeps a dense inverse


class StepSolver:
    """Serves one march, since what it learns of a step's Jacobian holds for the next."""

    def __init__(self) -> None:
        self._inverse: np.ndarray | None = None
        self._stiff = False

    def __call__(self, improved: Improve, guess: Values, floors: list[float]) -> bool:
        """Whether it succeeded. If so, the last call of `improved` was at the fixed point."""
        count = sum(value.size for value in guess)
        secants = count == len(guess) or (self._stiff and count <= _MOST_FOR_SECANTS)
        if secants and self._by_secants(improved, guess, floors):
            return True
        rounds = _by_substitution(improved, guess, floors)
        self._stiff |= not 0 < rounds <= _SLOW
        return bool(rounds) or _solve_stiff(improved, guess, floors)

    def _by_secants(self, improved: Improve, guess: Values, each_floor: list[float]) -> bool:
        """Broyden's method, for an ODE or a few cells. It takes a few rounds however stiff the
        model is."""
        counts = [value.size for value in guess]
        floors, ends = np.repeat(each_floor, counts), np.cumsum(counts).tolist()
        layout = [(slice(end - v.size, end), v.shape) for v, end in zip(guess, ends, strict=True)]
        inverse, self._inverse = self._inverse, None
        inverse = np.eye(len(floors)) if inverse is None else inverse
        x, last, changes = np.concatenate(guess, None), None, []
        for _ in range(12 + 2 * len(x)):
            better = np.concatenate(
                improved([x[part].reshape(like) for part, like in layout]), None
            )
            miss, sizes = better - x, np.maximum(np.abs(better), floors)
            changes.append(change := np.abs(miss / sizes).sum())
            if _has_settled(changes):
                self._inverse = inverse
                return True
            if not np.isfinite(change):
                return False
            if last:
                step, made = last[0], inverse @ (last[1] - miss)
                along = (step / sizes / sizes) @ inverse
                inverse = inverse + np.outer(step - made, along) / (along @ (last[1] - miss))
            last = inverse @ miss, miss
            x = x + last[0]
        return False


def _has_settled(changes: list[float]) -> bool:
    """From each round's relative change. The last is within the tolerance, and also slight beside
    the first, unless rounding keeps it from falling."""
    *before, last = changes
    stalled = bool(before) and last > before[-1] / 2
    return last <= _TOLERANCE and (stalled or last <= _OF_THE_STEP * changes[0] + _ROUNDING)


def _by_substitution(improved: Improve, values: Values, floors: list[float]) -> int:
    """The rounds that it took, which are few unless the model is stiff; or 0 if it failed."""
    changes: list[float] = []
    for rounds in range(1, 61):
        better = improved(values)
        sizes = [max(abs(new).max(), floor) for new, floor in zip(better, floors, strict=True)]
        change = sum(abs(a - b).max() / s for a, b, s in zip(better, values, sizes, strict=True))
        changes.append(change)
        if _has_settled(changes):
            return rounds
        if not np.isfinite(change) or (rounds > 4 and change >= 0.8 * changes[-3]):
            return 0
        values = better
    return 0


def by_damped_newton(improved: Improve, start: Values, floors: list[float]) -> bool:
    """Newton's method on a few unknowns, with each step halved until the residual falls. So it
    stays where `improved` is defined."""
    counts = [value.size for value in start]
    x, cuts = np.concatenate(start, None), np.cumsum(counts)[:-1]
    if len(x) > _MOST_FOR_SECANTS:
        return False
    sizes = np.maximum(abs(x), np.repeat(floors, counts))
    sizes = np.where(sizes > NOTHING, sizes, 1.0)

    def residual(x: np.ndarray) -> np.ndarray:
        parts = [part.reshape(v.shape) for part, v in zip(np.split(x, cuts), start, strict=True)]
        return (np.concatenate(improved(parts), None) - x) / sizes

    now = residual(x)
    for _ in range(_MOST_NEWTON_STEPS):
        if abs(now).max() <= _TOLERANCE:
            return True
        moves = np.diag(_DIFFERENCE * sizes)
        jacobian = np.array([residual(x + move) - now for move in moves]).T / _DIFFERENCE
        if not np.isfinite(jacobian).all():
            return False
        step = sizes * np.linalg.lstsq(jacobian, -now, rcond=None)[0]
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            if np.linalg.norm(then := residual(x + share * step)) < np.linalg.norm(now):
                break
        else:
            return False
        x, now = x + share * step, then
    return False


def _solve_stiff(improved: Improve, guess: Values, floors: list[float]) -> bool:
    from scipy import optimize

    # A field that starts at zero shows its size only once the others have reached it.
    values, reached = guess, np.zeros(len(guess))
    for _ in range(3):
        values = improved(values)
        reached = np.fmax(reached, np.nan_to_num([abs(new).max() for new in values], posinf=0))
    known = np.maximum([abs(old).max() for old in guess], floors)
    known = np.where(known > 1e-9 * reached + NOTHING, known, np.where(reached, reached, 1))
    sizes = np.repeat(known, [value.size for value in guess])
    cuts = np.cumsum([value.size for value in guess])[:-1]

    def residual(x: np.ndarray) -> np.ndarray:
        parts = zip(np.split(x * sizes, cuts), guess, strict=True)
        better = improved([part.reshape(like.shape) for part, like in parts])
        return np.concatenate([value.ravel() for value in better]) / sizes - x

    x = np.concatenate([value.ravel() for value in guess]) / sizes
    with suppress(ValueError, ArithmeticError):
        if len(x) <= 40:
            x = optimize.root(residual, x, method="hybr", tol=1e-13).x
        else:
            options = {"fatol": 1e-10, "maxiter": 30}
            x = optimize.root(residual, x, method="krylov", options=options).x
        return bool(abs(residual(x)).max() < 1e-7 * max(1, abs(x).max()))
    return False
