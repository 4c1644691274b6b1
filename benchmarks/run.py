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
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=output)
        (timer := threading.Timer(limit, process.kill)).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        timer.cancel()
        output.seek(0)
        text = output.read()
    if status and seconds < limit:
        sys.exit(f"{' '.join(arguments)} failed")
    found = re.search(r"objective +(-?\d\S*)", text)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(seconds, megabytes, f"{float(found[1]):.10g}" if found else "", bool(status)), text


def measure(*arguments: str) -> Run:
    """The fastest of five runs, or one run of anything long."""
    runs = [once(list(arguments))[0]]
    runs += [once(list(arguments))[0] for _ in range(4 if runs[0].seconds < 15 else 0)]
    return min(runs, key=lambda run: run.seconds)


def ours(*arguments: str, command: str = "solve") -> Run:
    return measure("-m", "transcribe", command, *arguments, "--out", "out")


def peer(kind: str, *arguments: object) -> Run:
    return measure(str(HERE / f"peer_{kind}.py"), *map(str, arguments))


def prey_predator() -> Rows:
    work, run = (
        "`prey-predator`, upwind, 100 x 20 x 20",
        ours(*UPWIND, "--steps", "t=100,a=20,x=20"),
    )
    yield work, run, "CasADi", peer("casadi", "prey-predator", 100, 20, 20)


def pyomo_dae() -> Rows:
    work, run = "`prey-predator`, upwind, 50 x 10 x 10", ours(*UPWIND, "--steps", "t=50,a=10,x=10")
    yield work, run, "Pyomo.DAE", peer("pyomo", "prey-predator", 50, 10, 10)


def scaling() -> Rows:
    small, large = (ours(*UPWIND, "--steps", s) for s in ("t=100,a=20,x=20", "t=200,a=40,x=40"))
    yield "`prey-predator`, upwind, 100 x 20 x 20", small, "ours at 200 x 40 x 40", large


def hierarchy() -> Rows:
    for steps, ages in ((100, 50), (400, 200)):
        run = ours("hierarchy-benefit", "--steps", f"t={steps},a={ages}")
        other = peer("casadi", "hierarchy", steps, ages)
        yield f"`hierarchy-benefit`, {steps} x {ages}", run, "CasADi", other


def planting() -> Rows:
    run = ours("planting-and-harvest", "--steps", "t=200,a=200")
    for kind, name in (("casadi", "CasADi"), ("pyomo", "Pyomo.DAE")):
        yield "`planting-and-harvest`, 200 x 200", run, name, peer(kind, "planting", 200, 200)


def start_up() -> Rows:
    run = ours(str(HERE / "lotka-volterra-fishing.toml"))
    imports = measure("-c", "import pyomo.environ, casadi, pandas")
    yield "Lotka-Volterra fishing", run, "importing Pyomo, CasADi and pandas", imports


def resolving() -> Rows:
    timed = [once([str(HERE / "resolve.py")])[1].split() for _ in range(5)]
    imports, first, again = (min(map(float, each)) for each in zip(*timed, strict=True))
    work = "`hierarchy-benefit` again at the next `s`"
    yield work, Run(again), "the first solve, with imports", Run(imports + first)
    yield work, Run(again), "the first solve, without", Run(first)


def scan() -> Rows:
    points = ("hierarchy-benefit", "--vary", "s=0:103")
    one, two = (ours(*points, "--jobs", jobs, command="scan") for jobs in "12")
    yield "one solve of `hierarchy-benefit`", ours("hierarchy-benefit"), "a scan of 104 points", one
    yield "that scan with `--jobs 2`", two, "with one job", one


WORK: dict[str, Callable[[], Rows]] = {
    work.__name__.replace("_", "-"): work
    for work in (prey_predator, pyomo_dae, scaling, hierarchy, planting, start_up, resolving, scan)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", help=f"any of {', '.join(WORK)}")
    parser.add_argument("--limit", type=float, default=limit)
    given = parser.parse_args()
    limit = given.limit
    print("| Work | Ours | Against | That | Ratio | Objectives |\n" + "|---" * 6 + "|")
    for name in given.work or WORK:
        for work, run, label, other in WORK[name]():
            ratio = f"{'over ' * other.stopped}{other.seconds / run.seconds:.3g}"
            objectives = ", ".join(filter(None, [run.objective, other.objective]))
            print(f"| {work} | {run} | {label} | {other} | {ratio} | {objectives} |", flush=True)
