"""A figure for each kind of result."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from transcribe.errors import InputError, SolveError
from transcribe.report.group_panels import legend
from transcribe.report.panels import axis_label, draw, panels, shade, style, views
from transcribe.report.sheets import Sheet
from transcribe.report.views import View, has_sheets, label, spread_out
from transcribe.solution.field import Field
from transcribe.solution.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from transcribe.checking.findings import CrossCheck

Drawing = Callable[[Figure, Any], None]
_MOST_PANELS = 36
_MOST_COMPARED = 4  # lines of a costate, each under its own dots
_DOTS: dict[str, Any] = {"mfc": "none", "ms": 4, "ls": "", "marker": "o"}
_DOTS_A_LINE = 25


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


def solution_figure(figure: Figure, solution: Result) -> None:
    problem = solution.problem
    if not solution.success:
        raise SolveError(f"There is nothing to plot, since the run ended as {solution.status}.")
    names = [*problem.controls, *problem.states, *(f"costate_{name}" for name in problem.states)]
    fields = {n: solution.fields[n] for n in names if n in solution.fields}
    varying, arcs = {n: f for n, f in fields.items() if f.coordinates}, arcs_of(solution)
    if has_sheets(problem):
        sheet = Sheet(problem)
        for name, field in varying.items():
            sheet.add(
                View(name.replace("costate_", "costate of "), field), name, arcs.get(name, [])
            )
        sheet.draw(figure)
    else:
        shown = [view for n, f in varying.items() for view in views(n, f)][:_MOST_PANELS]
        for panel, (name, field) in zip(panels(figure, len(shown)), shown, strict=True):
            draw(panel, name.replace("costate_", "costate of "), field, problem)
            if name in arcs and field.values.ndim == 1:
                shade(panel, arcs[name], legend=True)
    numbers = [
        f"{name} = {field.values:.6g}" for name, field in fields.items() if not field.coordinates
    ]
    title = textwrap.fill(textwrap.shorten(problem.title, 160), int(11 * figure.get_figwidth()))
    figure.suptitle("\n".join(filter(None, [title, ", ".join(numbers)])), parse_math=False)


def check_figure(figure: Figure, check: "CrossCheck") -> None:
    problem, history = check.solution.problem, check.sweep.get("history")
    states = [name for name in problem.states if f"adjoint_{name}" in check.fields][:_MOST_PANELS]
    if has_sheets(problem):
        return _check_sheet(check, states).draw(figure)
    switching = [
        (name, *views(f"switching function of {name}", field)[0])
        for name in problem.controls
        if (field := check.fields.get(f"switching_{name}")) and field.coordinates
    ]
    free = iter(panels(figure, max(1, len(states) + len(switching) + bool(history))))
    for name in states:
        _against_adjoint(next(free), check, name)
    for name, title, field in switching:
        draw(panel := next(free), title, field, problem, signed=True)
        if field.values.ndim == 1:
            panel.axhline(0, color="black", lw=0.5, ls="-")
            shade(panel, check.arcs[name], legend=True)
    if history:
        _distances(next(free), history)


def _check_sheet(check: "CrossCheck", states: list[str]) -> Sheet:
    sheet = Sheet(check.solution.problem)
    sheet.singles += [partial(_sampled_adjoint, check=check, state=name) for name in states]
    for name in sheet.problem.controls:
        if (field := check.fields.get(f"switching_{name}")) and field.coordinates:
            view = View(f"switching function of {name}", field)
            sheet.add(view, name, check.arcs[name], signed=True)
    if history := check.sweep.get("history"):
        sheet.singles.append(partial(_distances, history=history))
    return sheet


def _sampled_adjoint(panel: Any, check: "CrossCheck", state: str) -> None:
    """A few groups, each at its own age and place. A mean could hide a difference."""
    problem = check.solution.problem
    direct, adjoint = check.solution.field(f"costate_{state}"), check.fields[f"adjoint_{state}"]
    times, over = direct.coordinates["t"], problem.states[state].without("t")
    groups = problem.of_kind(over, "group")
    counts = [problem.axes[name].count for name in groups]
    chosen = spread_out(math.prod(counts), _MOST_COMPARED)
    some = f", in {len(chosen)} of {math.prod(counts)} groups" * (len(chosen) < math.prod(counts))
    if len(over) > len(groups):
        chosen *= _MOST_COMPARED // len(chosen)
    every, lines = slice(None, None, max(1, len(times) // _DOTS_A_LINE)), {}
    for k, group in enumerate(chosen):
        point = {a: int((k + 0.5) / len(chosen) * len(direct.coordinates[a])) for a in over}
        point |= dict(zip(groups, map(int, np.unravel_index(group, counts)), strict=True))
        if (index := tuple(point.values())) in lines:
            continue
        where = ", ".join(label(problem.axes[a], direct.coordinates[a][point[a]]) for a in over)
        (line,) = panel.plot(times, adjoint.values.T[index[::-1]], label=where or "adjoint")
        panel.plot(
            times[every], direct.values.T[index[::-1]][every], color=line.get_color(), **_DOTS
        )
        lines[index] = line
    handles = [*lines.values(), Line2D([], [], color="black", **_DOTS)]
    legend(panel, handles, [*(line.get_label() for line in lines.values()), "multipliers"])
    panel.set(xlabel=axis_label(problem, "t"), ylabel=f"costate of {state}")
    panel.set_title(f"the adjoint as lines{some}")


def _against_adjoint(panel: Any, check: "CrossCheck", state: str) -> None:
    """Over more axes than time, a few lines of constant age or place."""
    problem = check.solution.problem
    direct = views(state, check.solution.field(f"costate_{state}"))[0][1]
    adjoint = views(state, check.fields[f"adjoint_{state}"])[0][1]
    times, *other = direct.coordinates.values()
    lines = np.unique(np.linspace(0, 0.8 * len(other[0]), 3).astype(int)) if other else [0]
    every = slice(None, None, max(1, len(times) // _DOTS_A_LINE))

    def column(field: Field, k: int) -> np.ndarray:
        return field.values.reshape(len(times), -1)[:, k]

    for k in lines:
        where = f", {list(direct.coordinates)[1]} = {other[0][k]:.3g}" if other else ""
        (line,) = panel.plot(times, column(adjoint, k), label=f"adjoint{where}")
        dots = {"color": line.get_color()} | _DOTS
        panel.plot(
            times[every],
            column(direct, k)[every],
            label="multipliers" * int(k == lines[-1]),
            **dots,
        )
    panel.set(xlabel=axis_label(problem, "t"), ylabel=f"costate of {state}")
    panel.legend()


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
    (panel,), grids = panels(figure, 1), refinement["grids"]
    refined = (k for k in grids[0] if k.startswith("steps_") and grids[0][k] != grids[-1].get(k))
    key = next(refined, "steps_t")
    steps, axis = [row[key] for row in grids], key.removeprefix("steps_")
    panel.semilogx(steps, [row["objective"] for row in grids], marker="o", label="solved")
    if (limit := refinement["extrapolated"]) is not None:
        panel.plot([steps[0], steps[-1]], [limit] * 2, label="extrapolated")
    panel.minorticks_off()
    panel.set(
        xlabel=f"steps of {'time' if axis == 't' else axis}",
        ylabel="objective",
        xticks=steps,
        xticklabels=steps,
    )
    panel.legend()
