"""What the peers have in common: IPOPT's options, and the numbers of the discretisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def options(model: str) -> dict[str, Any]:
    """Each model gets the ordering that is fastest for it: AMF, or else METIS."""
    # With its default margin of 1000%, MUMPS fails on the largest of these.
    ipopt = {"tol": 1e-8, "mumps_mem_percent": 100, "print_level": 0, "sb": "yes"}
    return {
        "ipopt": ipopt | {"mumps_pivot_order": 2 if model == "planting" else 5},
        "print_time": False,
    }


def half_step_survival(
    mortality: Callable[[np.ndarray], np.ndarray], cells: np.ndarray, step: float
) -> list[np.ndarray]:
    """From each cell's centre to its older edge, and from its younger edge to its centre."""
    roots, weights = np.polynomial.legendre.leggauss(4)
    shifts = step * (roots + 1) / 4
    return [np.exp(-step / 4 * mortality(cells[:, None] + s * shifts) @ weights) for s in (1, -1)]


class Crop(NamedTuple):
    step: float
    start: np.ndarray
    leaving: np.ndarray
    arriving: np.ndarray
    first_gains: np.ndarray  # in the first step, of the harvest at each edge and of planting


def crop(steps: int, ages: int) -> Crop:
    h = 1 / steps
    edges, cells = h * np.arange(ages + 1), h * (np.arange(ages) + 0.5)
    simpson = h / 6 * np.array([1, 4, 1]) * np.exp(-0.05 * h * np.array([0, 0.5, 1]))
    at_cells = h * 4 * cells * (1 - cells)
    harvest = simpson[1] * h * 4 * edges * (1 - edges)
    harvest[1:] += simpson[0] * at_cells
    harvest[:-1] += simpson[2] * at_cells
    leaving, arriving = half_step_survival(lambda a: np.exp(-a), cells, h)
    gains = np.append(harvest, -0.2 * simpson.sum())
    return Crop(h, np.exp(-(cells**2) / 2), leaving, arriving, gains)
