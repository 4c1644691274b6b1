"""check, adjoint and sweep."""

from pathlib import Path
from typing import Annotated

import typer

from transcribe import deadline
from transcribe.cli import display, solving
from transcribe.cli import options as opt
from transcribe.errors import InputError
from transcribe.solution.folder import require_free


def check(
    problem: opt.ProblemName,
    out: opt.Out = None,
    against: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A control computed elsewhere, to be judged too."),
    ] = None,
    no_sweep: Annotated[
        bool, typer.Option("--no-sweep", help="Skip the forward-backward sweep.")
    ] = False,
    no_other_starts: Annotated[
        bool, typer.Option("--no-other-starts", help="Skip the search for a better optimum.")
    ] = False,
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
    """Solve, then compare the multipliers, the adjoint, your conditions and the sweep."""
    from transcribe.checking.external_files import read_external
    from transcribe.checking.findings import arc_rows, as_line
    from transcribe.checking.procedure import Checking
    from transcribe.checking.saved_check import save_check

    plan, stated = opt.plan(starts, seed, jobs), opt.load_problem(problem, set_, steps)
    with deadline.phase("reading the files of --against"):
        read_external(stated, against or [])  # a bad file is refused before the solve
    if out:
        require_free(out, ["check.json"])
    settings = scheme, quadrature, solver, start, option, accuracy
    solution = solving.solved(stated, out, *settings, plan)
    solving.conclude(solution, out, plan.starts)  # so that nothing in the check can lose it
    display.say()
    with display.live("deriving the adjoint"):
        checking = Checking(solution, against or [], not no_sweep, not no_other_starts)
    width = max(len(part.label) for part in checking.parts)
    for part in checking.parts:
        with display.live("checking") as show:
            found = checking.run(part, show)
        display.say(as_line(part.label, found.verdict, found.message, width))
    result = checking.result()
    for row in arc_rows(result.arcs):
        display.say(as_line(*row, width))
    if out:
        save_check(result, out)
    if not result.agrees:
        causes = [
            f"{label}: {each.message.splitlines()[0]}"
            for label, each in result.findings()
            if each.agrees is False
        ]
        display.complain("\n".join([f"error: {result.conclusion}", *causes]))
        raise typer.Exit(1)
    display.say(result.conclusion)


def adjoint(
    problem: opt.ProblemName,
    latex: Annotated[bool, typer.Option("--latex", help="Print it as LaTeX.")] = False,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print tables to paste into the file.")
    ] = False,
    set_: opt.Set = None,
) -> None:
    """Print the derived optimality system. Each lambda is the marginal value of its state."""
    from transcribe.indirect.derivation.printout import adjoint

    if latex and toml:
        raise InputError("--latex and --toml", "these are two forms. Choose one.")
    with deadline.phase("deriving the adjoint"):
        system = adjoint(opt.load_problem(problem, set_, None))
        text = system.latex() if latex else system.toml() if toml else str(system)
    display.say(text)


def sweep(
    problem: opt.ProblemName,
    out: opt.Out = None,
    method: Annotated[
        str, typer.Option(help="accelerated, relaxed or conditional-gradient.")
    ] = "accelerated",
    conditions: Annotated[
        str, typer.Option(help="derived, or own for those in the file.")
    ] = "derived",
    relaxation: Annotated[float, typer.Option(help="The new control's share, when relaxed.")] = 0.5,
    tolerance: Annotated[
        float, typer.Option(help="The distance from a fixed point to reach.")
    ] = 1e-5,
    max_iterations: int = 200,
    set_: opt.Set = None,
    steps: opt.Steps = None,
) -> None:
    """Solve by the forward-backward sweep alone."""
    from transcribe.indirect.sweeping.sweeps import Settings, sweep
    from transcribe.solution.saved_sweep import save_sweep

    stated = opt.load_problem(problem, set_, steps)
    if out:
        require_free(out, ["sweep.json"])
    with display.live("sweeping") as show, deadline.phase("sweeping"):
        settings = Settings(method, conditions, relaxation, tolerance, max_iterations)
        found = sweep(stated, settings, display.iterations(show))
    rows = [("status", found.status), ("iterations", str(found.iterations))]
    rows += [("objective", f"{found.objective:.10g}")] if found.converged else []
    if out:
        rows.append(("saved in", str(save_sweep(found.as_dict(), stated, found.fields, out))))
    display.table(rows, "  ")
    if not found.converged:
        display.complain(f"error: {found.message}")
        raise typer.Exit(1)
