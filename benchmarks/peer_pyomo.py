"""Peer (b): our NLPs written by hand in Pyomo.DAE, and solved from an NL file.

    python benchmarks/peer_pyomo.py MODEL STEPS...

CasADi reads the file, since that is the one way to give it to the very IPOPT that we use.
"""

import gc
import sys
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from shared import crop, options


def prey_predator(steps: int, ages: int, places: int) -> tuple[Any, float]:
    """Backward differences in time and age are the upwind scheme."""
    dt, da, dx = 0.2 / steps, 1 / ages, 1 / places
    m = pyo.ConcreteModel()
    m.t, m.a = dae.ContinuousSet(bounds=(0, 0.2)), dae.ContinuousSet(bounds=(0, 1))
    m.s, m.x = pyo.RangeSet(0, 1), pyo.RangeSet(0, places - 1)
    first = [3 * (1 + 0.3 * np.cos(np.pi * dx * (np.arange(places) + 0.5))), np.ones(places)]
    m.p = pyo.Var(m.s, m.t, m.a, m.x, initialize=lambda m, s, t, a, x: first[s][x])
    m.total = pyo.Var(m.s, m.t, m.x, initialize=lambda m, s, t, x: first[s][x])
    m.u = pyo.Var(m.s, m.t, m.a, m.x, bounds=lambda m, s, *_: (0, (3, 1)[s]), initialize=0.01)
    m.p_t, m.p_a = dae.DerivativeVar(m.p, wrt=m.t), dae.DerivativeVar(m.p, wrt=m.a)
    for axis, count in ((m.t, steps), (m.a, ages)):
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=axis, nfe=count)
    m.p[:, 0, :, :].fix()
    m.p_a_disc_eq[:, 0, :, :].deactivate()
    m.p_t_disc_eq[:, :, 0, :].deactivate()
    later, older = list(m.t)[1:], list(m.a)[1:]

    def balance(m: Any, s: int, t: float, a: float, x: int) -> Any:
        p = m.p[s, t, a, x]
        bend = m.p[s, t, a, max(x - 1, 0)] - 2 * p + m.p[s, t, a, min(x + 1, places - 1)]
        deaths = 0.08 - 0.08 * m.p[0, t, a, x] if s else 0.1 + 0.12 * m.total[1, t, x]
        moved = m.p_t[s, t, a, x] + m.p_a[s, t, a, x] - (0.015, 0.01)[s] * bend / dx**2
        return moved + (deaths + m.u[s, t, a, x]) * p == 0

    def birth(m: Any, s: int, t: float, x: int) -> Any:
        prey, predators = m.total[0, t, x], m.total[1, t, x]
        return m.p[s, t, 0, x] == (0.9 * prey**0.9 * predators if s else 1.6 * prey / predators)

    def count(m: Any, s: int, t: float, x: int) -> Any:
        return m.total[s, t, x] == da * sum(m.p[s, t, a, x] for a in older)

    m.balance = pyo.Constraint(m.s, later, older, m.x, rule=balance)
    m.birth, m.count = (pyo.Constraint(m.s, later, m.x, rule=rule) for rule in (birth, count))
    m.loss = pyo.Objective(
        expr=sum(
            m.u[s, t, a, x] * (m.u[s, t, a, x] - (m.p[s, t, a, x] + m.p[s, m.t.prev(t), a, x]) / 2)
            for s, t, a, x in m.balance
        )
    )
    return m, dt * da * dx


def planting(steps: int, ages: int) -> tuple[Any, float]:
    """Pyomo.DAE has no scheme along characteristics, so these rows are written out."""
    data = crop(steps, ages)
    leaving, arriving, gains = (each.tolist() for each in data[2:])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(steps + 1), range(ages + 1), bounds=(0, None), initialize=0.5)
    m.u = pyo.Var(range(steps), range(ages + 1), bounds=(0, 10), initialize=0.1)
    m.p = pyo.Var(range(steps), bounds=(0, 20), initialize=0.2)
    for j, value in enumerate(data.start):
        m.x[0, j].fix(value)

    def move(m: Any, n: int, j: int) -> Any:
        taken = data.step / 4 * m.u[n, j]
        mid = leaving[j - 1] * (m.x[n, j - 1] - taken) - taken if j else m.p[n]
        return m.x[n + 1, j] == (arriving[j] * (mid - taken) - taken if j < ages else mid)

    m.move = pyo.Constraint(range(steps), range(ages + 1), rule=move)
    discounts = (-np.exp(-0.05 * data.step * np.arange(steps)) / data.step**2).tolist()
    harvest = sum(discounts[n] * gains[j] * u for (n, j), u in m.u.items())
    m.loss = pyo.Objective(expr=harvest + sum(discounts[n] * gains[-1] * p for n, p in m.p.items()))
    return m, data.step**2


def solve(model: Any, cell: float, settings: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model.write(file := str(Path(folder) / "model.nl"))
        (read := ca.NlpBuilder()).import_nl(file)
    solver = ca.nlpsol("solver", "ipopt", read, settings | {"expand": True})
    answer = solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)
    if not solver.stats()["success"]:
        sys.exit(solver.stats()["return_status"])
    return -float(answer["f"]) * cell


if __name__ == "__main__":
    gc.disable()
    models = {"prey-predator": prey_predator, "planting": planting}
    print("objective", solve(*models[sys.argv[1]](*map(int, sys.argv[2:])), options(sys.argv[1])))
