"""A seeded set of small ODE control problems in the style of the literature.

`problem_set.toml` holds the families. Variant 0 of each is as written there, whatever the seed.
"""

import copy
import random
import tomllib
from pathlib import Path
from typing import Any

VARIANTS = 3
SPREAD = 0.2  # parameters change by a factor of up to 1 + this, as between papers on one model
FEWEST_STEPS, MOST_STEPS = 50, 300  # the grids that papers use
DIGITS = 3  # as a person would type a parameter


def problems(seed: int = 0) -> dict[str, dict[str, Any]]:
    """By name, such as `hiv-immune-1`, the arguments of `transcribe.Problem`."""
    families = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    found = {}
    for family, problem in families.items():
        spread = problem.pop("spread", SPREAD)
        found[f"{family}-0"] = problem
        for name in (f"{family}-{variant}" for variant in range(1, VARIANTS)):
            # Seeded by name, so that a new family leaves the others as they were.
            found[name] = varied(problem, spread, random.Random(f"{seed} {name}"))
    return found


def varied(problem: dict[str, Any], spread: float, chance: random.Random) -> dict[str, Any]:
    def scaled(value: float, most: float) -> float:
        return value * most ** chance.uniform(-1, 1)

    problem = copy.deepcopy(problem)
    for name, value in problem["parameters"].items():
        problem["parameters"][name] = float(f"{scaled(value, 1 + spread):.{DIGITS}g}")
    time = problem["axes"]["t"]
    time["steps"] = min(max(int(round(scaled(time["steps"], 2), -1)), FEWEST_STEPS), MOST_STEPS)
    return problem
