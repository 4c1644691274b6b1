"""Peer (c): plain Radau collocation in CasADi, for any problem of `problem_set`.

    python benchmarks/peer_collocation.py PROBLEM.toml

It is what a user would write first: IPOPT's default options, no scaling, no simulation and no
second try. It reads the problem itself, and shares no code with transcribe.
"""

import ast
import operator
import re
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

DEGREE = 3
QUIET = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes"}}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
FUNCTIONS |= {"abs": ca.fabs, "min": ca.fmin, "max": ca.fmax}


class Formulas:
    """Turns formulas into CasADi expressions. Each `integral` becomes a symbol in `integrals`."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.names = names
        self.integrals: list[ca.SX] = []
        self.integrands: list[ca.SX] = []

    def __call__(self, formula: str | float | ca.SX) -> ca.SX:
        if not isinstance(formula, str):
            return ca.SX(formula)
        return self._value(ast.parse(formula.strip().replace("^", "**"), mode="eval").body)

    def number(self, formula: str | float) -> float:
        return float(ca.evalf(self(formula)))

    def _value(self, node: ast.expr) -> ca.SX:
        match node:
            case ast.Constant(int(value) | float(value)):
                return ca.SX(value)
            case ast.Name(name) if name in self.names:
                return self(self.names[name])
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](self._value(left), self._value(right))
            case ast.Call(ast.Name("final"), [inner], []):
                return self._value(inner)  # `Model.at_end` is given the final states
            case ast.Call(ast.Name("integral"), [inner, ast.Name("t")], []):
                self.integrands.append(self._value(inner))
                self.integrals.append(ca.SX.sym("integral"))
                return self.integrals[-1]
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                return FUNCTIONS[name](*map(self._value, arguments))
        raise ValueError(f"cannot read {ast.unparse(node)}")


@dataclass(frozen=True)
class Variables:
    names: list[str]
    lower: np.ndarray
    upper: np.ndarray
    guess: np.ndarray


@dataclass(frozen=True)
class Constraints:
    """lower <= left - right <= upper, where `sides` gives left and right."""

    names: list[str]
    sides: ca.Function
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Model:
    """States x, controls u over time, controls p that are one number, and integrals q."""

    times: np.ndarray
    x: Variables
    u: Variables
    p: Variables
    initial: ca.Function  # of p
    final: dict[int, float]  # by the state's index
    rates: ca.Function  # of x and of q, given (t, x, u, p)
    on_path: Constraints  # of (t, x, u, p)
    at_end: Constraints  # of (t, x, q, p)
    objective: ca.Function  # of (t, x, q, p) at the end
    sense: int  # 1 to minimise, -1 to maximise


@dataclass(frozen=True)
class Answer:
    status: str
    claimed: bool  # the solver says that it is optimal
    objective: float
    controls: dict[str, np.ndarray]  # one value a step, or one number
    iterations: int = 0
    start: str = ""
    warned: bool = False  # of its accuracy


def read(problem: dict[str, Any]) -> Model:
    states, controls = problem["states"], problem["controls"]
    fixed = {name: entry for name, entry in controls.items() if entry.get("over") == []}
    timed = {name: entry for name, entry in controls.items() if name not in fixed}
    symbols = {name: ca.SX.sym(name) for name in ("t", *states, *controls)}
    known = problem.get("parameters", {}) | problem.get("definitions", {})
    formula = Formulas({"pi": np.pi} | known | symbols)

    def column(entries: Any) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *map(formula, entries))

    def variables(entries: dict[str, Any]) -> Variables:
        lower, upper, guess = (
            np.array([formula.number(entry.get(key, default)) for entry in entries.values()])
            for key, default in (("lower", -np.inf), ("upper", np.inf), ("guess", 0))
        )
        return Variables(list(entries), lower, upper, np.clip(guess, lower, upper))

    t, x, u, p = symbols["t"], column(states), column(timed), column(fixed)
    ((sense, goal),) = problem["objective"].items()
    objective = formula(goal)
    path, end = {}, {}
    for name, text in problem.get("constraints", {}).items():
        left, sign, right = re.split("(<=|>=|==)", text)
        kind = end if re.search(r"\b(final|integral)\(", text) else path
        kind[name] = (formula(left), sign, formula(right))
    q = column(formula.integrals)

    def constraints(rows: dict[str, Any], arguments: list[ca.SX]) -> Constraints:
        lefts, signs, rights = ([row[k] for row in rows.values()] for k in range(3))
        return Constraints(
            list(rows),
            ca.Function("sides", arguments, [column(lefts), column(rights)]),
            np.array([-np.inf if sign == "<=" else 0.0 for sign in signs]),
            np.array([np.inf if sign == ">=" else 0.0 for sign in signs]),
        )

    time, entries = problem["axes"]["t"], list(states.values())
    rates = [column(entry["rate"] for entry in entries), column(formula.integrands)]
    return Model(
        np.linspace(0, formula.number(time["end"]), time["steps"] + 1),
        *map(variables, (states, timed, fixed)),
        ca.Function("initial", [p], [column(entry["initial"] for entry in entries)]),
        {k: formula.number(entry["final"]) for k, entry in enumerate(entries) if "final" in entry},
        ca.Function("rates", [t, x, u, p], rates),
        constraints(path, [t, x, u, p]),
        constraints(end, [t, x, q, p]),
        ca.Function("objective", [t, x, q, p], [objective]),
        {"minimize": 1, "maximize": -1}[sense],
    )


def solve(problem: dict[str, Any]) -> Answer:
    model = read(problem)
    steps, step, end = len(model.times) - 1, model.times[1], model.times[-1]
    nodes = ca.collocation_points(DEGREE, "radau")
    slopes, _, weights = ca.collocation_coeff(nodes)
    times = (model.times[:-1, None] + step * np.array(nodes)).reshape(1, -1)
    points = times.size

    # The last Radau point is the end of its step, so it is the next step's start.
    x = ca.SX.sym("x", len(model.x.names), points)
    u, p = ca.SX.sym("u", len(model.u.names), steps), ca.SX.sym("p", len(model.p.names))
    along = (times, x, u[:, np.repeat(range(steps), DEGREE).tolist()], p)
    rates, integrands = model.rates.map(points)(*along)
    whole = ca.horzcat(model.initial(p), x)
    changes = [whole[:, k : k + DEGREE + 1] @ slopes for k in range(0, points, DEGREE)]
    last = (end, x[:, -1], step * integrands @ ca.repmat(weights, steps), p)
    on_path, at_end = model.on_path, model.at_end
    rows = [
        (ca.horzcat(*changes) - step * rates, 0, 0),
        (operator.sub(*on_path.sides.map(points)(*along)), on_path.lower, on_path.upper),
        (operator.sub(*at_end.sides(*last)), at_end.lower, at_end.upper),
        *((x[k, -1], value, value) for k, value in model.final.items()),
    ]
    unknowns = [(x, model.x), (u, model.u), (p, model.p)]

    def spread(blocks: Any) -> np.ndarray:
        """One value a row of each block, repeated for each of its columns."""
        return np.concatenate([np.resize(values, block.numel()) for block, values in blocks])

    first = model.initial(model.p.guess).full().ravel()
    target = np.array([model.final.get(k, value) for k, value in enumerate(first)])
    line = first + times.T / end * (target - first)
    nlp = {
        "x": ca.veccat(x, u, p),
        "f": model.sense * model.objective(*last),
        "g": ca.veccat(*(block for block, _, _ in rows)),
    }
    solver = ca.nlpsol("solver", "ipopt", nlp, QUIET)
    found = solver(
        x0=spread([(x, line), (u, model.u.guess), (p, model.p.guess)]),
        lbx=spread((block, limits.lower) for block, limits in unknowns),
        ubx=spread((block, limits.upper) for block, limits in unknowns),
        lbg=spread((block, lower) for block, lower, _ in rows),
        ubg=spread((block, upper) for block, _, upper in rows),
    )
    timed, fixed = np.split(found["x"].full().ravel()[x.numel() :], [u.numel()])
    values = [*timed.reshape(steps, -1).T, *fixed]
    stats = solver.stats()
    return Answer(
        stats["return_status"],
        stats["success"],
        model.sense * float(found["f"]),
        dict(zip(model.u.names + model.p.names, values, strict=True)),
        stats["iter_count"],
        "line",
    )


if __name__ == "__main__":
    answer = solve(tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
    if not answer.claimed:
        sys.exit(answer.status)
    print("objective", answer.objective)
