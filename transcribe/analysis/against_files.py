"""Reading the files of a control that was computed elsewhere."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from transcribe.errors import InputError
from transcribe.problem.statement import Problem
from transcribe.readers import limits
from transcribe.readers.sheets import Sheet, on_grid, read_sheet
from transcribe.readers.text import read_bytes
from transcribe.solution.field import Field


def read_theirs(problem: Problem, files: Sequence[str | os.PathLike[str]]) -> dict[str, Field]:
    """Every control, and any costate or hand-derived adjoint, each by the name of its column."""
    scope, found = problem._scope, {}
    names = [*problem.controls, *(f"costate_{name}" for name in problem.states), *problem.adjoints]
    for path in map(Path, files):
        sheet = _sheet(problem, path, names)
        for name in names:
            column = sheet.find(name)
            # A column of another name that differs only in case, as a state U does from u.
            if column is not None and (
                sheet.header[column] == name or sheet.header[column] not in scope.kinds
            ):
                if name in found:
                    raise InputError(
                        str(path), f"an earlier file already gives '{name}'. Keep one."
                    )
                found[name] = _field(sheet, column, scope.over[name], problem)
    if files and (absent := [name for name in problem.controls if name not in found]):
        raise InputError(str(files[0]), f"no column is '{absent[0]}'. Give one for every control.")
    return found


def _sheet(problem: Problem, path: Path, names: list[str]) -> Sheet:
    content, refusals = read_bytes(path, limits.TABLE_BYTES), []
    for name in names:
        try:
            return read_sheet(content, path, [*problem._scope.over[name], name])
        except InputError as refusal:
            if "no header row" not in refusal.message:
                raise
            refusals.append(refusal)
    raise refusals[0]


def _field(sheet: Sheet, column: int, over: tuple[str, ...], problem: Problem) -> Field:
    """In a file with more axes than the column has, it must not vary along the others."""
    columns = {name: k for name in problem.axes if (k := sheet.find(name)) is not None}
    if absent := [axis for axis in over if axis not in columns]:
        raise InputError(
            sheet.source, f"'{sheet.header[column]}' needs a column '{absent[0]}'. Add it."
        )
    positions = [sheet.numbers(k) for k in columns.values()]
    points, rows = on_grid(sheet, list(columns.values()), positions)
    coordinates, cells, time = (
        dict(zip(columns, points, strict=True)),
        sheet.cells(column),
        problem.axes["t"],
    )
    if (
        time.discrete
        and "t" in over
        and points[0][-1] == time.end
        and sheet.header[column].lower() in map(str.lower, problem.controls)
    ):
        for row in rows[-1].ravel():  # no control acts after the last step, so none need be given
            cells[row] = cells[row] or 0
    values = sheet.numbers(column, cells)[rows]
    for dimension, axis in reversed(list(enumerate(columns))):
        if axis not in over:
            if (varying := values != values.take([0], dimension)).any():
                place = sheet.place(rows[varying][0], column)
                raise InputError(place, f"it varies along {axis}, and should not. Correct it.")
            values, rows = values.take(0, dimension), rows.take(0, dimension)
            continue
        span, along = problem.axes[axis], coordinates[axis]
        slack = 1.001 * (1.0 if span.discrete else np.diff(along).max(initial=0))
        if max(abs(along[0] - span.start), abs(along[-1] - span.end)) > slack and len(along) > 1:
            raise InputError(
                f"{sheet.source}, column '{axis}'",
                f"it runs from {along[0]:g} to {along[-1]:g}, and the problem's axis from "
                f"{span.start:g} to {span.end:g}. Give values over the whole axis, in its units.",
            )
    return Field({axis: coordinates[axis] for axis in over}, values)
