"""The paper's own method on its own grid: scheme (10), adjoint (14)-(15) and ALG-R.

Its data do not vary in x and nothing leaves the domain, so every column in x is the same and one
stands for all 21. Arrays end in (species, time, age); any dimensions before those are a batch.
"""

from collections.abc import Callable

import numpy as np

AGES, TIMES = np.linspace(0, 1, 21), np.linspace(0, 0.2, 101)
DA, DT = AGES[1], TIMES[1]
LIMITS = np.array([3.0, 1.0])[:, None, None]
SHAPE = (2, len(TIMES), len(AGES))
_CENTRAL = (np.eye(len(AGES), k=1) - np.eye(len(AGES), k=-1)) / (2 * DA)
_SAME = np.eye(len(AGES))


def _simpson(points: np.ndarray) -> np.ndarray:
    weights = np.where(np.arange(len(points)) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    return weights * points[1] / 3


def states(u: np.ndarray, closure: str = "zero") -> np.ndarray:
    """Scheme (10). Births come from the step before, since the paper's Jacobian has no entries
    for them. At the last age the density is "zero", or its difference is "one-sided"."""
    p = np.empty(u.shape)
    p[..., 0, 0, :], p[..., 1, 0, :] = 3, 1
    ageing = _CENTRAL.copy()
    ageing[-1, -2:] = -1 / DA, 1 / DA
    for k in range(1, len(TIMES)):
        prey, predators = (p[..., i, k - 1, :] @ _simpson(AGES) for i in (0, 1))
        for i, births in enumerate([1.6 * prey / predators, 0.9 * abs(prey) ** 0.9 * predators]):
            deaths = 0.08 - 0.08 * p[..., 0, k, :] if i else 0.1 + 0.12 * predators[..., None]
            matrix = ageing + (1 / DT + deaths + u[..., i, k, :])[..., None] * _SAME
            right = p[..., i, k - 1, :] / DT
            matrix[..., 0, :], right[..., 0] = _SAME[0], births
            if closure == "zero":
                matrix[..., -1, :], right[..., -1] = _SAME[-1], 0
            p[..., i, k, :] = np.linalg.solve(matrix, right[..., None])[..., 0]
    return p


def profit(u: np.ndarray, closure: str = "zero") -> np.ndarray:
    return ((u * states(u, closure) - u**2) @ _simpson(AGES) @ _simpson(TIMES)).sum(axis=-1)


def adjoint(u: np.ndarray, p: np.ndarray, birth_sign: int = 1) -> np.ndarray:
    """(14)-(15). The birth term has the sign +1 in (5) and (15), and -1 in (14) as printed."""
    q, weights, count = np.zeros(SHAPE), _simpson(AGES), len(AGES)
    ageing = _CENTRAL.copy()
    ageing[0, :2] = -1 / DA, 1 / DA
    newborn = np.outer(np.ones(count), _SAME[0])
    fertile = np.outer(np.append(1, np.full(count - 1, birth_sign)), _SAME[0])
    free = np.tile(AGES < 1, 2)
    for k in reversed(range(len(TIMES) - 1)):
        prey, predators = p[:, k] @ weights
        losses = 1 / DT + u[:, k] + [np.full(count, 0.1 + 0.12 * predators), 0.08 - 0.08 * p[0, k]]
        matrix = np.block(
            [
                [
                    ageing - np.diag(losses[0]) + 1.6 / predators * fertile,
                    0.81 * prey**-0.1 * predators * newborn + np.diag(0.08 * p[1, k]),
                ],
                [
                    -1.6 * prey / predators**2 * newborn,
                    ageing - np.diag(losses[1]) + 0.9 * prey**0.9 * fertile,
                ],
            ]
        )
        right = u[:, k] - q[:, k + 1] / DT
        right[1] += 0.12 * (p[0, k + 1] * q[0, k + 1]) @ weights
        q[:, k, :-1] = np.linalg.solve(matrix[free][:, free], right.ravel()[free]).reshape(2, -1)
    return q


# Step 3: from (1 + q)p/2 to the control that is aimed at.
RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "first": lambda level: LIMITS * (level > 0),
    "updated": lambda level: LIMITS * (level >= LIMITS / 2),
    "Theorem 3": lambda level: np.clip(level, 0, LIMITS),
}


def mix_values(u: np.ndarray, w: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Step 4 as first stated. One control for each share."""
    return w + shares[:, None, None, None] * (u - w)


def mix_switches(u: np.ndarray, w: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Step 4 after Glashoff and Sachs. The paper does not say how switches are paired: we pair
    them in order along time, at each age, and put missing ones at the horizon."""
    mixed, steps = np.zeros((len(shares), *SHAPE)), np.arange(len(TIMES))
    for i, j in np.ndindex(2, len(AGES)):
        switches = [np.flatnonzero(np.diff(c[i, :, j] > 0, prepend=False)) for c in (u, w)]
        most = max(map(len, switches))
        old, new = (np.append(s, [len(TIMES)] * (most - len(s))) for s in switches)
        between = np.round(new + shares[:, None] * (old - new))
        mixed[:, i, :, j] = (between[:, None] <= steps[:, None]).sum(axis=-1) % 2
    return mixed * LIMITS


def alg_r(
    start: float, rule: str, mix: Callable[..., np.ndarray], birth_sign: int = 1
) -> tuple[list[float], np.ndarray]:
    """From `start` times the limits, until the profit gains less than the paper's 1e-3."""
    u, shares = np.broadcast_to(start * LIMITS, SHAPE), np.linspace(0, 1, 21)
    history = [float(profit(u))]
    while len(history) < 2 or history[-1] - history[-2] >= 1e-3:
        p = states(u)
        mixed = mix(u, RULES[rule]((1 + adjoint(u, p, birth_sign)) * p / 2), shares)
        pairs = np.stack(np.broadcast_arrays(mixed[:, None, 0], mixed[None, :, 1]), axis=2)
        profits = profit(pairs := pairs.reshape(-1, *SHAPE))
        u = pairs[profits.argmax()]
        history.append(float(profits.max()))
    return history, u
