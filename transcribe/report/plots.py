"""A figure for each kind of result."""

import io
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from transcribe.errors import InputError, SolveError
from transcribe.problem.statement import Statement
from transcribe.report.comparisons import against_adjoint, sampled_adjoint
from transcribe.report.moments import arcs_as_bars, timing_axis
from transcribe.report.panels import draw, numbers, panels, shade, style, views
from transcribe.report.sheets import Sheet
from transcribe.report.views import View, has_sheets, view_of
from transcribe.solution.field import Field
from transcribe.solution.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from transcribe.checking.findings import CrossCheck

Drawing = Callable[[Figure, Any], None]
_MOST_PANELS = 36


def shown(drawing: Drawing, subject: Any) -> Figure:
    """A figure that pyplot manages, so that a notebook or `pyplot.show()` displays it."""
    from matplotlib import pyplot

    with style():
        drawing(figure := pyplot.figure(), subject)
    return figure


def as_png(drawing: Drawing, subject: Any, dpi: int = 110) -> bytes:
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing(figure := Figure(), subject)
        figure.savefig(content := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
    return content.getvalue()


def arcs_of(solution: Result) -> dict[str, list[dict[str, Any]]]:
    from transcribe.arcs import Arcs
    from transcribe.indirect import NotApplicable
    from transcribe.indirect.derivation.system import derive

    try:
        conditions = derive(solution.problem).controls if solution.status == "optimal" else {}
    except NotApplicable:
        return {}
    return {name: Arcs(solution, name, each.linear).listed() for name, each in conditions.items()}


def _drawn_arcs(
    arcs: Mapping[str, list[dict[str, Any]]], problem: Statement
) -> dict[str, list[dict[str, Any]]]:
    found = dict(arcs)
    for name, listed in arcs.items():
        if moments := timing_axis(problem, problem.controls[name].over):
            found[name] = arcs_as_bars(listed, problem, moments)
    return found


def _plain_views(name: str, field: Field, problem: Statement) -> list[View]:
    whole = view_of(name, field, problem)
    return [
        replace(whole, name=title, field=part, pulsed=whole.pulsed and "t" in part.coordinates)
        for title, part in views(name, whole.field)
    ]


def _spelled(name: str) -> str:
    return name.replace("costate_", "costate of ")


def solution_figure(figure: Figure, solution: Result) -> None:
    problem = solution.problem
    if not solution.success:
        raise SolveError(f"There is nothing to plot, since the run ended as {solution.status}.")
    names = [*problem.controls, *problem.states, *(f"costate_{name}" for name in problem.states)]
    fields = {n: solution.across_jumps(n) for n in names if n in solution.fields}
    varying = {name: field for name, field in fields.items() if field.coordinates}
    single = {name: float(field.values) for name, field in fields.items() if name not in varying}
    if not varying:
        _single_numbers(figure, problem, single)
        return _headed(figure, problem, {})
    arcs = _drawn_arcs(arcs_of(solution), problem)
    if has_sheets(problem):
        sheet = Sheet(problem)
        for name, field in varying.items():
            sheet.add(view_of(_spelled(name), field, problem), name, arcs.get(name, []))
        sheet.draw(figure)
    else:
        shown = [v for n, f in varying.items() for v in _plain_views(n, f, problem)][:_MOST_PANELS]
        for panel, view in zip(panels(figure, len(shown)), shown, strict=True):
            draw(panel, replace(view, name=_spelled(view.name)), problem)
            if view.name in arcs and view.field.values.ndim == 1:
                shade(panel, arcs[view.name], legend=True)
    _headed(figure, problem, single)


def _single_numbers(figure: Figure, problem: Statement, values: Mapping[str, float]) -> None:
    (panel,) = panels(figure, 1)
    kinds = (problem.controls, problem.states, [f"costate_{name}" for name in problem.states])
    numbers(panel, [{_spelled(n): values[n] for n in names if n in values} for names in kinds])
    panel.set_xlabel("value in the steady state")


def _headed(figure: Figure, problem: Statement, values: Mapping[str, float]) -> None:
    """With the title, and the results that are single numbers."""
    width, lines = int(11 * figure.get_figwidth()), [""]
    for name, value in values.items():
        told = f"{'final time ' * (name == problem.free_end)}{_spelled(name)} = {value:.6g}"
        if lines[-1] and len(lines[-1]) + len(told) > width:
            lines.append("")
        lines[-1] += ", " * bool(lines[-1]) + told
    title = textwrap.fill(textwrap.shorten(problem.title, 160), width)
    figure.suptitle("\n".join(filter(None, [title, *lines])), parse_math=False)


def check_figure(figure: Figure, check: "CrossCheck") -> None:
    problem, history = check.solution.problem, check.sweep.get("history")
    states = [name for name in problem.states if f"adjoint_{name}" in check.fields][:_MOST_PANELS]
    if has_sheets(problem):
        return _check_sheet(check, states).draw(figure)
    switching = {
        name: _plain_views(f"switching function of {name}", field, problem)[0]
        for name in problem.controls
        if (field := check.fields.get(f"switching_{name}")) and field.coordinates
    }
    free = iter(panels(figure, max(1, len(states) + len(switching) + bool(history))))
    for name in states:
        against_adjoint(next(free), check, name)
    arcs = _drawn_arcs(check.arcs, problem)
    for name, view in switching.items():
        draw(panel := next(free), view, problem, signed=True)
        if view.field.values.ndim == 1:
            panel.axhline(0, color="black", lw=0.5, ls="-")
            shade(panel, arcs[name], legend=True)
    if history:
        _distances(next(free), history)


def _check_sheet(check: "CrossCheck", states: list[str]) -> Sheet:
    problem = check.solution.problem
    sheet, arcs = Sheet(problem), _drawn_arcs(check.arcs, problem)
    sheet.singles += [partial(sampled_adjoint, check=check, state=name) for name in states]
    for name in problem.controls:
        if (field := check.fields.get(f"switching_{name}")) and field.coordinates:
            view = view_of(f"switching function of {name}", field, problem)
            sheet.add(view, name, arcs[name], signed=True)
    if history := check.sweep.get("history"):
        sheet.singles.append(partial(_distances, history=history))
    return sheet


def _distances(panel: Any, history: list[dict[str, float]]) -> None:
    panel.semilogy([max(row["distance"], 1e-16) for row in history], marker=".")
    panel.set(xlabel="iteration of the sweep", ylabel="distance from a fixed point")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def sweep_figure(figure: Figure, history: list[dict[str, float]]) -> None:
    left, right = panels(figure, 2)
    left.plot([row["objective"] for row in history], marker=".")
    left.set(xlabel="iteration of the sweep", ylabel="objective")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    _distances(right, history)


def scan_figure(figure: Figure, table: "pd.DataFrame") -> None:
    if "objective" not in table or not table.columns.get_loc("objective"):
        raise InputError("plot", "this is not the table of a scan. Give what scan returns.")
    (panel,) = panels(figure, 1)
    varied = list(table.columns[: table.columns.get_loc("objective")])
    along, *others = sorted(varied, key=lambda name: -table[name].nunique())
    table = table.sort_values(along)
    if len(others) == 1 and table[others[0]].nunique() > 7:
        grid = table.pivot(index=others[0], columns=along, values="objective")
        figure.colorbar(panel.pcolormesh(grid.columns, grid.index, grid), label="objective")
        panel.set(xlabel=along, ylabel=others[0])
        return
    for values, rows in table.groupby(others) if others else [((), table)]:
        told = ", ".join(f"{name} = {value:g}" for name, value in zip(others, values, strict=True))
        panel.plot(rows[along], rows["objective"], marker=".", label=told)
    if len(failed := table[table["status"] != "optimal"]):
        marks = {
            "color": "black",
            "ls": "",
            "marker": "x",
            "transform": panel.get_xaxis_transform(),
        }
        panel.plot(failed[along], np.full(len(failed), 0.03), label="no optimum", **marks)
    panel.set(xlabel=along, ylabel="objective")
    if 0 < len(panel.get_legend_handles_labels()[0]) <= 12:
        panel.legend()


def plot_scan(table: "pd.DataFrame") -> Figure:
    """The objective against the parameters that `scan` varied."""
    return shown(scan_figure, table)


def refinement_figure(figure: Figure, refinement: Mapping[str, Any]) -> None:
    (panel,) = panels(figure, 1)
    grids = [row for row in refinement["grids"] if row.get("grid") != "adapted"]
    keys = [key for key in grids[0] if key.startswith("steps_")]
    if not keys:
        objective = grids[0]["objective"]
        panel.set_title("no optimum" if objective is None else "no grid to refine")
        return numbers(panel, [] if objective is None else [{"objective": objective}])
    key = next((key for key in keys if grids[0][key] != grids[-1].get(key)), keys[0])
    steps, axis = [row[key] for row in grids], key.removeprefix("steps_")
    panel.semilogx(steps, [row["objective"] for row in grids], marker="o", label="solved")
    adapted = len(grids) < len(refinement["grids"])
    if (limit := refinement["objective" if adapted else "extrapolated"]) is not None:
        label = "on an adapted grid" if adapted else "extrapolated"
        panel.plot([steps[0], steps[-1]], [limit] * 2, label=label)
    panel.minorticks_off()
    panel.set(
        xlabel=f"steps of {'time' if axis == 't' else axis}",
        ylabel="objective",
        xticks=steps,
        xticklabels=steps,
    )
    panel.legend()
