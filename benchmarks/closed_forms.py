"""Holds the error estimate, and --accuracy, to problems whose optimum is known exactly.

    python benchmarks/closed_forms.py [FILE.toml] [--only NAME ...] [--plain]

Each table of the file is a problem file's own keys, with `exact`: the optimum, as a number or a
formula in numbers. `accuracy` is what the second solve asks for. The exit status is 1 on a fault:

    unseen        the error is over five times its estimate, and there is no warning
    false met     the accuracy is said to be met, and the error is larger
    false alarm   a warning puts the objective's error over 1%, and it is under a fifth of that

Where the optimum is 0, or holds a constant, `size` gives what the last two are relative to.
"""

import argparse
import math
import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import transcribe

FILE = Path(__file__).with_suffix(".toml")
FACTOR = 5  # by which an estimate may be off
WARNED = 0.01  # the relative error from which a warning is due
ROUNDING = 1e-11  # relative: the exact values have about twelve digits
OWN_KEYS = ("exact", "accuracy", "size")


@dataclass(frozen=True)
class Trial:
    status: str
    error: float
    estimate: float
    warnings: list[str]
    met: bool | None
    fault: str

    def __str__(self) -> str:
        if self.status != "optimal":
            return f"{self.status} | | |"
        ratio = self.error / self.estimate if self.estimate else math.inf if self.error else 0
        words = {True: "met", False: "not met", None: "warns" * bool(self.warnings)}[self.met]
        told = ", ".join(filter(None, [words, self.fault and f"**{self.fault}**"]))
        return f"{self.error:.1e} | {self.estimate:.1e} | {ratio:.2g} | {told}"


def cases(path: Path = FILE) -> dict[str, dict[str, Any]]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def number(formula: float | str) -> float:
    """By the problem files' own parser, which executes nothing."""
    holder = transcribe.Problem(
        axes={"t": {"discrete": True, "steps": 1}},
        states={"x": {"initial": formula, "next": "x"}},
        objective={"maximize": "final(x)"},
    )
    return transcribe.simulate(holder).objective


def trial(case: dict[str, Any], *, adapted: bool) -> Trial:
    problem = transcribe.Problem(**{k: v for k, v in case.items() if k not in OWN_KEYS})
    usual = 1e-6 if all(name == "t" or "times" in a for name, a in case["axes"].items()) else 1e-3
    asked = case.get("accuracy", usual) if adapted else None
    found, exact = transcribe.solve(problem, accuracy=asked), number(case["exact"])
    if not found.success:
        return Trial(found.status, math.nan, math.nan, found.warnings, None, "")
    size = case.get("size", abs(exact))
    error, estimate = abs(found.objective - exact), found.accuracy["objective"]
    estimate, met = math.nan if estimate is None else estimate, found.accuracy.get("met")
    alarms = [each for each in found.warnings if "the objective's error is estimated" in each]
    fault = ""
    if met and error > asked * max(size, abs(exact)):
        fault = "false met"
    elif not found.warnings and not error <= FACTOR * estimate + ROUNDING * max(size, abs(exact)):
        fault = "unseen"
    elif alarms and error < WARNED / FACTOR * size:
        fault = "false alarm"
    return Trial(found.status, error, estimate, found.warnings, met, fault)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path, default=FILE)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these problems alone")
    parser.add_argument("--plain", action="store_true", help="no solve to an accuracy")
    given = parser.parse_args()
    kinds = {"Plain": False} | ({} if given.plain else {"To an accuracy": True})
    print("| Problem |" + "".join(f" {kind}: error | Estimate | Ratio | |" for kind in kinds))
    print("|---" * (1 + 4 * len(kinds)) + "|")
    trials: dict[str, list[Trial]] = {kind: [] for kind in kinds}
    for name, case in cases(given.file).items():
        if given.only and name not in given.only:
            continue
        for kind, adapted in kinds.items():
            try:
                trials[kind].append(trial(case, adapted=adapted))
            except Exception as error:  # one crash must not hide the other problems' figures
                trials[kind].append(Trial(repr(error)[:80], math.nan, math.nan, [], None, "crash"))
        print(f"| {name} |" + "".join(f" {each[-1]} |" for each in trials.values()), flush=True)
    for kind, own in trials.items():
        counts = {
            "solved": sum(each.status == "optimal" for each in own),
            "met" if kinds[kind] else "warned": sum(
                bool(each.met if kinds[kind] else each.warnings) for each in own
            ),
        }
        for fault in ("unseen", "false met", "false alarm", "crash"):
            counts[fault] = sum(each.fault == fault for each in own)
        print(f"\n{kind}, of {len(own)}: " + ", ".join(f"{n} {k}" for k, n in counts.items()) + ".")
    print(f"\n{time.process_time():.0f} s of CPU.")
    return int(any(each.fault for own in trials.values() for each in own))


if __name__ == "__main__":
    sys.exit(main())
