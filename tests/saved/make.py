"""Writes a small result folder of every kind, with whichever transcribe Python finds.

    PYTHONPATH=A_CHECKOUT_OF_THE_RELEASE python tests/saved/make.py

The folders go to tests/saved/VERSION, which must not exist: a release's folders never change.
"""

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import tomli_w

import transcribe
from transcribe.cli.main import app


def logistic(*states):
    harvest = " + ".join(f"u*{x}" for x in states)
    return {
        "axes": {"t": {"end": 1, "steps": 8}},
        "parameters": {"r": 1.2},
        "states": {
            x: {"initial": 0.6 - 0.2 * k, "rate": f"r*{x}*(1 - {x}) - u*{x}"}
            for k, x in enumerate(states)
        },
        "controls": {"u": {"lower": 0, "upper": 5}},
        "objective": {"maximize": f"integral({harvest} - u^2/2, t)"},
    }


TIME = {"end": 1, "steps": 4}
AGE, SPACE = {"kind": "age"} | TIME, {"kind": "space", "end": 1, "steps": 3}
AGED = {"initial": 1, "mortality": "0.2 + u", "birth": "integral(p, a)"}
PROBLEMS = {
    "ode": logistic("x"),
    "case": logistic("S", "s"),
    "names": logistic("scan", "refine", "sensitivities", "sweep_u", "λ"),
    "map": {
        "title": "A map, with λ and <b>",
        "axes": {"t": {"discrete": True, "steps": 5}},
        "parameters": {"r": 1.2},
        "states": {"x": {"initial": 0.6, "next": "x + r*x*(1 - x) - u*x"}},
        "controls": {"u": {"lower": 0, "upper": 1}},
        "objective": {"maximize": "sum(u*x - u^2, t)"},
        "adjoint": {"q": {"state": "x", "previous": "u + next(q)*(1 + r - 2*r*x - u)"}},
        "characterization": {"u": "min(1, max(0, x*(1 - next(q))/2))"},
    },
    "constrained": {
        "axes": {"t": TIME},
        "states": {"x": {"initial": "k", "final": 1, "rate": "u", "upper": 9}},
        "controls": {"u": {}, "k": {"over": [], "lower": 0}},
        "constraints": {"budget": "integral(u, t) <= 0.25", "cap": "u <= 2"},
        "objective": {"minimize": "k^2 + integral(u^2 + integral_below(x, t), t)"},
    },
    "classes": {
        "axes": {"t": {"discrete": True, "steps": 3}, "a": {"kind": "class", "start": 1, "end": 3}},
        "tables": {"w": {"file": "weights.csv", "index": "age", "column": "kg"}},
        "states": {
            "n": {
                "over": ["t", "a"],
                "initial": 1,
                "next": "0.8*n*(1 - u)",
                "birth": "0.6*sum(n, a)",
                "plus_group": True,
            }
        },
        "controls": {"u": {"over": ["t", "a"], "lower": 0, "upper": 0.5}},
        "objective": {"maximize": "sum(w(a)*u*n, t, a) + final(sum(n, a))"},
    },
    "age": {
        "axes": {"t": TIME, "a": AGE},
        "states": {"p": {"over": ["t", "a"]} | AGED},
        "controls": {"u": {"lower": 0}},
        "objective": {"maximize": "integral(integral(u*p, a) - u^2, t)"},
    },
    "space": {
        "axes": {"t": TIME, "x": SPACE},
        "states": {
            "n": {"over": ["t", "x"], "initial": "x", "diffusion": 0.1, "right": {"slope": "-u*n"}}
        },
        "controls": {"u": {"lower": 0}},
        "objective": {"minimize": "final(integral(n, x)) + integral(u^2, t)/10"},
    },
    "age-space": {
        "axes": {"t": TIME, "a": AGE, "x": SPACE},
        "states": {"p": {"over": ["t", "a", "x"], "diffusion": 0.01} | AGED},
        "controls": {"u": {"over": ["t", "x"], "lower": 0}},
        "objective": {"maximize": "integral(integral(x*u*p, a) - u^2, t, x)"},
    },
}
COMMANDS = """
solve ode.toml --out ode
solve ode.toml --out radau --scheme radau --option tol=1e-9
solve constrained.toml --out constrained
solve age.toml --out age
solve age.toml --out upwind --scheme upwind --quadrature right
solve space.toml --out space
solve age-space.toml --out age-space
solve case.toml --out case
solve names.toml --out names
simulate ode.toml --control u=0.3*x --out simulated
solve ode.toml --option max_iter=1 --out failure
solve ode.toml --out kept
solve ode.toml --option max_iter=1 --out kept
sweep ode.toml --max-iterations 1 --out kept
refine ode.toml --option max_iter=1 --out kept
check classes.toml --out tables
check ode.toml --against radau/u.csv --out check
sweep ode.toml --out sweep
scan ode.toml --vary r=1:2:0.5 --out scan
sensitivities ode.toml --out sensitivities
refine ode.toml --out refine
equilibria ode.toml --control u=0.3 --out equilibria
check map.toml --out report
report report
plot report
solve ode.toml --out unmoved
solve ode.toml --out half-moved
"""


def save_cut_short(solution, folder, moves):
    """As if killed once the save is committed, and `moves` of its files are in place."""
    replace, left = Path.replace, iter(range(moves))

    def dying(*paths):
        if next(left, None) is None:
            raise SystemExit
        return replace(*paths)

    with mock.patch.object(Path, "replace", dying), suppress(SystemExit):
        solution.save(folder)


def write_folders():
    Path("weights.csv").write_text("age,kg\n1,0.2\n2,1\n3+,2.5\n", encoding="utf-8")
    for name, problem in PROBLEMS.items():
        Path(f"{name}.toml").write_text(tomli_w.dumps(problem), encoding="utf-8")
    for command in COMMANDS.strip().splitlines():
        if app(command.split(), standalone_mode=False) == 2:
            sys.exit(f"{command} was refused")

    nlp = transcribe.build(transcribe.load("ode.toml"))
    nlp.variables["u"][0].fix(0)
    nlp.solve().save("edited")
    newer = transcribe.solve(transcribe.load("ode.toml").replace({"r": 2}))
    save_cut_short(newer, "unmoved", 0)
    save_cut_short(newer, "half-moved", 2)
    # S.csv and s.csv could not be checked out where file names ignore case.
    shutil.make_archive("case", "zip", "case")
    shutil.rmtree("case")


if __name__ == "__main__":
    target = Path(__file__).resolve().parent / transcribe.__version__
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_folders()
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("*.toml", "weights.csv"))
        os.chdir(target)
