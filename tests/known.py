"""Problems whose optimum is known from elsewhere, and small ones for everyday use."""

from functools import cache
from math import log, tanh

from helpers import ROOT

import transcribe
from transcribe import Problem


def ode(end, steps, states, controls, **rest):
    return Problem(
        axes={"t": {"end": end, "steps": steps}}, states=states, controls=controls, **rest
    )


UNIT = {"lower": 0, "upper": 1}
TEXTBOOK = {
    "linear-quadratic": ode(
        1, 50, {"x": {"initial": 0, "rate": "u"}}, {"u": {}},
        objective={"maximize": "integral(x - u^2/2, t)"},
    ),
    "long-horizon": ode(
        5, 200, {"x": {"initial": 1, "rate": "u"}}, {"u": {}},
        objective={"minimize": "integral(x^2 + u^2, t)/2"},
    ),
    "clark-fishery": ode(
        10, 200, {"x": {"initial": 70, "rate": "0.71*x*(1 - x/80.5) - 20*u", "lower": 1}},
        {"u": UNIT},
        objective={"maximize": "integral(20*u*(1 - 17.5/x), t)"},
    ),
    "lotka-volterra-fishing": transcribe.load(ROOT / "benchmarks/lotka-volterra-fishing.toml"),
    "bryson-denham": ode(
        1, 200,
        {
            "x": {"initial": 0, "final": 0, "rate": "v"},
            "v": {"initial": 1, "final": -1, "rate": "u"},
        },
        {"u": {}},
        constraints={"wall": "x <= 0.1"},
        objective={"minimize": "integral(u^2/2, t)"},
    ),
    "square-root-harvest": Problem(
        axes={"t": {"discrete": True, "steps": 20}},
        states={"x": {"initial": 100, "final": 100, "next": "1.1*x - u"}},
        controls={"u": {"lower": 0}},
        objective={"maximize": "sum(sqrt(u), t)"},
    ),
    "boundary-heating": Problem(
        axes={"t": {"end": 1.58, "steps": 150}, "x": {"kind": "space", "end": 1, "steps": 60}},
        states={
            "y": {"over": ["t", "x"], "initial": 0, "diffusion": 1, "right": {"slope": "u - y"}}
        },
        controls={"u": {"lower": -1, "upper": 1}},
        objective={"minimize": "final(integral((y - (1 - x^2)/2)^2, x))/2 + integral(u^2, t)/2000"},
    ),
}  # fmt: skip

# name: (the optimum of the problem itself, the relative error allowed on its grid)
OPTIMA = {
    "linear-quadratic": (1 / 6, 2e-4),
    "long-horizon": (tanh(5) / 2, 2e-4),
    "clark-fishery": (106.90600, 1e-4),  # Clark's closed form
    "lotka-volterra-fishing": (1.34408, 1e-4),  # mintOC
    "bryson-denham": (40 / 9, 1e-3),
    "square-root-harvest": ((100 * (1.1**20 - 1) ** 2 / (1.1**19 * 0.1)) ** 0.5, 1e-6),
    "boundary-heating": (0.00065356, 1e-2),  # Mittelmann's example 5.2-I
    "crowded-harvest": (4 * log(4 / 3) + (4 - log(4.5)) / 4, 2e-3),
    "crowded-harvest-reduced": (4 * log(4 / 3) + (4 - log(4.5)) / 4, 1e-4),
    # These four come from programs that share no code with this one.
    "stage-structured-map": (2.0514987, 1e-6),
    "planting-and-harvest": (2.61481, 1e-2),
    "prey-predator": (0.446020, 2e-3),
    "hierarchy-benefit": (219.2174, 2e-3),
}


def case(name):
    return TEXTBOOK.get(name) or transcribe.load(name)


@cache
def solved(name):
    return transcribe.solve(case(name))


# Smooth, with an interior control. `x0` shifts the initial state evenly.
LOGISTIC = ode(
    2, 20, {"x": {"initial": "x0", "rate": "r*x*(1 - x) - u*x"}}, {"u": {"lower": 0, "upper": 5}},
    parameters={"x0": 0.6, "r": 1.2},
    objective={"maximize": "integral(exp(-0.1*t)*(u*x - u^2/2), t) + final(0.2*x)"},
)  # fmt: skip
RICKER = Problem(
    axes={"t": {"discrete": True, "steps": 12}},
    parameters={"x0": 0.6, "r": 1.2},
    states={"x": {"initial": "x0", "next": "x*exp(r*(1 - x) - u)"}},
    controls={"u": {"lower": 0}},
    objective={"maximize": "sum(0.9^t*(u*x - u^2/2), t) + final(0.2*x)"},
)
AGED = Problem(
    axes={"t": {"end": 1, "steps": 10}, "a": {"kind": "age", "end": 1, "steps": 10}},
    parameters={"x0": 0.6, "r": 1.2},
    states={
        "x": {
            "over": ["t", "a"],
            "initial": "x0 + 0.2*cos(a)",
            "mortality": "0.2*a + 0.3*integral(x, a) + 0.2*integral_above(x, a) + u",
            "birth": "integral(r*x, a)",
        }
    },
    controls={"u": {"lower": 0}},
    objective={"maximize": "integral(integral((1 - a)*u*x, a) - u^2/2, t)"},
)
SPREADING = Problem(
    axes={"t": {"end": 1, "steps": 10}, "s": {"kind": "space", "end": 1, "steps": 8}},
    parameters={"x0": 0.6, "r": 1.2},
    states={
        "x": {
            "over": ["t", "s"],
            "initial": "x0 + 0.2*cos(pi*s)",
            "diffusion": 0.1,
            "rate": "r*x*(1 - x) - u*x",
            "right": {"slope": "-t*x^2"},
        }
    },
    controls={"u": {"over": ["t", "s"], "lower": 0}},
    objective={"maximize": "integral(u*x - u^2/2, t, s)"},
)
SETTLED = Problem(
    axes={"a": {"kind": "age", "end": 1, "steps": 10}},
    parameters={"r": 1, "x0": 0.6},
    states={"x": {"over": ["a"], "mortality": "integral(x, a) + u", "rate": "x0", "birth": "r"}},
    controls={"u": {"over": ["a"], "lower": 0}},
    objective={"maximize": "integral(u*x - u^2/2, a)"},
)
SMALL = {
    "steady": SETTLED,
    "difference": RICKER,
    **dict.fromkeys(["hermite-simpson", "radau", "backward-euler"], LOGISTIC),
    **dict.fromkeys(["characteristics", "upwind", "central"], AGED),
    "tr-bdf2": SPREADING,
}
