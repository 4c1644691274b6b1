"""Models with currents, delays, moments, cycles, steady states and a free final time."""

import tomllib
from functools import cache
from math import tanh

import pytest
from helpers import changed, finding_on

import transcribe


def stated(text):
    return transcribe.Problem(**tomllib.loads(text))


FOREST = stated("""
axes = { t = { end = 5, steps = 100 }, s = { kind = "size", end = 1, steps = 40 } }
definitions.E = "integral(s^2*p, s)"
controls.u = { over = ["t", "s"], lower = 0, upper = 2 }
objective.maximize = "integral(exp(-0.05*t)*(s^2*u*p - 0.05*u^2), t, s)"
[states.p]
over = ["t", "s"]
initial = "1 - s"
growth = "(1 - s)/(1 + E)"
mortality = "0.1 + u"
birth = 1
""")
RIVER = stated("""
axes = { t = { end = 5, steps = 100 }, x = { kind = "space", end = 10, steps = 200 } }
controls.q = { lower = 0, upper = 2 }
objective.minimize = "integral(exp(-x/2)*n, t, x) + integral(0.05*q^2, t)"
[states.n]
over = ["t", "x"]
initial = "exp(-(x - 5)^2)"
diffusion = 0.1
velocity = "q"
rate = "n*(1 - n)"
boundary = { value = 0 }
""")
RETARDED = stated("""
axes.t = { end = 3, steps = 120 }
states.x = { initial = 1, history = 1, rate = "x(t - 1)*u(t - 2)" }
controls.u = { history = 0 }
objective.minimize = "integral(x^2 + u^2, t)"
""")
SEASONS = stated("""
axes.t = { end = 1, steps = 100, periodic = true }
definitions = { r = "2 + 0.5*sin(2*pi*t)", K = "10 + 0.5*cos(2*pi*t)" }
states.x = { guess = 5, rate = "r*x*(1 - x/K) - E*x" }
controls.E = { lower = 0, upper = 5 }
objective.maximize = "integral(E*x, t)"
""")
PULSE = stated("""
axes = { t = { end = 1, steps = 40, periodic = true }, k = { kind = "moments", times = [0.5] } }
states.x = { guess = 5, rate = "x*(1 - x/10)", after = "(1 - E)*x" }
controls.E = { over = ["k"], lower = 0, upper = 0.95 }
objective.maximize = "sum(E*x, k)"
""")
RESERVE = stated("""
axes = { x = { kind = "space", end = 6, steps = 48 }, y = { kind = "space", end = 6, steps = 48 } }
controls.h = { over = ["x", "y"], lower = 0, upper = 1 }
objective.maximize = "integral(h*n - 0.1*h^2, x, y)"
[states.n]
over = ["x", "y"]
guess = 0.5
diffusion = 1
rate = "n*(1 - n) - h*n"
boundary = { value = 0 }
""")
TUMOUR = stated("""
axes.t = { end = "T", steps = 200 }
definitions.largest = "(5.83/0.00873)^1.5"
states.p = { initial = "largest/2", rate = "-0.084*p*log(p/q)" }
states.q = { initial = "largest/4", rate = "q*(5.83 - 0.00873*p^(2/3) - 0.15*u)" }
controls.u = { lower = 0, upper = 75 }
controls.T = { over = [], lower = 0.1, upper = 5, guess = 1 }
constraints.dose = "integral(u, t) <= 15"
objective.minimize = "final(p)"
""")

# name: (the problem, its optimum, the relative error allowed on its grid)
KNOWN = {
    "forest": (FOREST, 1.331, 1e-3),  # upwind volumes, extrapolated, by a program apart from ours
    "river": (RIVER, 0.6717, 1e-3),  # central differences, likewise
    "reserve": (RESERVE, 0.9551, 2e-3),  # the five-point stencil, likewise
    "retarded": (RETARDED, 2 + tanh(1), 2e-5),  # Göllmann, Kern and Maurer
    "seasons": (SEASONS, 5, 1e-7),  # Fan and Wang: x = K/2, and the yield is that of r K/4
    "pulse": (PULSE, 10 * tanh(1 / 4), 1e-7),
    "tumour": (TUMOUR, 7571.6716, 1e-5),  # Ledzewicz and Schättler's problem, by Betts
}


@cache
def solved(name):
    return transcribe.solve(KNOWN[name][0])


def agrees(problem, *, sweep=False, **options):
    """Solves and checks, and holds every part that applies to agree."""
    solution = transcribe.solve(problem, **options)
    check = transcribe.check(solution, sweep=sweep)
    assert check.agrees and check.gradient.agrees and (check.sweep.agrees or not sweep), str(check)
    return solution


def with_derived_conditions(problem):
    return changed(problem, **tomllib.loads(transcribe.adjoint(problem).toml()))


def verdict_on(problem, **adjoint):
    """That on one hand-derived adjoint, q."""
    solution = transcribe.solve(changed(problem, adjoint={"q": adjoint}))
    return finding_on(solution, "adjoints", "q")


def assert_first_costate_is_a_slope(problem, state, length=1):
    """The parameter x0 is added to the state's initial value, all along a domain of this length."""
    x0 = problem.parameters["x0"]
    below, above = (transcribe.solve(problem.replace({"x0": x0 + h})) for h in (-1e-3, 1e-3))
    first = transcribe.solve(problem)[f"costate_{state}"].isel(t=0)
    slope = (above.objective - below.objective) / 2e-3
    assert float(first.mean()) * length == pytest.approx(slope, rel=1e-5)
