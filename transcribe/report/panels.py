"""Single panels, in colours that colour-blind readers can tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from transcribe.problem.parts import Axis
from transcribe.problem.statement import Statement
from transcribe.report.moments import as_bars, bar_width, show_horizon
from transcribe.report.views import MOST_LINES, View, drawn_edges
from transcribe.solution.field import Field

# Okabe and Ito's palette. Lines differ in their dashes too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":", "-", "--", "-.")
SHADES = {
    "lower": ("#56B4E9", ""),
    "upper": ("#E69F00", ""),
    "singular": ("#999999", "//"),
    "constrained": ("#009E73", "xx"),
    "impulse": ("#CC79A7", ""),
}
LEVEL = 1e-5  # of its size: a field that varies by less is a constant
_NUMBER_HEIGHT = 0.25  # inches: a line of text, and a gap


@contextmanager
def style() -> Iterator[None]:
    settings: Any = {
        "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "axes.formatter.useoffset": False,
        "figure.constrained_layout.use": True,
        "font.size": 9,
        "image.cmap": "viridis",
        "legend.fontsize": "small",
        "text.usetex": False,
    }
    with mpl.rc_context(settings):
        yield


def panels(figure: Any, count: int) -> list[Any]:
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure.set_size_inches(max(5, 3.7 * columns), 2.8 * rows + 0.3)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def axis_label(problem: Statement, name: str) -> str:
    if name == "t" and problem.free_end:
        return f"time t, until {problem.free_end} = {problem.time.end:.4g}"
    return f"{problem.axes[name].kind} {name}"


def marker_of(axis: Axis, points: np.ndarray) -> str:
    return "." if axis.discrete and len(points) <= 40 else ""


def whole_ticks(panel: Any, *axes: Axis) -> None:
    """For the axis across the panel, and then that up it: no tick between discrete points."""
    for side, axis in zip((panel.xaxis, panel.yaxis), axes, strict=False):
        if axis.discrete:
            side.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def views(name: str, field: Field) -> list[tuple[str, Field]]:
    """The field itself, or for three axes its mean over space and one slice in time: the last,
    or for a costate the first."""
    if field.values.ndim < 3:
        return [(name, field)]
    (time, times), ages, (space, places) = field.coordinates.items()
    moment = 0 if name.startswith("costate_") else -1
    return [
        (
            f"{name}, mean over {space}",
            Field(dict([(time, times), ages]), field.values.mean(axis=2)),
        ),
        (
            f"{name} at t = {times[moment]:.4g}",
            Field(dict([ages, (space, places)]), field.values[moment]),
        ),
    ]


def draw(panel: Any, view: View, problem: Statement, *, signed: bool = False) -> None:
    """A line, stems, a line for each class, or a heat map."""
    field = view.field
    names, points = list(field.coordinates), list(field.coordinates.values())
    panel.set(xlabel=axis_label(problem, names[0]), ylabel=view.name)
    if len(names) == 1 and view.pulsed:
        stems(panel, problem, points[0], field.values[:, None])
    elif len(names) == 1:
        panel.plot(points[0], field.values, marker=marker_of(problem.axes[names[0]], points[0]))
        steady_limits(panel, field.values)
    elif problem.axes[names[1]].discrete and len(points[1]) <= MOST_LINES and not view.pulsed:
        panel.plot(points[0], field.values, label=[f"{names[1]} = {k:g}" for k in points[1]])
        panel.legend(ncols=2)
    else:
        reach = abs(field.values).max() or 1.0
        colours = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach} if signed else {}
        # Uneven steps do not meet halfway between their middles, and nor do the sides of a jump.
        if problem.axes[names[0]].nodes or problem.instants:
            mesh = cells(panel, view, problem, **colours)
        else:
            mesh = panel.pcolormesh(
                *points, field.values.T, shading="nearest", rasterized=True, **colours
            )
        panel.figure.colorbar(mesh, ax=panel)
        panel.set(ylabel=axis_label(problem, names[1]), title=view.name)


def cells(panel: Any, view: View, problem: Statement, **colours: Any) -> Any:
    """A heat map. At moments it is a coloured bar for each."""
    coordinates, values = view.field.coordinates, view.field.values
    across, up = (drawn_edges(problem.axes[name], points) for name, points in coordinates.items())
    if view.pulsed:
        across, values = as_bars(problem, coordinates["t"], values)
        show_horizon(panel, problem)
    return panel.pcolormesh(across, up, values.T, rasterized=True, **colours)


def stems(panel: Any, problem: Statement, times: np.ndarray, columns: np.ndarray) -> list[Any]:
    """A line of stems for each column. Several stand side by side, around their moment."""
    count, drawn = columns.shape[1], []
    shifts = bar_width(problem, times) * (np.arange(count) - (count - 1) / 2) / count
    for shift, tips in zip(shifts, columns.T, strict=True):
        heights = np.column_stack([np.zeros(len(tips)), tips, np.full(len(tips), np.nan)])
        tipped = {"marker": "o", "ms": 4, "markevery": slice(1, None, 3)}
        drawn += panel.plot(np.repeat(times + shift, 3), heights.ravel(), **tipped)
    panel.axhline(0, color="black", lw=0.5, ls="-")
    show_horizon(panel, problem)
    return drawn


def numbers(panel: Any, kinds: list[dict[str, float]]) -> None:
    """A bar for each, in the colour of its kind. Units may differ, so values are written out."""
    names: list[str] = []
    for colour, values in zip(COLOURS, kinds, strict=False):
        panel.barh(len(names) + np.arange(len(values)), list(values.values()), 0.6, color=colour)
        names += [f"{name} = {value:.6g}" for name, value in values.items()]
    panel.set_yticks(range(len(names)), names, parse_math=False)
    panel.axvline(0, color="black", lw=0.5, ls="-")
    panel.set_ylim(len(names), -1)
    panel.figure.set_figheight(max(panel.figure.get_figheight(), _NUMBER_HEIGHT * len(names)))


def steady_limits(panel: Any, values: np.ndarray) -> None:
    """A constant is drawn level, and not as its rounding noise magnified."""
    if 0 < np.ptp(values) < LEVEL * abs(values).max():
        panel.set_ylim(sorted(values.mean() * np.array([0.9, 1.1])))


def shade(panel: Any, arcs: list[dict[str, Any]], *, legend: bool) -> None:
    styles: dict[str, dict[str, Any]] = {
        kind: {"facecolor": (colour, 0.2), "edgecolor": (colour, 0.5), "hatch": hatch, "lw": 0}
        for kind, (colour, hatch) in SHADES.items()
        if any(arc["kind"] == kind for arc in arcs)
    }
    if "impulse" in styles:  # a step wide, so it would hardly show without an outline
        styles["impulse"] |= {"facecolor": (SHADES["impulse"][0], 0.6), "lw": 2}
    for arc in (arc for arc in arcs if arc["kind"] in styles):
        panel.axvspan(arc["start"], arc["end"], zorder=0, **styles[arc["kind"]])
    if legend and styles:
        handles = [Patch(label=kind, **look) for kind, look in styles.items()]
        panel.legend(
            handles=handles, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False
        )
