"""solve and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from transcribe import deadline
from transcribe.cli import display
from transcribe.cli import options as opt

if TYPE_CHECKING:
    from transcribe.problem.statement import Statement
    from transcribe.solution.result import Result
    from transcribe.studies.multistart.plan import Plan


def solve(
    problem: opt.ProblemName,
    out: opt.Out = None,
    set_: opt.Set = None,
    steps: opt.Steps = None,
    scheme: opt.Scheme = None,
    quadrature: opt.Quadrature = None,
    solver: opt.Solver = None,
    start: opt.Start = None,
    option: opt.Option = None,
    accuracy: opt.Accuracy = None,
    starts: opt.Starts = "1",
    seed: opt.Seed = "0",
    jobs: opt.Jobs = "1",
) -> None:
    """Find the optimal control, its states and their costates."""
    plan, stated = opt.plan(starts, seed, jobs), opt.load_problem(problem, set_, steps)
    solution = solved(stated, out, scheme, quadrature, solver, start, option, accuracy, plan)
    conclude(solution, out, plan.starts)


def solved(
    problem: "Statement",
    out: Path | None,
    scheme: str | None,
    quadrature: str | None,
    solver: str | None,
    start: str | None,
    option: list[str] | None,
    accuracy: str | None,
    plan: "Plan | None" = None,
) -> "Result":
    target = opt.accuracy(accuracy)
    require_room(problem, out, *(f"costate_{name}" for name in problem.states))
    try:
        with display.live("building the model") as show, deadline.phase("setting up the solve"):
            deadline.check()
            from transcribe.studies.multistart.procedure import solve

            return solve(
                problem,
                target,
                plan,
                lambda done, total: show(f"{done} of {total} starts are done"),
                scheme=scheme,
                quadrature=quadrature,
                solver=solver,
                start=start,
                options=opt.pairs(option, "--option"),
                progress=display.iterations(show),
            )
    except KeyboardInterrupt as stop:
        if best := getattr(stop, "solution", None):  # of the starts so far
            _show(best, out)
        if best and out:
            display.complain("Interrupted. The best optimum so far was saved.")
        else:
            display.complain("Interrupted. Nothing was saved.")
        raise typer.Exit(display.INTERRUPTED) from None


def simulate(
    problem: opt.ProblemName,
    control: opt.Control = None,
    out: opt.Out = None,
    set_: opt.Set = None,
    steps: opt.Steps = None,
    scheme: opt.Scheme = None,
    quadrature: opt.Quadrature = None,
) -> None:
    """Find the states and the objective under a given policy."""
    from transcribe.direct.simulation import simulate

    stated = opt.load_problem(problem, set_, steps)
    require_room(stated, out)
    with display.live("simulating"):
        policy = opt.pairs(control, "--control")
        solution = simulate(stated, policy, scheme=scheme, quadrature=quadrature)
    conclude(solution, out)


def require_room(problem: "Statement", out: Path | None, *results: str) -> None:
    """Refuse a bad folder before the work rather than after it."""
    from transcribe.solution import saving

    if out:
        saving.require_room(out, problem, [*problem.unknowns, *results])


def _show(solution: "Result", out: Path | None) -> None:
    from transcribe.solution.saving import save

    display.summarise(solution, save(solution, out) if out else None)


def conclude(solution: "Result", out: Path | None, starts: int = 1) -> None:
    _show(solution, out)
    out_of_time = solution.start.get("tried", starts) < starts
    if not solution.success or solution.falls_short or out_of_time:
        raise typer.Exit(1)
