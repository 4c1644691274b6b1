"""The HTML report, and summaries for notebooks. Templates escape everything but our own MathML."""

import base64
import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from transcribe import deadline
from transcribe.errors import InputError
from transcribe.printing.equations import Equations, statement
from transcribe.report.arc_table import arc_table
from transcribe.report.summary import facts
from transcribe.solution.result import Result
from transcribe.solution.saving import KIND
from transcribe.solution.snapshot import Snapshot
from transcribe.solution.views import publish_views

if TYPE_CHECKING:
    from transcribe.checking.findings import CrossCheck

_CAPTIONS = {
    "solution": (
        "Controls, states and costates. A costate is the value of one more unit of its state."
    ),
    "check": (
        "The solver's multipliers against the continuous adjoint, and the switching functions."
    ),
}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("transcribe.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _parts() -> Any:
    return _templates().get_template("parts.html").module


def solution_html(solution: Result) -> str:
    return str(_parts().titled_summary(solution, facts(solution)))


def check_html(check: "CrossCheck") -> str:
    return str(_parts().verdicts(check))


def _as_mathml(sections: Equations) -> list[tuple[str, list[Markup]]]:
    """The LaTeX holds only validated names and numbers, so no text of the user's is trusted."""
    from latex2mathml.converter import convert

    return [
        (
            heading,
            [
                Markup(convert(_spaced(left, right), xmlns="", display="block"))
                for left, right in lines
            ],
        )
        for heading, lines in sections
    ]


def _spaced(left: str, right: str) -> str:
    """Words need a space before them, which a relation brings with it."""
    return left + (r"\;" if right.startswith(r"\text") else " ") + right


def write_report(folder: str | os.PathLike[str], *, time_limit: float | None = None) -> Path:
    """Write report.html into a folder that holds a solution, and return its path."""
    from transcribe.checking.saved_check import FILES

    with deadline.limited(time_limit):
        (path,) = publish_views(Path(folder), KIND, FILES, lambda it: {"report.html": _page(it)})
    return path


@deadline.phase("drawing the report")
def _page(saved: Snapshot) -> str:
    from transcribe.checking.saved_check import read_checked
    from transcribe.indirect.derivation.printout import adjoint
    from transcribe.report.pictures import solution_pictures
    from transcribe.report.plots import arcs_of

    solution, check = read_checked(saved)
    try:
        conditions = adjoint(solution.problem).latex_sections()
    except InputError:
        conditions = []
    return (
        _templates()
        .get_template("report.html")
        .render(
            solution=solution,
            facts=facts(solution),
            check=check,
            arcs=arc_table(check.arcs if check else arcs_of(solution), solution.problem),
            statement=_as_mathml(statement(solution.problem)),
            conditions=_as_mathml(conditions),
            pictures={
                name: (_CAPTIONS[name], base64.b64encode(content).decode())
                for name, content in solution_pictures(solution, check)
            },
        )
    )
