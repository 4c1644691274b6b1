"""Ștefănescu and Dimitriu: the uncontrolled dynamics, ALG-R, Table 1 and the true optimum."""

from typing import Any

import numpy as np

import transcribe

from . import alg_r as paper

TITLE = "Prey and predators in age, space and time"
CITATION = (
    "R. Ștefănescu and G. Dimitriu, *Numerical optimal harvesting for an age-dependent "
    "prey-predator system*. Model: `prey-predator`."
)
VERDICT = (
    "The adjoint (5) and Theorem 3 hold. Remark 2's bang-bang rule does not follow from them: the "
    "optimum is interior, and worth 0.4460 against the best printed 0.3186."
)
GRID = {"t": 100, "a": 20, "x": 20}
TABLE_1 = {
    0: ["0", "0.192865", "0.274707", "0.274707"],
    1: ["-0.145167", "0.0692823", "0.120346", "0.275821"],
}
UPDATED = {0: "0.312993", 1: "0.3186196"}
STARTS = {0: "u = 0", 1: "u = L"}
MIXES = {"switching points": paper.mix_switches, "values": paper.mix_values}


def reproduce(page: Any) -> None:
    problem = transcribe.load("prey-predator")
    optimum = transcribe.solve(problem)
    conditions(page, optimum)
    uncontrolled(page, problem)
    runs = {
        (rule, mix, start): paper.alg_r(start, rule, MIXES[mix])
        for rule in paper.RULES
        for mix in MIXES
        for start in STARTS
        if (rule, mix) != ("Theorem 3", "switching points")
    }
    table_1(page, problem, runs)
    beside_the_optimum(page, problem, optimum, runs)


def conditions(page: Any, optimum: Any) -> None:
    page.section("The optimality conditions")
    right = transcribe.check(optimum)
    printed = transcribe.check(transcribe.solve(transcribe.load("prey-predator-printed")))
    errors = ", ".join(f"{each.error:.0%}" for each in printed.characterization.values())
    rows = [
        page.claim(
            "Adjoint (5)",
            all(q.agrees for q in right.adjoints.values()),
            "Compared with the derived adjoint, term by term.",
        ),
        page.claim(
            "Theorem 3",
            all(u.agrees for u in right.characterization.values()),
            "Compared with the optimal controls.",
        ),
        page.claim(
            "Remark 2: the optimum is bang-bang",
            all(u.agrees for u in printed.characterization.values()),
            f"The rule is {errors} from the optimal u1, u2. The profit is strictly concave in "
            "u, so (8) gives u = (1 + q)p/2 between the bounds.",
        ),
    ]
    page.table("conditions", rows)
    page.text("We take T = 0.2. The 0.02 in Section 5 does not fit its 100 steps of 0.002.")


def uncontrolled(page: Any, problem: Any) -> None:
    page.section("No harvest (Figures 1-3)")
    free = transcribe.simulate(problem.replace(steps={"t": 80, "a": 400}), {"u1": 0, "u2": 0})
    scheme = paper.states(np.zeros(paper.SHAPE))

    def draw(*panels: Any) -> None:
        for i, name in enumerate(("p1", "p2")):
            exact, row = free[name].mean("x"), panels[3 * i : 3 * i + 3]
            for panel, k in zip(row, (3, 6), strict=False):
                panel.plot(exact.t, exact.interp(a=paper.AGES[k]), label="characteristics")
                panel.plot(paper.TIMES, scheme[i, :, k], label="scheme (10)")
                panel.set(xlabel="time t", ylabel=f"{name} at age {paper.AGES[k]:.2f}")
            row[2].plot(exact.a, exact[-1], paper.AGES, scheme[i, -1])
            row[2].set(xlabel="age a", ylabel=f"{name} at t = 0.2")
        panels[0].legend()

    page.figure(
        "uncontrolled",
        """Nothing varies in x. The first newborns carry a jump along a = t, which central
        differences spread and make oscillate, as they do a zero at the last age.""",
        6,
        draw,
    )


def table_1(page: Any, problem: Any, runs: dict[Any, Any]) -> None:
    page.section(
        "ALG-R and Table 1",
        """We ran scheme (10), the adjoint (14)-(15) and nodal Simpson on the paper's grid. The
        paper does not state its closure at the last age, or how Step 4 pairs switching points; ours
        are in `models/prey-predator/alg_r.py`.""",
    )
    full = np.broadcast_to(paper.LIMITS, paper.SHAPE)
    policy = {"u1": "L1", "u2": "L2"}
    others = {
        "a one-sided closure": float(paper.profit(full, "one-sided")),
        "upwind": transcribe.simulate(
            problem.replace(steps=GRID), policy, scheme="upwind"
        ).objective,
        "a fine grid": transcribe.simulate(
            problem.replace(steps={"t": 80, "a": 400}), policy
        ).objective,
    }
    spread = ", ".join(f"{name} gives {value:.3f}" for name, value in others.items())
    rows = []
    for start, printed in TABLE_1.items():
        history = runs["first", "switching points", start][0]
        for k, number in enumerate(printed):
            cause = "Not established; the paper's Step 4 may differ from ours."
            cause = (
                cause if k else f"Not established. No closure that we tried explains it: {spread}."
            )
            ours = history[min(k, len(history) - 1)]
            rows.append(page.value(f"from {STARTS[start]}, iteration {k + 1}", number, ours, cause))
    for start, number in UPDATED.items():
        ours = runs["updated", "switching points", start][0][-1]
        rows.append(
            page.value(f"from {STARTS[start]}, updated Step 3", number, ours, "Not established.")
        )
    page.table("table-1", rows)

    page.text(
        """The birth term of (14) is printed with a minus, where (5) and (15) have a plus. The last
        column shows its effect. From u = L the first Step 3 hardly moves, since 1 + q > 0 almost
        everywhere and the rule then returns L."""
    )
    page.table(
        "alg-r",
        [
            {
                "step 3": rule,
                "step 4 mixes": mix,
                "start": STARTS[start],
                "iterations": len(history) - 1,
                "profit": history[-1],
                "with (14) as printed": paper.alg_r(start, rule, MIXES[mix], birth_sign=-1)[0][-1],
            }
            for (rule, mix, start), (history, _) in runs.items()
        ],
    )


def beside_the_optimum(page: Any, problem: Any, optimum: Any, runs: dict[Any, Any]) -> None:
    page.section(
        "Beside the optimum (Figures 4-8)",
        """With a zero at the last age scheme (10) oscillates, and some profits above exceed the
        true optimum. The NLPs here use the scheme `central`: (10) with ends that conserve
        numbers.""",
    )
    on_grid, cause = problem.replace(steps=GRID), "The paper searches bang-bang controls only."
    rows = [
        page.value("the optimum, by characteristics", UPDATED[1], optimum.objective, cause),
        page.value("the same, extrapolated", None, transcribe.refine(problem).extrapolated),
        page.value("our forward-backward sweep", None, transcribe.sweep(problem).objective),
    ]
    for quadrature in ("simpson", "nodal-simpson"):
        found = transcribe.solve(on_grid, scheme="central", quadrature=quadrature)
        rows.append(page.value(f"the NLP of scheme (10), {quadrature}", None, found.objective))
    page.table("optimum", rows)

    def histories(*panels: Any) -> None:
        for panel, mix in zip(panels, MIXES, strict=True):
            for start, label in STARTS.items():
                history = runs["updated", mix, start][0]
                panel.plot(range(1, len(history) + 1), history, marker=".", label=f"from {label}")
            panel.axhline(optimum.objective, color="black", lw=0.8, ls=":", label="optimum")
            panel.set(xlabel="iteration", ylabel="profit", title=f"Step 4 mixes {mix}")
            panel.legend()

    def profiles(*panels: Any) -> None:
        for i in (0, 1):
            p, u = (optimum[f"{name}{i + 1}"].mean("x") for name in "pu")
            final, density, effort = panels[3 * i : 3 * i + 3]
            final.plot(p.a, p[-1], label="optimum")
            density.plot(p.t, p.interp(a=0.15))
            effort.plot(u.t, u.interp(a=0.15))
            for start, label in STARTS.items():
                bang = runs["updated", "switching points", start][1]
                final.plot(paper.AGES, paper.states(bang)[i, -1], label=f"ALG-R from {label}")
                density.plot(paper.TIMES, paper.states(bang)[i, :, 3])
                effort.plot(paper.TIMES, bang[i, :, 3])
            final.set(xlabel="age a", ylabel=f"p{i + 1} at t = 0.2")
            density.set(xlabel="time t", ylabel=f"p{i + 1} at age 0.15")
            effort.set(xlabel="time t", ylabel=f"u{i + 1} at age 0.15")
        panels[0].legend()

    page.figure("iterations", "ALG-R with the updated Step 3, as in Figure 4.", 2, histories)
    page.figure("profiles", "Densities and efforts, as in Figures 5-8.", 6, profiles)
