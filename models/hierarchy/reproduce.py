"""Liu, Zhou and He: Examples 1-3, Tables 1-3, and the fixed-point iteration."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import transcribe

TITLE = "Two hierarchical species with boundary control"
CITATION = (
    "R. Liu, N. Zhou and Z.-R. He, *Optimal boundary control problems for a hierarchical "
    "age-structured two-species model* (2022). Models: `hierarchy-deviation`, `hierarchy-benefit`, "
    "`hierarchy-cost`."
)
VERDICT = (
    "The adjoints (4.2) and (5.2) have their cross terms transposed. Table 1 is close to ours for "
    "large s. Tables 2 and 3 are far from ours, and Table 3 cannot hold optima."
)
# Each table's model, parameter, values, and unit.
TABLES = {
    1: ("hierarchy-deviation", "s", range(2, 107), 1e5),
    2: ("hierarchy-benefit", "s", range(104), 1),
    3: ("hierarchy-cost", "k", range(1, 105), 1),
}
FIRST_STOCKING = {"hierarchy-deviation": 4, "hierarchy-benefit": 5}  # in the paper's first guess


def reproduce(page: Any) -> None:
    page.text(
        "The paper prints neither its grid nor the bounds U. We take 200 by 100 steps, and U = 10."
    )
    optima = {name: transcribe.solve(transcribe.load(name)) for name in FIRST_STOCKING}
    conditions(page, optima)
    examples(page, optima)
    tables(page, optima)


def conditions(page: Any, optima: dict[str, Any]) -> None:
    page.section(
        "The adjoints, and what the misprint costs",
        """In the equation of q_i, (4.2) and (5.2) sum the derivatives of mu_i in both environments.
        What belongs there is the sum over j of (d mu_j / d E_i) q_j p_j: the harm that species i
        does to each species.""",
    )
    claims, rows = [], []
    for (name, optimum), numbers in zip(optima.items(), ("4", "5"), strict=True):
        printed = transcribe.load(f"{name}-printed")
        check = transcribe.check(transcribe.solve(printed))
        first = check.adjoints["q1"]
        evidence = (
            f"For q1, printed minus right: {first.differences[0]['difference']}"
            if first.differences
            else ""
        )
        claims.append(
            page.claim(
                f"Adjoint ({numbers}.2)", all(q.agrees for q in check.adjoints.values()), evidence
            )
        )
        claims.append(
            page.claim(
                f"Law ({numbers}.1)",
                all(u.agrees for u in check.characterization.values()),
                "With the right adjoint it gives the optimal controls.",
            )
        )
        for form, problem in (("put right", optimum.problem), ("as printed", printed)):
            source = problem.as_dict()
            for control in source["controls"].values():
                control["guess"] = f"piecewise(t < {FIRST_STOCKING[name]}, 0, 1)"
            settings = {
                "conditions": "own",
                "method": "relaxed",
                "tolerance": 0.005,
                "max_iterations": 30,
            }
            for relaxation in (1, 0.5):
                found = transcribe.sweep(
                    transcribe.Problem(**source), relaxation=relaxation, **settings
                )
                if found.converged:
                    break
            earned = transcribe.simulate(problem, {u: found[u] for u in problem.controls}).objective
            row = {
                "model": name,
                "adjoint": form,
                "relaxation": relaxation,
                "iterations": found.iterations,
            }
            rows.append(
                row
                | {
                    "J": earned,
                    "optimum": optimum.objective,
                    "loss": abs(earned - optimum.objective),
                }
            )
    page.table("conditions", claims)
    page.text(
        """The paper's fixed-point iteration, from its first guess to its bound of 0.005. It is
        relaxed only where the plain iteration does not converge."""
    )
    page.table("iteration", rows)


def examples(page: Any, optima: dict[str, Any]) -> None:
    page.section("Examples 1 and 2 (Figures 1 and 2)")
    for (name, optimum), number in zip(optima.items(), (1, 2), strict=True):

        def draw(stocking: Any, *densities: Any, optimum: Any = optimum) -> None:
            for i, panel in enumerate(densities, 1):
                u, p = optimum[f"u{i}"], optimum[f"p{i}"]
                stocking.plot(u.t, u, label=f"u{i}")
                panel.figure.colorbar(
                    panel.pcolormesh(p.t, p.a, np.log10(p.T.clip(0.01))), ax=panel
                )
                panel.set(xlabel="time t", ylabel="age a", title=f"log10 of p{i}")
            stocking.set(xlabel="time t", ylabel="stocking")
            stocking.legend()

        page.figure(
            f"example-{number}", f"`{name}` at s = {optimum.problem.parameters['s']:g}.", 3, draw
        )


def tables(page: Any, optima: dict[str, Any]) -> None:
    printed = pd.read_csv(
        Path(__file__).with_name("printed.csv"), comment="#", dtype={"printed": str}
    )
    deviation, benefit = optima.values()
    bounds = transcribe.scan(deviation.problem, {"U": [5, 20]})["objective"] / 1e5
    unstocked = transcribe.simulate(benefit.problem, {"u1": 0, "u2": 0}).objective
    most = max(float(benefit[u].max()) for u in ("u1", "u2"))
    notes = {
        1: f"""In units of 1e5. The bound U is reached here, so J depends on it: at s = 2, U = 5
        gives {bounds[0]:.2f} and U = 20 gives {bounds[1]:.2f}.""",
        2: f"""We could not establish the cause. It is not our grid: at s = 0 the limit is
        {transcribe.refine(benefit.problem).extrapolated:.3f}. Nor is it U, since the stocking never
        exceeds {most:.2f}. With no stocking our grid gives {unstocked:.3f}.""",
        3: "The same gap as in Table 2.",
    }
    curves = {}
    for number, (name, parameter, values, unit) in TABLES.items():
        page.section(f"Table {number}", notes[number])
        scan = transcribe.scan(
            transcribe.load(name), {parameter: values}, jobs=min(2, os.cpu_count() or 1)
        )
        theirs = printed[printed["table"] == number].set_index("at")["printed"]
        cause = "U and the grid are not printed." if number == 1 else "Not established."
        rows = [
            page.value(
                f"{parameter} = {at}",
                theirs.get(at),
                ours / unit,
                cause if at in theirs else "Lost from our copy.",
                gap=number == 1,
            )
            for at, ours in zip(values, scan["objective"], strict=True)
        ]
        page.table(f"table-{number}", rows)
        curves[number] = theirs.astype(float), scan.set_index(parameter)["objective"] / unit

    theirs, ours = curves[3]
    rises = theirs.index[theirs.diff() > 0].tolist()
    evidence = (
        f"The printed J rises at k = {', '.join(map(str, rises))}, though a dearer control "
        "cannot earn more."
    )
    claims = [
        page.claim(
            "J rises with s in Examples 1 and 2",
            all(curves[n][1].is_monotonic_increasing for n in (1, 2)),
            "Over all our rows.",
        ),
        page.claim(
            "J falls with k in Example 3", ours.is_monotonic_decreasing, "Over all our rows."
        ),
        page.claim("Table 3 holds optima", not rises, evidence),
    ]
    page.section("The trends")
    page.table("trends", claims)

    def draw(*panels: Any) -> None:
        for panel, (number, (theirs, ours)) in zip(panels, curves.items(), strict=True):
            panel.plot(ours, label="ours")
            panel.plot(theirs, label="printed")
            panel.set(xlabel=TABLES[number][1], ylabel="J", title=f"Table {number}")
        panels[0].legend()

    page.figure("tables", "Every row of the three tables.", 3, draw)
