"""Times an epidemic in groups as whole processes, and prints a Markdown table.

python benchmarks/groups.py
"""

import math
import tempfile
from pathlib import Path
from typing import Any

import tomli_w
from run import measure, ours

TIME = {"end": 120, "steps": 120}
BOUNDS = {"lower": 0, "upper": 0.05}


def indexed(count: int, contact: str, *, capped: bool) -> dict[str, Any]:
    """Whatever the count, the groups span the same ages and the same population."""
    over = {"over": ["t", "g"]}
    return {
        "axes": {"t": TIME, "g": {"kind": "group", "count": count}, "h": {"like": "g"}},
        "definitions": {
            "age": f"16*g/{count}",
            "share": f"(20 - age)/184*16/{count}",
            "contact": contact,
            "force": "sum(contact*I(t, h), h)",
        },
        "states": {
            "S": over | {"initial": "0.999*share", "rate": "-force*S - v*S"},
            "I": over | {"initial": "0.001*share", "rate": "force*S - 0.2*I"},
        },
        "controls": {"v": over | BOUNDS},
        "constraints": {"doses": "sum(share*v, g) <= 0.01"} if capped else {},
        "objective": {"minimize": "integral(sum(exp(age/4)*I + 200*share*v^2, g), t)"},
    }


def dense(*, capped: bool) -> dict[str, Any]:
    return indexed(16, "0.48*(1 + 6*exp(-((g - h)/2)^2))*exp(-g/10)", capped=capped)


def banded(count: int, *, capped: bool) -> dict[str, Any]:
    contact = f"piecewise(abs(g - h) <= 1, 3*{count}/16*exp(-age/10), 0)"
    return indexed(count, contact, capped=capped)


def written_out(*, capped: bool) -> dict[str, Any]:
    """The dense model, with a state for each group and its matrix as numbers."""
    groups = range(1, 17)
    share = {g: (20 - g) / 184 for g in groups}
    forces, states = {}, {}
    for g in groups:
        row = (0.48 * (1 + 6 * math.exp(-(((g - h) / 2) ** 2))) * math.exp(-g / 10) for h in groups)
        forces[f"force{g}"] = " + ".join(f"{c!r}*I{h}" for h, c in zip(groups, row, strict=True))
        states[f"S{g}"] = {"initial": 0.999 * share[g], "rate": f"-force{g}*S{g} - v{g}*S{g}"}
        states[f"I{g}"] = {"initial": 0.001 * share[g], "rate": f"force{g}*S{g} - 0.2*I{g}"}
    doses = " + ".join(f"{share[g]!r}*v{g}" for g in groups)
    cost = " + ".join(f"{math.exp(g / 4)!r}*I{g} + {200 * share[g]!r}*v{g}^2" for g in groups)
    return {
        "axes": {"t": TIME},
        "definitions": forces,
        "states": states,
        "controls": {f"v{g}": BOUNDS for g in groups},
        "constraints": {"doses": f"{doses} <= 0.01"} if capped else {},
        "objective": {"minimize": f"integral({cost}, t)"},
    }


def row(work: str, first: dict[str, Any], label: str, second: dict[str, Any]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.toml") for name in ("first", "second")]
        for path, problem in zip(paths, (first, second), strict=True):
            path.write_text(tomli_w.dumps(problem), encoding="utf-8")
        run, other = measure(*(ours(str(path)) for path in paths))
    ratio, objectives = other.seconds / run.seconds, f"{run.objective}, {other.objective}"
    return f"| {work} | {run} | {label} | {other} | {ratio:.3g} | {objectives} |"


if __name__ == "__main__":
    print("| Work | Ours | Against | That | Ratio | Objectives |\n" + "|---" * 6 + "|")
    for capped in (True, False):
        cap = "with a daily cap" if capped else "no cap"
        pair = dense(capped=capped), "written out", written_out(capped=capped)
        print(row(f"16 groups, dense, {cap}", *pair), flush=True)
        pair = banded(16, capped=capped), "160 groups", banded(160, capped=capped)
        print(row(f"16 groups, banded, {cap}", *pair), flush=True)
