"""Al-Nassir and Lafta: fixed points, stability, constant harvests, the optimum and the sweep."""

from types import SimpleNamespace
from typing import Any

import numpy as np

import transcribe

from . import theorems

TITLE = "A stage-structured map"
CITATION = (
    "S. Al-Nassir and A. H. Lafta, *Analysis of a harvested discrete-time biological models*. "
    "Model: `stage-structured-map`."
)
VERDICT = (
    "The three stability examples and the four constant harvests are reproduced. A bracket in the "
    "adjoint (3.3) is misplaced, as are terms in (2.3) and Theorem 2.4."
)
_SHARED = {"r2": 0.02, "D": 0.1}
# The fixed point that is to be stable: parameters, harvest, start.
EXAMPLES = {
    "e0": (
        {"r": 0.9, "a": 0.4, "r1": 0.01, "b": 0.5, "D": 0.005, "f": 0.3, "r2": 0.01},
        0.02,
        (0.1, 0.1, 0.1),
    ),
    "e1": (
        _SHARED | {"r": 1.5, "a": 0.45, "r1": 0.02, "b": 0.5, "c": 0.5, "f": 0.3},
        0.02,
        (0.4, 0.2, 0.2),
    ),
    "e3": (_SHARED | {"b": 0.45, "f": 0.45}, 0.1, (0.8743, 2.4569, 3.96853)),
}
CONSTANT = {0.35: "2.0360", 0.36: "2.0417", 0.37: "2.0443", 0.38: "2.0438"}


def reproduce(page: Any) -> None:
    problem = transcribe.load("stage-structured-map")
    fixed_points(page, problem)
    page.section(
        "The theorems against eigenvalues",
        f"""On {theorems.SAMPLES:,} seeded random sets of parameters. Put right, m2 is
        (1 - r2 + f x1/k)(1 - r1 - D), and (2.3) has 1 + a1 for a1 + a0 and no absolute value in
        its third line; the proof of Theorem 2.6 does use 1 + a1. At e2 one eigenvalue is always 1,
        so it is non-hyperbolic, though it has stable and unstable directions.""",
    )
    rows = []
    for statement, given, follows in theorems.trials():
        wrong = int((given & ~follows).sum())
        rows.append(
            page.claim(
                statement,
                given.any() and not wrong,
                f"{wrong:,} counterexamples in {given.sum():,} cases",
            )
        )
    page.table("theorems", rows)
    harvests(page, problem)


def fixed_points(page: Any, problem: Any) -> None:
    page.section("Fixed points (Figures 1-4)")
    rows, orbits = [], {}
    for name, (parameters, h, start) in EXAMPLES.items():
        example = problem.replace(parameters, steps={"t": 200})
        p = SimpleNamespace(**example.parameters, h=h)
        formula = {"e0": (0, 0, 0), "e1": (p.r - h - 1, 0, 0), "e3": theorems.interior(p)}[name]
        found = min(
            transcribe.equilibria(example, {"h": h}),
            key=lambda e: np.abs(np.subtract([*e.point.values()], formula)).max(),
        )
        point = [*found.point.values()]
        evidence = (
            f"({', '.join(f'{v:.6f}' for v in point)}), spectral radius "
            f"{abs(found.eigenvalues[0]):.5f}"
        )
        rows.append(
            page.claim(
                f"{name} of Theorem 2.1 is a sink",
                np.allclose(point, formula) and found.kind == "sink",
                evidence,
            )
        )
        source = example.as_dict()
        for state, value in zip(source["states"].values(), start, strict=True):
            state["initial"] = value
        orbits[name] = transcribe.simulate(transcribe.Problem(**source), {"h": h})
    (line,) = (
        e
        for e in transcribe.equilibria(problem.replace({"c": 1.02 * 1.2}), {"h": 0.1})
        if e.dimension
    )
    direction = [*line.directions[0].values()]
    holds = line.point["x"] == 0 and np.allclose(direction, [0, 1, 1 / 1.02])
    evidence = f"a continuum along ({', '.join(f'{v:.4g}' for v in direction)}) at c = 1.224"
    rows.append(page.claim("e2 is a line when c = (1 + r2)(1 + r1 + D)", holds, evidence))
    page.table("fixed-points", rows)

    def draw(*panels: Any) -> None:
        for panel, (name, orbit) in zip(panels, orbits.items(), strict=True):
            for state in "xyz":
                panel.plot(orbit[state].t, orbit[state], label=state, lw=1)
            panel.set(xlabel="step t", ylabel="population", title=f"towards {name}")
        panels[0].legend()

    page.figure("orbits", "From the paper's three starting points.", 3, draw)


def harvests(page: Any, problem: Any) -> None:
    page.section(
        "Harvests (Figures 5-7)",
        """The paper prints neither the horizon nor the bound M. We chose 79 steps because that one
        number gives all four constant harvests to their last digit, and we take M = 1.""",
    )
    runs = {h: transcribe.simulate(problem, {"h": h}) for h in (0, *CONSTANT)}
    optimum = transcribe.solve(problem)
    bounded = transcribe.scan(problem, {"M": [0.40, 0.42]})["objective"]
    cause = (
        f"M is not printed. M = 0.40 gives {bounded[0]:.4f} and 0.42 gives {bounded[1]:.4f}; "
        f"from {float(optimum['h'].max()):.2f} up it does not bind."
    )
    swept = transcribe.sweep(
        problem, method="relaxed", relaxation=0.1, conditions="own", max_iterations=1000
    )
    rows = [
        page.value(f"J for h = {h}", printed, runs[h].objective) for h, printed in CONSTANT.items()
    ]
    rows.append(page.value("J at the optimum", "2.0468", optimum.objective, cause, gap=True))
    rows.append(
        page.value(f"the relaxed sweep, in {swept.iterations} iterations", None, swept.objective)
    )
    page.table("harvests", rows)

    misprinted = transcribe.load("stage-structured-map-printed")
    printed, right = transcribe.check(transcribe.solve(misprinted)), transcribe.check(optimum)
    literal = transcribe.sweep(
        misprinted, method="relaxed", relaxation=0.1, conditions="own", max_iterations=1000
    )
    outcome = (
        f"A sweep with it ends at J = {literal.objective:.4f}."
        if literal.converged
        else f"A sweep with it fails. {literal.message}"
    )
    first = printed.adjoints["lambda"]
    page.table(
        "conditions",
        [
            page.claim(
                "(3.3), first line",
                first.agrees,
                f"Its bracket closes before the last two terms of the derivative. {outcome}",
            ),
            page.claim(
                "(3.3), other lines",
                printed.adjoints["mu"].agrees and printed.adjoints["V"].agrees,
                "Compared term by term.",
            ),
            page.claim(
                "(3.4)", right.characterization["h"].agrees, "Compared with the optimal control."
            ),
        ],
    )

    def draw(prey: Any, predators: Any, harvest: Any) -> None:
        for label, run in {"optimal": optimum, "h = 0.37": runs[0.37], "none": runs[0]}.items():
            for panel, name in ((prey, "x"), (predators, "z"), (harvest, "h")):
                panel.plot(run[name].t, run[name], label=label)
                panel.set(xlabel="step t", ylabel=name)
        harvest.legend()

    page.figure("harvests", "Prey, adult predators and harvest under three policies.", 3, draw)
