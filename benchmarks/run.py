"""Times transcribe and its peers as whole processes, and prints a Markdown table.

    python benchmarks/run.py [--limit SECONDS] [WORK ...]

Run it on an idle machine. A peer that passes the limit is stopped, and its ratio is a bound.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
UPWIND = ["prey-predator", "--scheme", "upwind", "--set", "patchiness=0.3"]
Rows = Iterator[tuple[str, "Run", str, "Run"]]
# An installed package has its bytecode, as the peers' libraries do.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
limit = 900.0


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float | None = None
    objective: str = ""
    stopped: bool = False

    def __str__(self) -> str:
        memory = "" if self.megabytes is None else f", {self.megabytes:,.0f} MB"
        return f"{'over ' * self.stopped}{self.seconds:.3g} s{memory}"


def once(arguments: list[str]) -> tuple[Run, str]:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        command = [sys.executable, *arguments]
        process = subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output, env=ENVIRONMENT
        )
        (timer := threading.Timer(limit, process.kill)).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        timer.cancel()
        output.seek(0)
        text = output.read()
    if status and seconds < limit:
        sys.exit(f"{' '.join(arguments)} failed:\n{text}")
    found = re.search(r"objective +(-?\d\S*)", text)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(seconds, megabytes, f"{float(found[1]):.10g}" if found else "", bool(status)), text


def measure(*commands: list[str]) -> list[Run]:
    """The fastest of seven runs of each, or one run of anything long. They take turns, so that a
    change in the machine's speed falls on all alike."""
    runs = [[once(command)[0]] for command in commands]
    for _ in range(6):
        for command, earlier in zip(commands, runs, strict=True):
            if earlier[0].seconds < 15:
                earlier.append(once(command)[0])
    return [min(each, key=lambda run: run.seconds) for each in runs]


def ours(*arguments: str, command: str = "solve") -> list[str]:
    return ["-m", "transcribe", command, *arguments, "--out", "out"]


def peer(kind: str, *arguments: object) -> list[str]:
    return [str(HERE / f"peer_{kind}.py"), *map(str, arguments)]


def compare(work: str, command: list[str], others: dict[str, list[str]]) -> Rows:
    run, *theirs = measure(command, *others.values())
    return ((work, run, label, other) for label, other in zip(others, theirs, strict=True))


def prey_predator() -> Rows:
    others = {
        "CasADi": peer("casadi", "prey-predator", 100, 20, 20),
        "ours at 200 x 40 x 40": ours(*UPWIND, "--steps", "t=200,a=40,x=40"),
    }
    command = ours(*UPWIND, "--steps", "t=100,a=20,x=20")
    return compare("`prey-predator`, upwind, 100 x 20 x 20", command, others)


def pyomo_dae() -> Rows:
    others = {"Pyomo.DAE": peer("pyomo", "prey-predator", 50, 10, 10)}
    command = ours(*UPWIND, "--steps", "t=50,a=10,x=10")
    return compare("`prey-predator`, upwind, 50 x 10 x 10", command, others)


def hierarchy() -> Rows:
    for steps, ages in ((100, 50), (400, 200)):
        command = ours("hierarchy-benefit", "--steps", f"t={steps},a={ages}")
        others = {"CasADi": peer("casadi", "hierarchy", steps, ages)}
        yield from compare(f"`hierarchy-benefit`, {steps} x {ages}", command, others)


def planting() -> Rows:
    kinds = {"CasADi": "casadi", "Pyomo.DAE": "pyomo"}
    others = {name: peer(kind, "planting", 200, 200) for name, kind in kinds.items()}
    command = ours("planting-and-harvest", "--steps", "t=200,a=200")
    return compare("`planting-and-harvest`, 200 x 200", command, others)


def start_up() -> Rows:
    others = {"importing Pyomo, CasADi and pandas": ["-c", "import pyomo.environ, casadi, pandas"]}
    command = ours(str(HERE / "lotka-volterra-fishing.toml"))
    return compare("Lotka-Volterra fishing", command, others)


def resolving() -> Rows:
    timed = [once([str(HERE / "resolve.py")])[1].split() for _ in range(5)]
    imports, first, again = (min(map(float, each)) for each in zip(*timed, strict=True))
    work = "`hierarchy-benefit` again at the next `s`"
    yield work, Run(again), "the first solve, with imports", Run(imports + first)
    yield work, Run(again), "the first solve, without", Run(first)


def scan() -> Rows:
    points = ("hierarchy-benefit", "--vary", "s=0:103")
    scans = (ours(*points, "--jobs", jobs, command="scan") for jobs in "12")
    single, one, two = measure(ours("hierarchy-benefit"), *scans)
    yield "one solve of `hierarchy-benefit`", single, "a scan of 104 points", one
    yield "that scan with `--jobs 2`", two, "with one job", one


def main(description: str | None, *works: Callable[[], Rows]) -> None:
    global limit
    named = {work.__name__.replace("_", "-"): work for work in works}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("work", nargs="*", help=f"any of {', '.join(named)}")
    parser.add_argument("--limit", type=float, default=limit)
    given = parser.parse_args()
    limit = given.limit
    print("| Work | Ours | Against | That | Ratio | Objectives |\n" + "|---" * 6 + "|")
    for name in given.work or named:
        for work, run, label, other in named[name]():
            ratio = f"{'over ' * other.stopped}{other.seconds / run.seconds:.3g}"
            objectives = ", ".join(filter(None, [run.objective, other.objective]))
            print(f"| {work} | {run} | {label} | {other} | {ratio} | {objectives} |", flush=True)


if __name__ == "__main__":
    main(__doc__, prey_predator, pyomo_dae, hierarchy, planting, start_up, resolving, scan)
