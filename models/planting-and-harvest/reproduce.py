"""Djibo et al.: scheme (33), the conditions (9)-(14), and the steady state."""

from typing import Any

import numpy as np

import transcribe

from . import linear_program

TITLE = "Planting and harvest of a crop"
CITATION = (
    "M. Djibo, B. Yanoussa Mamane, A. Traoré and B. Saley, *Simulation of an age-structured "
    "optimal "
    "harvest control model*. Models: `planting-and-harvest`, `planting-steady-age`."
)
VERDICT = (
    "The conditions (9)-(13) and the form (27) of the steady state hold. The harvest age (29) "
    "leaves "
    "out the discount, and (36) has a stray gamma. No number is printed to compare with."
)
# The last age: the steps in time and age of its figure, then a fine grid with equal steps.
FIGURES = {0.5: (10, 5, 160, 80), 1: (10, 5, 100, 100), 5: (10, 5, 50, 250), 6: (50, 10, 50, 300)}
SCHEME = {"scheme": "upwind", "quadrature": "right"}


def reproduce(page: Any) -> None:
    page.text(
        """The paper prints no price, planting cost or discount rate. Ours are c = 4a(A - a)/A^2,
        k = 0.2 and r = 0.05."""
    )
    problem = transcribe.load("planting-and-harvest")
    scheme_33(page, problem)
    conditions(page, problem)
    steady_state(page, transcribe.load("planting-steady-age"))


def scheme_33(page: Any, problem: Any) -> None:
    page.section(
        "Scheme (33) (Figures 1-4)",
        """On the figures' grids, with right-endpoint sums. HiGHS solves the same linear program,
        written apart. The scheme smears a cohort over ages, so part of it seems to ripen early
        and the profit is too high: compare the last column.""",
    )
    rows, runs = [], {}
    for last, (steps, ages, *fine) in [*FIGURES.items(), (1, (50, 10, 100, 100))]:
        coarse = problem.replace({"A": last}, {"t": steps, "a": ages})
        optimum = transcribe.solve(coarse, **SCHEME)
        runs.setdefault(last, (optimum, transcribe.simulate(coarse, {"u": 0, "p": 0}, **SCHEME)))
        converged = transcribe.solve(coarse.replace(steps=dict(zip("ta", fine, strict=True))))
        row = {"A": last, "M": steps, "N": ages, "IPOPT": optimum.objective}
        row["HiGHS"] = linear_program.optimum(last, steps, ages)
        rows.append(
            row
            | {
                "verdict": page.UNDETERMINED,
                "characteristics, fine": converged.objective,
            }
        )
    page.table("scheme-33", rows)
    literal = linear_program.optimum(1, 50, 10, misprint=True)
    evidence = f"With its factor gamma before X, the last optimum would be {literal:.4f}."
    page.table(
        "matrix-form",
        [
            page.claim(
                "(36) is (35) in matrix form", np.isclose(literal, rows[-1]["HiGHS"]), evidence
            )
        ],
    )

    def draw(*panels: Any) -> None:
        for panel, (last, pair) in zip(panels, runs.items(), strict=True):
            for label, run in zip(("optimal control", "no control"), pair, strict=True):
                for t in (0.5, 1):
                    panel.plot(
                        run["x"].a, run["x"].interp(t=t), marker=".", label=f"{label}, t = {t}"
                    )
            panel.set(xlabel="age", ylabel="density x", title=f"A = {last}")
        panels[0].legend()

    page.figure("densities", "Scheme (33) with the optimal control, and with u = p = 0.", 4, draw)


def conditions(page: Any, problem: Any) -> None:
    page.section("The conditions (9)-(14)", "At A = 1, by characteristics on 100 by 100 steps.")
    solution = transcribe.solve(problem)
    check, x = transcribe.check(solution, sweep=False), solution["x"]
    value, eta = (
        solution["costate_x"] * np.exp(0.05 * x.t),
        -solution["multiplier_x"] * np.exp(0.05 * x.t),
    )
    standing = x > 1e-3
    stray = float(abs(eta).where(standing).sum() / eta.sum())
    rows = [
        page.claim(
            "(12)-(13), with eta",
            check.adjoints["lambda"].agrees and check.costates["x"].agrees,
            f"Equal term by term; {check.costates['x'].message}.",
        ),
        *(
            page.claim(
                f"(9) with {number}",
                check.characterization[name].agrees and check.switching[name].agrees,
                f"For {name}, {check.switching[name].message}.",
            )
            for name, number in (("u", "(10)"), ("p", "(11)"))
        ),
        page.claim(
            "(14), read as eta >= 0, and eta = 0 where x > 0",
            float(eta.min()) > -1e-6 and stray < 1e-4,
            f"A share {stray:.0e} of eta lies where x > 0. Where a cohort is empty eta is not "
            "unique, and need not be positive.",
        ),
    ]
    page.table("conditions", rows)

    def draw(*panels: Any) -> None:
        fields = {
            "density x": x,
            "harvest u": solution["u"],
            "lambda": value,
            "log10(1 + eta)": np.log10(1 + abs(eta)),
        }
        for panel, (title, field) in zip(panels, fields.items(), strict=True):
            panel.figure.colorbar(panel.pcolormesh(field.t, field.a, field.T), ax=panel)
            panel.set(xlabel="time t", ylabel="age", title=title)

    page.figure("optimum", "The optimum, with lambda and eta in current value.", 4, draw)


def steady_state(page: Any, problem: Any) -> None:
    page.section(
        "The steady state (Theorem 2.4.1)",
        """At A = 5. As u_max grows, the harvest window closes on the age at which (25) becomes an
        equality. That is where c(a) exp(-ra) times survival is greatest, and is (29) only if r =
        0.""",
    )
    ages = np.linspace(0, 5, 50_001)
    undiscounted = ages * (5 - ages) * np.exp((np.exp(-ages) - 1) / 5)
    rows, shaped, shown = [], [], {}
    for r in (0, 0.05):
        for most in (10, 100, 1000):
            solution = transcribe.solve(problem.replace({"r": r, "u_max": most}, {"a": 4000}))
            u = solution["u"]
            window = u.a[u > most / 2].values
            shaped.append(
                np.allclose(np.diff(window), 5 / 4000)
                and np.isclose(solution["p"], 20)
                and abs(solution["x"][-1]) < 1e-4
            )
            row = {"r": r, "u_max": most, "harvest from": window[0], "until": window[-1]}
            rows.append(
                row
                | {
                    "(29)": ages[undiscounted.argmax()],
                    "root of (25)": ages[(undiscounted * np.exp(-r * ages)).argmax()],
                }
            )
            shown[most] = solution["x"]
    page.table("harvest-ages", rows)
    claims = [
        page.claim(
            "(27)-(28): full planting, and one window that empties the cohort",
            all(shaped),
            f"In {sum(map(bool, shaped))} of the {len(shaped)} runs.",
        )
    ]
    for row in (row for row in rows if row["u_max"] == 1000):
        inside = row["harvest from"] <= row["(29)"] <= row["until"]
        evidence = (
            f"(29) gives {row['(29)']:.3f}, and the window is {row['harvest from']:.3f} to "
            f"{row['until']:.3f}."
        )
        claims.append(page.claim(f"(29) is the harvest age, at r = {row['r']}", inside, evidence))
    page.table("steady-state", claims)

    def draw(panel: Any) -> None:
        for most, x in shown.items():
            panel.plot(x.a, x, label=f"u_max = {most}")
        panel.axvline(rows[-1]["(29)"], color="black", lw=0.8, ls=":", label="(29)")
        panel.set(xlabel="age", ylabel="density x")
        panel.legend()

    page.figure("steady-state", "The steady state at r = 0.05.", 1, draw)
