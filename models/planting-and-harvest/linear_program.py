"""Scheme (33) as a linear program for HiGHS. It uses nothing from transcribe."""

import numpy as np
from scipy import optimize, sparse


def optimum(last_age: float, steps: int, ages: int, *, misprint: bool = False) -> float:
    """The unknowns are x, u and p at t_1 to t_M. With `misprint`, (36) has its factor gamma."""
    dt, da = 1 / steps, last_age / ages
    t, a, gamma = dt * np.arange(1, steps + 1), da * np.arange(1, ages + 1), dt / da
    kept = gamma if misprint else 1
    implicit = sparse.diags([1 + gamma + dt * np.exp(-a) / last_age, -gamma], [0, -1], (ages, ages))
    each_step, size = sparse.eye(steps), steps * ages
    rows = sparse.hstack(
        [
            sparse.kron(each_step, implicit) - kept * sparse.eye(size, k=-ages),
            dt * sparse.eye(size),
            sparse.kron(each_step, -gamma * sparse.eye(ages, 1)),
        ]
    )
    right = np.append(kept * np.exp(-(a**2) / 2), np.zeros(size - ages))
    discount, price = dt * np.exp(-0.05 * t), 4 * a * (last_age - a) / last_age**2
    gains = np.concatenate(
        [np.zeros(size), da * np.outer(discount, price).ravel(), -0.2 * discount]
    )
    bounds = [(0, None)] * size + [(0, 10)] * size + [(0, 20)] * steps
    return -optimize.linprog(-gains, A_eq=rows, b_eq=right, bounds=bounds, method="highs").fun
