"""Small problems that between them use every feature of the statement."""

from helpers import changed
from known import AGED, LOGISTIC, RICKER, SPREADING, ode

from transcribe import Problem

CLASSES = Problem(
    axes={"t": {"discrete": True, "steps": 15}, "a": {"kind": "class", "start": 1, "end": 4}},
    parameters={"x0": 1, "r": 1.2},
    definitions={"spawners": "sum(piecewise(a < 2, 0, a/4)*n, a)"},
    states={
        "n": {
            "over": ["t", "a"],
            "initial": "x0/a",
            "next": "n*exp(-0.2 - F*a/4)",
            "birth": "r*spawners/(1 + 0.5*spawners)",
            "plus_group": True,
        }
    },
    controls={"F": {"lower": 0, "upper": 2}},
    objective={
        "maximize": "sum(0.95^t*(sum(a*n*(1 - exp(-F*a/4)), a) - F^2), t) + final(sum(n, a))"
    },
)
EPIDEMIC = ode(
    60,
    60,
    {
        "S": {"initial": 9.99e5, "rate": "-0.4*S*I/(S + I + R) - u*S"},
        "I": {"initial": 1e3, "rate": "0.4*S*I/(S + I + R) - 0.1*I"},
        "R": {"initial": 0, "rate": "0.1*I + u*S"},
    },
    {"u": {"lower": 0, "upper": 0.05}},
    objective={"minimize": "integral(I + 1e7*u^2, t)"},
)
FINE = {"t": {"steps": 20}, "a": {"steps": 20}}


def aged(**changes):
    return changed(changed(AGED, axes=FINE), **changes)


def spreading(**changes):
    return changed(changed(SPREADING, axes={"t": {"steps": 20}, "s": {"steps": 16}}), **changes)


def steering(**state):
    return changed(
        spreading(states={"x": {"right": None}}),
        states={"x": {"rate": "r*x*(1 - x)"} | state},
        controls={"u": {"over": ["t"], "lower": None, "guess": 0.5}},
        objective={"maximize": "integral(integral(s*x, s) - u^2, t)"},
    )


ZOO = {
    "logistic": LOGISTIC,
    "ricker": changed(RICKER, objective={"maximize": "sum(0.9^t*(u*x - 2*u^2), t)"}),
    "epidemic": EPIDEMIC,
    "capped epidemic": changed(
        EPIDEMIC, states={"I": {"upper": 3e4}}, controls={"u": {"upper": 1}}
    ),
    "budget": changed(LOGISTIC, constraints={"budget": "integral(u*x, t) <= 0.3"}),
    "mixed constraint": changed(LOGISTIC, constraints={"quota": "u*x <= 0.2"}),
    "moving bound": changed(LOGISTIC, controls={"u": {"upper": "0.6*x"}}),
    "terminal floor": changed(LOGISTIC, constraints={"left": "final(x) >= 0.8"}),
    "halfway": changed(LOGISTIC, constraints={"then": "at(x, t=1) >= 0.75"}),
    "log of a total": changed(
        LOGISTIC, objective={"maximize": "log(1 + integral(u*x, t))*final(x) - integral(u^2, t)/9"}
    ),
    "memory": changed(LOGISTIC, states={"x": {"mortality": "0.3*integral_below(u*x, t)"}}),
    "chosen start": changed(
        LOGISTIC,
        states={"x": {"initial": "x0 + c"}},
        controls={"c": {"over": []}},
        objective={"maximize": "integral(u*x - u^2/2, t) - c^2"},
    ),
    "seasons": changed(LOGISTIC, states={"x": {"mortality": "piecewise(t < 0.73, 0.4, 0.1)"}}),
    "stiff": changed(
        LOGISTIC,
        states={"x": {"rate": "r*x*(1 - y) - u*x"}, "y": {"initial": 0.6, "rate": "300*(x - y)"}},
        solve={"scheme": "radau"},
    ),
    "bang-bang": ode(
        3.1,
        50,
        {"x": {"initial": 1, "rate": "u*x"}},
        {"u": {"lower": 0, "upper": 1}},
        objective={"maximize": "integral((1 - u)*x, t)"},
    ),
    "never harvest": changed(LOGISTIC, objective={"maximize": "integral(x - u, t)"}),
    "no cap, no harvest": changed(
        LOGISTIC,
        controls={"u": {"upper": None}},
        objective={"maximize": "integral(x - u - u^2, t)"},
    ),
    "floored map": changed(RICKER, states={"x": {"lower": 0.5}}),
    "classes": CLASSES,
    "classes with a floor": changed(CLASSES, constraints={"floor": "spawners >= 0.74"}),
    "classes harvested apart": changed(
        CLASSES,
        states={"n": {"plus_group": False}},
        controls={"F": {"over": ["t", "a"]}},
        objective={"maximize": "sum(a*n*F - F^2, t, a) + final(at(n, a=4))"},
    ),
    "aged": aged(),
    "upwind": changed(
        AGED, axes={"t": {"steps": 30}, "a": {"steps": 23}}, solve={"scheme": "upwind"}
    ),
    "central": aged(solve={"scheme": "central"}),
    "harvest by age": aged(
        controls={"u": {"over": ["t", "a"]}}, objective={"maximize": "integral(a*u*x - u^2, t, a)"}
    ),
    "fixed selectivity": aged(
        controls={"u": {"over": ["a"]}}, objective={"maximize": "integral(a*u*x - u^2, t, a)"}
    ),
    "the oldest": aged(objective={"maximize": "integral(at(x, a=1) + u - u^2, t)"}),
    "one age": aged(objective={"maximize": "integral(at(x, a=0.5)*u - u^2, t)"}),
    "with a resource": aged(
        states={
            "x": {"birth": "R*integral(r*x, a)"},
            "R": {"initial": 1, "rate": "1 - R - R*integral(a*x, a)"},
        }
    ),
    "spreading": spreading(),
    "reserve": spreading(controls={"u": {"over": ["s"]}}),
    "uneven diffusion": spreading(states={"x": {"diffusion": "0.1 + 0.1*s^2"}}),
    "crowded diffusion": spreading(states={"x": {"diffusion": "0.1*(1 + x)"}}),
    "Dirichlet control": steering(right={"value": "u"}),
    "Robin control": steering(left={"value": 0.8}, right={"slope": "u - x^2"}),
    "watched end": spreading(
        objective={"maximize": "integral(u*x - u^2, t, s) + integral(at(x, s=0), t)"}
    ),
    "age and space": changed(
        AGED,
        axes={"s": {"kind": "space", "end": 1, "steps": 6}},
        states={
            "x": {"over": ["t", "a", "s"], "diffusion": "0.02*(1 + a)", "left": {"slope": "x"}}
        },
        controls={"u": {"over": ["t", "s"]}},
        objective={"maximize": "integral(integral(a*u*x, a) - u^2/2, t, s)"},
    ),
}
