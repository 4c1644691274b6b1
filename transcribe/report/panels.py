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
from transcribe.report.views import MOST_LINES, drawn_edges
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


def draw(panel: Any, label: str, field: Field, problem: Statement, *, signed: bool = False) -> None:
    """A line, a line for each class, or a heat map."""
    names, points = list(field.coordinates), list(field.coordinates.values())
    panel.set(xlabel=axis_label(problem, names[0]), ylabel=label)
    marker = marker_of(problem.axes[names[0]], points[0])
    if len(names) == 1:
        panel.plot(points[0], field.values, marker=marker)
        steady_limits(panel, field.values)
    elif problem.axes[names[1]].discrete and len(points[1]) <= MOST_LINES:
        panel.plot(points[0], field.values, label=[f"{names[1]} = {k:g}" for k in points[1]])
        panel.legend(ncols=2)
    else:
        reach = abs(field.values).max() or 1.0
        colours = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach} if signed else {}
        shading = "nearest"
        if problem.axes[names[0]].nodes:  # uneven steps do not meet halfway between their middles
            points = [drawn_edges(problem.axes[n], p) for n, p in field.coordinates.items()]
            shading = "flat"
        mesh = panel.pcolormesh(
            *points, field.values.T, shading=shading, rasterized=True, **colours
        )
        panel.figure.colorbar(mesh, ax=panel)
        panel.set(ylabel=axis_label(problem, names[1]), title=label)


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
