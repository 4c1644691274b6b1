"""Pictures of whatever results a folder holds."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from transcribe import deadline
from transcribe.checking import saved_check
from transcribe.checking.findings import CrossCheck
from transcribe.errors import InputError
from transcribe.report import plots
from transcribe.solution import saving
from transcribe.solution.result import Result
from transcribe.solution.saved_sweep import read_history
from transcribe.solution.snapshot import Snapshot
from transcribe.solution.views import publish_views
from transcribe.studies import saved_scan
from transcribe.studies.refinement import read_refinement

Pictures = Iterator[tuple[str, bytes]]  # each name with its PNG


def solution_pictures(solution: Result, check: CrossCheck | None) -> Pictures:
    if solution.success:
        yield "solution", plots.as_png(plots.solution_figure, solution)
    if check:
        yield "check", plots.as_png(plots.check_figure, check)


def _of_solution(saved: Snapshot) -> Pictures:
    return solution_pictures(*saved_check.read_checked(saved))


def _of_sweep(saved: Snapshot) -> Pictures:
    yield "sweep", plots.as_png(plots.sweep_figure, read_history(saved))


def _of_scan(saved: Snapshot) -> Pictures:
    yield "scan", plots.as_png(plots.scan_figure, saved_scan.read_scan(saved))


def _of_refinement(saved: Snapshot) -> Pictures:
    yield "refine", plots.as_png(plots.refinement_figure, read_refinement(saved))


# Each kind of result, the files that it is read from, and its pictures.
_KINDS: dict[str, tuple[Sequence[str], Callable[[Snapshot], Pictures]]] = {
    saving.KIND: (saved_check.FILES, _of_solution),
    "sweep": (["sweep.json"], _of_sweep),
    "scan": (saved_scan.FILES, _of_scan),
    "refinement": (["refine.json"], _of_refinement),
}


@deadline.phase("drawing")
def _files(kind: str, saved: Snapshot) -> dict[str, bytes]:
    (head, *_), pictures = _KINDS[kind]
    return {f"{name}.png": png for name, png in pictures(saved)} if head in saved else {}


def write_pictures(folder: Path) -> list[Path]:
    """Each goes when the result that it shows is replaced."""
    written = []
    for kind, (sources, _) in _KINDS.items():
        written += publish_views(folder, kind, sources, partial(_files, kind))
    if not written:
        raise InputError(
            str(folder), "there is no result here to draw. Give a command's --out folder."
        )
    return written
