"""Peer (a): our NLPs written by hand in CasADi, with a mapped step function.

    python benchmarks/peer_casadi.py MODEL STEPS...

It has the same discretisation, IPOPT, tolerance and ordering as transcribe. Like an expert, it
gives integrals their own variables, eliminates what is explicit, scales the objective by the
cell, and starts from a simulation.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from shared import crop, half_step_survival, options


@dataclass
class Model:
    """A step has rows(before, after, u) == 0. The gain is to be maximised."""

    steps: int
    start: np.ndarray
    upper: np.ndarray  # of the controls, which are not negative
    rows: Callable[[ca.SX, ca.SX, ca.SX], ca.SX]
    gain: Callable[[ca.SX, ca.SX, ca.SX, ca.SX], ca.SX]  # also of the step's number
    cell: float
    final_gain: np.ndarray | float = 0.0
    floor: float = -np.inf  # of the states
    # Of all steps' states and controls: what may not be positive, in units of one cell's gain.
    excess: Callable[[ca.MX, ca.MX], ca.MX] = lambda states, controls: ca.MX(0, 1)


def prey_predator(steps: int, ages: int, places: int) -> Model:
    """Upwind, with patchiness 0.3."""
    dt, da, dx, size = 0.2 / steps, 1 / ages, 1 / places, ages * places

    def parts(z: ca.SX) -> list[ca.SX]:
        return [z[k * size : (k + 1) * size].reshape((ages, places)) for k in (0, 1)]

    def rows(before: ca.SX, after: ca.SX, u: ca.SX) -> ca.SX:
        prey, predators = (total.T for total in ca.vertsplit(after[2 * size :], places))
        births = (1.6 * prey / predators, 0.9 * prey**0.9 * predators)
        deaths = (0.1 + 0.12 * ca.repmat(predators, ages), 0.08 - 0.08 * parts(after)[0])
        found = []
        for k, (p, diffusion) in enumerate(zip(parts(after), (0.015, 0.01), strict=True)):
            bend = ca.horzcat(p[:, 0], p[:, :-1]) - 2 * p + ca.horzcat(p[:, 1:], p[:, -1])
            ageing = (p - ca.vertcat(births[k], p[:-1, :])) / da
            rate = diffusion * bend / dx**2 - ageing - (deaths[k] + parts(u)[k]) * p
            found += [p - parts(before)[k] - dt * rate, (prey, predators)[k] - da * ca.sum1(p)]
        return ca.veccat(*found)

    def gain(before: ca.SX, after: ca.SX, u: ca.SX, step: ca.SX) -> ca.SX:
        return dt * da * dx * ca.dot(u, (before + after)[: 2 * size] / 2 - u)

    prey = 3 * (1 + 0.3 * np.cos(np.pi * dx * (np.arange(places) + 0.5)))
    start = np.concatenate([np.repeat(prey, ages), np.ones(size), prey, np.ones(places)])
    return Model(steps, start, np.repeat([3.0, 1.0], size), rows, gain, dt * da * dx)


def with_budget(steps: int, ages: int, places: int) -> Model:
    """The effort over all time, ages and places is at most 0.2."""
    model = prey_predator(steps, ages, places)
    return replace(model, excess=lambda z, u: ca.sum1(ca.sum2(u)) - 0.2 / model.cell)


def with_floor(steps: int, ages: int, places: int) -> Model:
    """The prey are at least 2.85 after every step."""
    totals = slice(2 * ages * places, (2 * ages + 1) * places)
    model = prey_predator(steps, ages, places)
    return replace(model, excess=lambda z, u: ages * (2.85 * places - ca.sum1(z[totals, :]).T))


def hierarchy(steps: int, ages: int) -> Model:
    """Characteristics. For each species: p and E on the cells, then on the edges in mid-step."""
    h = 10 / ages
    edges, cells = h * np.arange(ages + 1), h * (np.arange(ages) + 0.5)
    weights = np.convolve(np.full(ages, h), [0.5, 0.5])
    breeding = np.interp(edges, [1, 2, 7, 8], [0, 1, 1, 0])
    fertility = (0.473 * (np.cos(0.4 * edges) + 1), 0.998 * np.sin(2 * edges) ** 2)
    cuts = np.cumsum([0, *[ages, ages, ages + 1, ages + 1] * 2]).tolist()

    def natural(size: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda a: (
            size * np.cos(4 * a) ** 2 + np.maximum(2 - a, 0) / 50 + np.maximum(a - 8, 0) / (10 - a)
        )

    def rows(before: ca.SX, after: ca.SX, u: ca.SX) -> ca.SX:
        old, new, found = ca.vertsplit(before, cuts), ca.vertsplit(after, cuts), []
        for k, (alpha, frailty) in enumerate([(0.3, 0.02), (0.4, 0.05)]):
            own, other = 4 * k, 4 - 4 * k
            p, crowd, mid, mid_crowd = new[own : own + 4]
            first, last, middle = (
                0.02 * z[own + at] + 0.01 * z[other + at]
                for z, at in ((old, 1), (new, 1), (new, 3))
            )
            leaving, arriving = half_step_survival(natural(frailty), cells, h)
            found += [
                mid[0] - ca.dot(weights * fertility[k] * breeding, mid) - u[k],
                mid[1:] - old[own] * leaving * ca.exp(-h / 4 * (first + middle[1:])),
                p - mid[:-1] * arriving * ca.exp(-h / 4 * (middle[:-1] + last)),
                crowd[0] - h * ca.sum1(p) - (alpha - 1) * h / 2 * p[0],
                ca.diff(crowd) - (alpha - 1) * h / 2 * (p[1:] + p[:-1]),
                mid_crowd[0] - ca.dot(weights, mid),
                ca.diff(mid_crowd) - (alpha - 1) * h / 2 * (mid[1:] + mid[:-1]),
            ]
        return ca.vertcat(*found)

    def gain(before: ca.SX, after: ca.SX, u: ca.SX, step: ca.SX) -> ca.SX:
        return -h * (3 * u[0] ** 2 + 2 * u[1] ** 2)

    start, prices = [], []
    shapes = (5 * (np.cos(2 * cells) + 2), 4 * np.cos(cells + np.pi / 6) ** 2)
    for alpha, shape, wave in zip((0.3, 0.4), shapes, (np.sin, np.cos), strict=True):
        p = (10 - cells) * shape
        crowd = h * p.sum() + (alpha - 1) * h * (np.cumsum(p) - p / 2)
        start += [p, crowd, np.interp(edges, cells, p), np.interp(edges, cells, crowd)]
        price = np.select([cells < 2, cells < 8], [0, cells * (wave(cells) + 4)], 2)
        prices += [h * price, np.zeros(3 * ages + 2)]
    return Model(
        steps, np.concatenate(start), np.full(2, 10.0), rows, gain, h, np.concatenate(prices)
    )


def planting(steps: int, ages: int) -> Model:
    """Characteristics. The states are the cells and what leaves the last age."""
    data = crop(steps, ages)
    quarter = data.step / 4

    def rows(before: ca.SX, after: ca.SX, u: ca.SX) -> ca.SX:
        harvest = quarter * u[:-1]
        mid = ca.vertcat(u[-1], data.leaving * (before[:-1] - harvest[1:]) - harvest[1:])
        return after - ca.vertcat(data.arriving * (mid - harvest)[:-1] - harvest[:-1], mid[-1])

    def gain(before: ca.SX, after: ca.SX, u: ca.SX, step: ca.SX) -> ca.SX:
        return ca.exp(-0.05 * data.step * step) * ca.dot(data.first_gains, u)

    upper = np.append(np.full(ages + 1, 10.0), 20)
    return Model(steps, np.append(data.start, 0), upper, rows, gain, data.step**2, floor=0)


def solve(model: Model, settings: dict[str, object]) -> float:
    steps, size, count = model.steps, len(model.start), len(model.upper)
    before, after, u, step = map(ca.SX.sym, "abcd", (size, size, count, 1))
    rows = model.rows(before, after, u)
    one = ca.Function("one", [before, after, u, step], [rows, model.gain(before, after, u, step)])

    implicit = ca.Function("implicit", [after, before, u], [rows])
    advance = ca.rootfinder("advance", "newton", implicit, {"linear_solver": "csparse"})
    guess, states = 0.01 * model.upper, [model.start]
    for _ in range(steps):
        states.append(advance(states[-1], states[-1], guess).full().ravel())

    z, controls = ca.MX.sym("z", size, steps), ca.MX.sym("u", count, steps)
    earlier = ca.horzcat(model.start, z[:, :-1])
    defects, gains = one.map(steps)(earlier, z, controls, np.arange(steps)[None])
    total = ca.sum2(gains) + ca.sum1(model.final_gain * z[:, -1])
    excess = model.excess(z, controls)
    nlp = {"x": ca.veccat(z, controls), "f": -total / model.cell, "g": ca.veccat(defects, excess)}
    solver = ca.nlpsol("solver", "ipopt", nlp, settings)
    answer = solver(
        x0=np.concatenate([*states[1:], np.tile(guess, steps)]),
        lbx=np.append(np.full(size * steps, model.floor), np.zeros(count * steps)),
        ubx=np.append(np.full(size * steps, np.inf), np.tile(model.upper, steps)),
        lbg=np.repeat([0, -np.inf], [defects.numel(), excess.numel()]),
        ubg=0,
    )
    if not solver.stats()["success"]:
        sys.exit(solver.stats()["return_status"])
    return -float(answer["f"]) * model.cell


if __name__ == "__main__":
    models = {"prey-predator": prey_predator, "hierarchy": hierarchy, "planting": planting}
    models |= {"prey-predator-budget": with_budget, "prey-predator-floor": with_floor}
    print("objective", solve(models[sys.argv[1]](*map(int, sys.argv[2:])), options(sys.argv[1])))
