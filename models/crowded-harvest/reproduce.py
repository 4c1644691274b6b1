"""Anița: the separable reduction, the fractional-step problems, and their limit."""

from math import log
from typing import Any

import numpy as np

import transcribe

TITLE = "Harvesting with crowding"
CITATION = (
    "S. Anița, *Optimal harvesting of the nonlinear population dynamics*. Models: "
    "`crowded-harvest`, `crowded-harvest-reduced`, `crowded-harvest-fractional`."
)
VERDICT = (
    "The reduction, the adjoint (10), the law (11), the structure (14) and Theorem 2 all hold on "
    "our example. The limit itself is not bang-bang: it has a singular arc."
)
EXACT = 4 * log(4 / 3) + (4 - log(4.5)) / 4
SWITCHES = (log(1.5), 4 - log(3))
EPSILONS = [2.0**-k for k in range(7)]


def reproduce(page: Any) -> None:
    page.text(
        f"""The paper has no numerical example, so the data are ours. For them (P) has a closed
        form: u = 2 until ln 1.5, a singular arc u = 1/2 until 4 - ln 3, then u = 2, worth
        {EXACT:.7f}."""
    )
    reduced = transcribe.solve(transcribe.load("crowded-harvest-reduced"))
    reduction(page, reduced)
    fractional_steps(page, reduced)


def reduction(page: Any, reduced: Any) -> None:
    page.section("The separable reduction (2)-(5)")
    problem, errors = transcribe.load("crowded-harvest"), []
    for steps in (200, 400):
        p = transcribe.simulate(problem.replace(steps={"t": steps, "a": steps // 4}), reduced)["p"]
        y = transcribe.simulate(reduced.problem.replace(steps={"t": steps}), reduced)["y"]
        separated = y * (1 - p.a) * np.exp(p.t + 1 - p.a)
        errors.append(float(abs(p - separated).max() / p.max()))
    evidence = (
        f"The largest difference is {errors[0]:.1e} on 200 steps, and {errors[1]:.1e} on 400."
    )
    page.table(
        "reduction",
        [
            page.claim(
                "p = y times the linear model's solution", errors[1] < errors[0] / 3, evidence
            )
        ],
    )
    full = transcribe.solve(problem)
    rows = [
        {
            "problem": "closed form",
            "optimum": EXACT,
            "arc starts": SWITCHES[0],
            "arc ends": SWITCHES[1],
        }
    ]
    exact = transcribe.solve(reduced.problem, accuracy=1e-8)
    solutions = {"(P), accuracy 1e-8": exact, "(P), 200 steps": reduced, "the age model (1)": full}
    for name, solution in solutions.items():
        (arc,) = (a for a in transcribe.check(solution).arcs["u"] if a["kind"] == "singular")
        rows.append(
            {
                "problem": name,
                "optimum": solution.objective,
                "arc starts": arc["start"],
                "arc ends": arc["end"],
            }
        )
    page.table("optima", rows)
    found = exact.switches["u"]
    off = max(abs(np.subtract(found, SWITCHES)))
    told = f"Solved for as unknowns, they are {found[0]:.7f} and {found[1]:.7f}."
    page.table("switches", [page.claim("The switches are ln 1.5 and 4 - ln 3", off < 1e-6, told)])


def fractional_steps(page: Any, reduced: Any) -> None:
    page.section(
        "The problems (P_eps)",
        """Each is an NLP with 20 exactly integrated steps an interval, and gamma = 2. `phi_eps` is
        its optimum, and `phi` is what its control earns in (P). `adjoint error` compares the
        multipliers with (10), jumps included.""",
    )
    problem, rows, shown = transcribe.load("crowded-harvest-fractional"), [], {}
    for eps in EPSILONS:
        steps = round(80 / eps)
        solution = transcribe.solve(problem.replace({"eps": eps}, {"t": steps}))
        check, u, h = transcribe.check(solution), solution["u"].values, eps / 20
        q = -check["adjoint_y"].values / np.exp(h * np.arange(steps + 1))
        q_after = (q[1:] + u / (1 + u)) * np.exp(-(1 + u) * h) - u / (1 + u)  # (10a), back one step
        decided = (1 + q_after) * (1 + q[1:]) > 0
        intervals = u.reshape(-1, 20)
        shaped = (np.diff(intervals) < 1e-3).all(axis=1) & (
            (abs(intervals - 1) < 0.999).sum(axis=1) <= 1
        )
        control = solution["u"].assign_coords(t=h * (np.arange(steps) + 0.5))
        earned = transcribe.simulate(reduced.problem.replace(steps={"t": steps}), {"u": control})
        rows.append(
            {
                "eps": eps,
                "phi_eps": solution.objective,
                "phi": earned.objective,
                "adjoint error": float(f"{check.costates['y'].error:.0e}")
                if check.adjoints["q"].agrees
                else np.inf,
                "steps against (11)": int((decided & (abs(u - 2 * (1 + q[1:] > 0)) > 1e-2)).sum()),
                "intervals against (14)": int((~shaped).sum()),
            }
        )
        shown[eps] = control, q
    page.table("fractional-steps", rows)
    gaps = {key: np.array([abs(row[key] - EXACT) for row in rows]) for key in ("phi_eps", "phi")}
    claims = [
        page.claim(
            "Adjoint (10)",
            max(row["adjoint error"] for row in rows) < 1e-6,
            "It equals the derived adjoint, and the multipliers.",
        ),
        *(
            page.claim(
                name, not any(row[key] for row in rows), f"{sum(row[key] for row in rows)} {key}"
            )
            for name, key in (
                ("Law (11)", "steps against (11)"),
                ("Structure (14)", "intervals against (14)"),
            )
        ),
        *(
            page.claim(
                f"Theorem 2, {number}",
                bool((gap[-2:] < gap[-3:-1] / 1.5).all()),
                f"At the last three eps, {key} is {gap[-3]:.1e}, {gap[-2]:.1e} and {gap[-1]:.1e} "
                "from the closed form.",
            )
            for number, (key, gap) in zip(("(9)", "(8)"), gaps.items(), strict=True)
        ),
    ]
    page.table("claims", claims)

    def draw(effort: Any, switching: Any, convergence: Any) -> None:
        control, q = shown[0.25]
        effort.plot(control.t, control, lw=1, label="eps = 0.25")
        effort.plot(reduced["u"].t, reduced["u"], label="(P)")
        effort.set(xlabel="time t", ylabel="u", ylim=(-0.1, 2.6))
        effort.legend(ncols=2, loc="upper center")
        switching.plot(np.linspace(0, 4, len(q)), 1 + q, lw=1)
        switching.axhline(0, color="black", lw=0.5)
        switching.set(xlabel="time t", ylabel="1 + q, for eps = 0.25")
        for key, gap in gaps.items():
            convergence.loglog(EPSILONS, gap, marker="o", label=key)
        convergence.set(xlabel="eps", ylabel="distance from the closed form")
        convergence.legend()

    page.figure("fractional-steps", "The bang-bang controls average to the singular arc.", 3, draw)
