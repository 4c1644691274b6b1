"""Constraints, singular arcs, planes and hard small problems, against a unit taken in the same run.

    python benchmarks/scale.py [--limit SECONDS] [WORK ...]

It times whole processes as `run.py` does, and prints a Markdown table.
"""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

import run
import tomli_w
from problem_set import problems
from run import HERE, UPWIND, Rows, measure, ours, peer

FOLDER = tempfile.TemporaryDirectory()
GRID = "t=100,a=20,x=20"
UNIT = ours(*UPWIND, "--steps", GRID)
CONSTRAINTS = {
    "budget": "integral(u1 + u2, t, a, x) <= 0.2",
    "floor": "integral(p1, a, x) >= 2.85",
}
HARD = ("hiv-immune", "methane", "penicillin", "robot-arm")
LINEAR_QUADRATIC = {
    "axes": {"t": {"end": 1, "steps": 50}},
    "states": {"x": {"initial": 0, "rate": "u"}},
    "controls": {"u": {}},
    "objective": {"maximize": "integral(x - u^2/2, t)"},
}


def written(name: str, problem: dict[str, Any]) -> str:
    path = Path(FOLDER.name, f"{name}.toml")
    path.write_text(tomli_w.dumps(problem), encoding="utf-8")
    return str(path)


def constrained(name: str) -> list[str]:
    text = (HERE.parent / "models/prey-predator/prey-predator.toml").read_text(encoding="utf-8")
    problem = tomllib.loads(text) | {"constraints": {name: CONSTRAINTS[name]}}
    return ours(written(name, problem), *UPWIND[1:], "--steps", GRID)


def against(label: str, unit: list[str], works: dict[str, list[str]]) -> Rows:
    """The unit comes first in a row, so that the ratio is in units."""
    first, *runs = measure(unit, *works.values())
    return ((label, first, work, each) for work, each in zip(works, runs, strict=True))


def in_units() -> Rows:
    plane = ours("prey-predator-plane", "--scheme", "upwind", "--steps", f"{GRID},y=20")
    works = {f"with a {name}": constrained(name) for name in CONSTRAINTS}
    works["`crowded-harvest`, 800 x 200"] = ours("crowded-harvest", "--steps", "t=800,a=200")
    return against("`prey-predator`", UNIT, works | {"on a plane, 20 x 20": plane})


def doubling() -> Rows:
    grids = [ours("crowded-harvest", "--steps", f"t={4 * n},a={n}") for n in (50, 100, 200)]
    first, second, third = measure(*grids)
    yield "`crowded-harvest`, 200 x 50", first, "400 x 100", second
    yield "`crowded-harvest`, 400 x 100", second, "800 x 200", third


def peers() -> Rows:
    for name in CONSTRAINTS:
        theirs = {"CasADi": peer("casadi", f"prey-predator-{name}", 100, 20, 20)}
        yield from against(f"with a {name}", constrained(name), theirs)


def hard() -> Rows:
    stated = problems()
    works = {f"`{name}`": ours(written(name, stated[f"{name}-0"])) for name in HARD}
    return against("linear-quadratic", ours(written("unit", LINEAR_QUADRATIC)), works)


if __name__ == "__main__":
    run.main(__doc__, in_units, doubling, peers, hard)
