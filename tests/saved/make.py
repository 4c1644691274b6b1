"""Writes a small result folder of every kind, with whichever transcribe Python finds.

    PYTHONPATH=A_CHECKOUT_OF_THE_RELEASE python tests/saved/make.py [NAME]

The folders go to tests/saved/NAME, which must not exist: a release's folders never change. NAME is
the version, unless given. Two releases call themselves 0.1.0: c12aa61 has that folder, which lacks
the kinds that came later, and 2dab80d is named by its commit.
"""

import os
import shutil
import sys
import tempfile
import tomllib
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
TEXTS = {
    "groups": """
        axes.t = { end = 1, steps = 4 }
        axes.g = { kind = "group", labels = ["north, far", "=south", "NA"] }
        axes.h = { like = "g" }
        tables.D = { values = [[0, 0.3, 0], [0.1, 0, 0.3], [0, 0.1, 0]] }
        controls.u = { over = ["t", "g"], lower = 0 }
        constraints.cap = "u <= 0.4"
        outputs = { total = "sum(N, g)", each = "integral(u*N, t)", catch = "sum(each, g)" }
        objective.maximize = "catch - integral(sum(u^2, g), t)"
        [states.N]
        over = ["t", "g"]
        initial = "g/2"
        rate = "N*(1 - N) - u*N + sum(D(h, g)*N(t, h) - D(g, h)*N, h)"
    """,
    "stages": """
        axes.t = { discrete = true, steps = 3 }
        axes.g = { kind = "group", count = "n" }
        axes.h = { like = "g" }
        parameters.n = 2
        tables.L = { file = "stages.csv" }
        controls.u = { lower = 0, upper = 1 }
        objective.maximize = "sum(sum(u*N, g) - 2*u^2, t)"
        [states.N]
        over = ["t", "g"]
        initial = 1
        next = "(1 - u)*sum(L(g, h)*N(t, h), h)/(1 + N)"
    """,
    "size": """
        axes = { t = { end = 1, steps = 4 }, s = { kind = "size", end = 1, steps = 5 } }
        controls.u = { lower = 0, upper = 2 }
        objective.maximize = "integral(integral(s*u*p, s) - u^2, t)"
        [states.p]
        over = ["t", "s"]
        initial = "1 - s/2"
        growth = "(1 - s/2)/(1 + integral(p, s))"
        mortality = "0.1 + u"
        birth = 0.6
    """,
    "plane": """
        axes.t = { end = 1, steps = 2 }
        axes.x = { kind = "space", end = 1, steps = 3 }
        axes.y = { kind = "space", end = 1, steps = 2 }
        controls.u = { over = ["t", "x"], lower = 0 }
        objective.maximize = "integral(u*n - u^2, t, x, y)"
        [states.n]
        over = ["t", "x", "y"]
        initial = "1 + x*y"
        diffusion = 0.1
        velocity = { x = 0.1, y = 0 }
        mortality = "u"
        left.y = { flux = 0.1 }
    """,
    "kernel": """
        axes.t = { discrete = true, steps = 2 }
        axes.x = { kind = "space", end = 1, steps = 4 }
        axes.y = { like = "x" }
        controls.u = { over = ["t", "x"], lower = 0, upper = 1 }
        objective.minimize = "sum(integral(N + u^2, x), t)"
        [states.N]
        over = ["t", "x"]
        initial = "1 - x"
        next = "integral(exp(-(x - y)^2)*at((1 - u)*N, x=y), y)"
    """,
    "delay": """
        axes.t = { end = 2, steps = 6 }
        states.x = { initial = 1, history = 1, rate = "x(t - 0.5)*u(t - 1)" }
        controls.u = { history = 0 }
        objective.minimize = "integral(x^2 + u^2, t)"
    """,
    "moments": """
        axes = { t = { end = 1, steps = 5 }, k = { kind = "moments", times = [0.3, 0.8] } }
        states.x = { initial = 5, lower = 4, rate = "x*(1 - x/10)", after = "(1 - E)*x" }
        controls.E = { over = ["k"], lower = 0, upper = 0.9 }
        outputs.half = "x/2"
        objective.maximize = "sum(E*x - E^2, k)"
    """,
    "fit": """
        axes = { t = { end = 1, steps = 4 }, k = { kind = "moments", times = [0.3, 0.5, 1] } }
        tables.y = { values = [1.3, 1.7, 2.7] }
        states.x = { initial = 1, rate = "r*x" }
        controls.r = { over = [], guess = 0.5 }
        objective.minimize = "sum((x - y(k))^2, k)"
    """,
    "cycle": """
        axes.t = { end = 1, steps = 8, periodic = true }
        states.x = { guess = 0.7, rate = "(1 + sin(2*pi*t)/2)*x*(1 - x) - u*x" }
        controls.u = { lower = 0, upper = 0.8 }
        objective.maximize = "integral(u*x - u^2, t)"
    """,
    "steady": """
        states.x = { rate = "x*(1 - x) - u*x" }
        controls.u = { lower = 0, upper = 0.8 }
        objective.maximize = "u*x - u^2"
    """,
    "steady-space": """
        axes.x = { kind = "space", end = 1, steps = 4 }
        states.n = { over = ["x"], diffusion = 0.1, rate = "n*(1 + x - n - u)" }
        controls.u = { over = ["x"], lower = 0, upper = 0.8 }
        objective.maximize = "integral(u*n - u^2, x)"
    """,
    "free-time": """
        axes.t = { end = "T", steps = 4 }
        states.x = { initial = 2, rate = "-u" }
        controls = { u = {}, T = { over = [], guess = 4 } }
        objective.minimize = "integral(1 + u^2/2, t) + 5*x(T)^2"
        characterization.T = "1 + u^2/2 - costate_x*u == 0"
    """,
    "uneven": """
        axes.t = { nodes = [0, 0.1, 0.3, 0.6, 1] }
        tables.price = { file = "prices.csv", index = "date", column = "price" }
        states.x = { initial = 1, rate = "-u" }
        controls.u = {}
        objective.maximize = "integral(price(t)*u - u^2 + x, t)"
    """,
    "singular": """
        axes.t = { end = 10, steps = 20 }
        states.x = { initial = 70, rate = "0.71*x*(1 - x/80.5) - 20*u" }
        controls.u = { lower = 0, upper = 1 }
        objective.maximize = "integral(20*u*(1 - 17.5/x), t)"
    """,
    "wells": """
        axes.t = { end = 1, steps = 4 }
        states.x = { initial = 0, rate = "u" }
        controls.u = { over = [], lower = -2, upper = 2, guess = 1 }
        objective.minimize = "(u^2 - 1)^2 + final(x)/4"
    """,
    "measures": """
        axes.t = { end = 1, steps = 4 }
        parameters.c = 1
        states.x = { initial = 10, rate = "-(u + 2*v)" }
        controls = { u = { lower = 0 }, v = { lower = 0, off = 0 } }
        outputs.money = "integral(12*u^2 + 24*v^2, t)"
        outputs.cases = "integral(x, t)"
        outputs.so_far = "integral_below(x, t)"
        outputs.undefined = "log(-final(x))"
        objective.minimize = "cases + c*integral(u^2 + v^2, t)"
    """,
}
PROBLEMS |= {name: tomllib.loads(text) for name, text in TEXTS.items()}
TABLES = {
    "weights.csv": "age,kg\n1,0.2\n2,1\n3+,2.5\n",
    "stages.csv": ",young,old\nyoung,0,3\nold,0.6,0.8\n",
    "prices.csv": "date,price\n2020-03-01,1\n2020-03-02,2\n",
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
check groups.toml --out groups
sweep groups.toml --out groups-sweep
simulate groups.toml --control u=0.1*g --out groups-simulated
solve groups.toml --option max_iter=1 --out groups-failure
solve stages.toml --out stages
equilibria stages.toml --control u=0.1 --out groups-equilibria
check size.toml --no-sweep --out size
solve plane.toml --out plane
solve kernel.toml --out kernel
check delay.toml --out delay
check moments.toml --out moments
sweep moments.toml --out moments-sweep
solve fit.toml --out fit
check cycle.toml --out cycle
check steady.toml --out steady
solve steady-space.toml --out steady-space
check free-time.toml --out free-time
sweep free-time.toml --out free-time-sweep
solve uneven.toml --out uneven
check singular.toml --out singular
check singular.toml --accuracy 1e-4 --no-sweep --out adapted
solve free-time.toml --accuracy 1e-6 --out adapted-free-time
solve age.toml --accuracy 1e-3 --out adapted-age
solve wells.toml --starts 4 --seed 1 --out starts
solve measures.toml --out outputs
sensitivities measures.toml --out outputs-sensitivities
scan measures.toml --vary c=1,2 --out outputs-scan
refine singular.toml --tol 1e-5 --out refine-adapted
compare measures.toml --cost money --burden cases --out compare
solve ode.toml --option max_wall_time=1e-9 --out out-of-time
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
    for name, text in TABLES.items():
        Path(name).write_text(text, encoding="utf-8")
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
    target = Path(__file__).resolve().parent / [*sys.argv, transcribe.__version__][1]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_folders()
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("*.toml", *TABLES))
        os.chdir(target)
