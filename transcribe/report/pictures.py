"""Pictures of whatever results a folder holds."""

from collections.abc import Iterator
from pathlib import Path

from transcribe.analysis.findings import Check
from transcribe.analysis.saved_check import open_check
from transcribe.errors import InputError
from transcribe.report import plots
from transcribe.solution import saving
from transcribe.solution.folder import publish, recover
from transcribe.solution.solution import Solution


def solution_pictures(
    solution: Solution | None, check: Check | None
) -> Iterator[tuple[str, bytes]]:
    if solution and solution.success:
        yield "solution", plots.as_png(plots.solution_figure, solution)
    if check:
        yield "check", plots.as_png(plots.check_figure, check)


def pictures(folder: Path) -> Iterator[tuple[str, str, bytes]]:
    """(name, the kind of result that it shows, PNG)"""
    import pandas as pd

    recover(folder)
    solution = saving.open(folder) if (folder / "summary.json").exists() else None
    check = open_check(folder) if (folder / "check.json").exists() else None
    yield from ((name, "solution", png) for name, png in solution_pictures(solution, check))
    try:
        if (folder / "sweep.json").exists():
            history = saving.read_json(folder, "sweep.json", "sweep")["history"]
            yield "sweep", "sweep", plots.as_png(plots.sweep_figure, history)
        if (folder / "scan.json").exists():
            yield "scan", "scan", plots.as_png(plots.scan_figure, pd.read_csv(folder / "scan.csv"))
        if (folder / "refine.json").exists():
            refinement = saving.read_json(folder, "refine.json", "refinement")
            yield "refine", "refinement", plots.as_png(plots.refinement_figure, refinement)
    except (OSError, KeyError, TypeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(
            str(folder), f"a result is damaged ({error}). Run its command again."
        ) from None


def write_pictures(folder: Path) -> list[Path]:
    """Each goes when the result that it shows is replaced."""
    written = []
    for name, kind, content in pictures(folder):
        publish(folder, [(f"{name}.png", content)], kind, replace=False)
        written.append(folder / f"{name}.png")
    if not written:
        raise InputError(
            str(folder), "there is no result here to draw. Give a command's --out folder."
        )
    return written
