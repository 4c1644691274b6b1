"""Prints what the estimate of accuracy adds to large solves: the least of three runs of each."""

from pathlib import Path

import transcribe

HERE = Path(__file__).parent
WORK = [
    ("prey-predator", "upwind", {"patchiness": 0.3}, {"t": 100, "a": 20, "x": 20}),
    ("prey-predator", None, {"patchiness": 0.3}, {"t": 20, "a": 100, "x": 20}),
    ("hierarchy-benefit", None, {}, {"t": 200, "a": 100}),
    ("hierarchy-benefit", None, {}, {"t": 400, "a": 200}),
    ("planting-and-harvest", None, {}, {"t": 200, "a": 200}),
    ("crowded-harvest", None, {}, {"t": 200, "a": 50}),
    (HERE / "lotka-volterra-fishing.toml", None, {}, {"t": 20_000}),
    (HERE / "lotka-volterra-fishing.toml", "radau", {}, {"t": 4000}),
]

print("| Work | Variables | The solve | The estimate | Share |\n" + "|---" * 5 + "|")
for name, scheme, parameters, steps in WORK:
    problem = transcribe.load(name).replace(parameters, steps)
    runs = [transcribe.solve(problem, scheme=scheme) for _ in range(3)]
    added = min(run.seconds["accuracy"] for run in runs)
    rest = min(sum(run.seconds.values()) - run.seconds["accuracy"] for run in runs)
    work = f"`{Path(name).stem}`, {runs[0].scheme}, {' x '.join(map(str, steps.values()))}"
    print(f"| {work} | {runs[0].variables:,} | {rest:.2f} s | {added:.2f} s | {added / rest:.0%} |")
