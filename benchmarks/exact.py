"""Prints what an accuracy of 1e-8 gives and costs: on known optima, or on the seeded set."""

import argparse
import statistics
import time
import tomllib
from pathlib import Path
from typing import Any

from problem_set import problems

import transcribe

ACCURACY = 1e-8


def timed(problem: transcribe.Problem, runs: int, **settings: Any) -> tuple[Any, float]:
    """The last solution, and the least of the times."""
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        solution = transcribe.solve(problem, **settings)
        seconds.append(time.perf_counter() - began)
    return solution, min(seconds)


def known_optima() -> None:
    print("| Problem | Objective's error | Switches' | Steps | Plain | Adapted | Ratio |")
    print("|---" * 7 + "|")
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    for name, tables in tomllib.loads(text).items():
        known = tables.pop("known")
        problem = transcribe.Problem(**tables)
        (_, plain), (found, adapted) = timed(problem, 3), timed(problem, 3, accuracy=ACCURACY)
        pairs = zip(found.switches.get("u", []), known.get("switches", []), strict=True)
        off = [abs(ours - theirs) for ours, theirs in pairs]
        print(
            f"| {name} | {abs(found.objective / known['optimum'] - 1):.0e} "
            f"| {f'{max(off):.0e}' if off else ''} | {found.problem.axes['t'].steps} "
            f"| {plain:.2f} s | {adapted:.2f} s | {adapted / plain:.1f} |"
        )


def seeded_set(seed: int, limit: float) -> None:
    """Its varied problems alone, since the others are the same for every seed."""
    ratios, unmet, warned = [], [], []
    varied = {name: each for name, each in problems(seed).items() if not name.endswith("-0")}
    for name, tables in varied.items():
        problem = transcribe.Problem(**tables)
        _, plain = timed(problem, 1, time_limit=limit)
        found, adapted = timed(problem, 1, accuracy=ACCURACY, time_limit=limit)
        if not found.accuracy.get("met"):
            unmet.append(name)
            continue
        ratios.append(adapted / plain)
        warned += [name] * bool(found.warnings)
    print(f"Met on {len(ratios)} of {len(varied)}; not on {', '.join(unmet) or 'none'}.")
    print(f"With a warning: {', '.join(warned) or 'none'}.")
    print(
        f"Times the plain solve: median {statistics.median(ratios):.1f}, most {max(ratios):.0f}; "
        f"over 10 on {sum(ratio > 10 for ratio in ratios)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="run the seeded set, with this seed")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each of its solves")
    given = parser.parse_args()
    known_optima() if given.seed is None else seeded_set(given.seed, given.limit)
