"""A sheet's values, laid out over its indices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.readers.dates import Calendar
from transcribe.readers.headers import Column
from transcribe.readers.indices import Index, is_total, read_index
from transcribe.readers.numerals import Place, evident_marks
from transcribe.readers.sheets import Sheet


@dataclass(frozen=True, eq=False)
class Tabulated:
    names: list[str]
    indices: list[Index]
    values: np.ndarray  # NaN where missing
    place: Callable[..., str]  # of a value, from its number along each index

    def transposed(self) -> "Tabulated":
        return Tabulated(
            self.names[::-1], self.indices[::-1], self.values.T, lambda i, j: self.place(j, i)
        )


class _Titles(Sheet):
    """A header turned on its side."""

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, header of {self.line(row)}"

    def line(self, row: int) -> str:
        return f"column {self.row_numbers[row]}"


def tabulate_long(
    sheet: Sheet, index: Sequence[Column], column: Column, calendar: Calendar
) -> Tabulated:
    """From a row for each value."""
    columns, at = [sheet.require(each) for each in index], sheet.require(column)
    names = [_name(sheet, each) for each in index]
    indices, rows = _down_rows(sheet, columns, calendar)

    def place(*slots: int) -> str:
        return sheet.place(rows[slots], at) if rows[slots] >= 0 else _between_bands(sheet)

    return Tabulated(names, indices, np.append(sheet.numbers(at), np.nan)[rows], place)


def tabulate_wide(sheet: Sheet, index: Sequence[Column], calendar: Calendar) -> Tabulated:
    """With the first index down a column, and the second along the header."""
    down = sheet.require(index[0])
    across = index[1] if isinstance(index[1], str) else "header"
    (first,), rows = _down_rows(sheet, [down], calendar)
    others = [k for k, title in enumerate(sheet.header) if title and k != down]
    others = [k for k in others if not is_total(sheet.header[k])]
    if not others:
        raise InputError(sheet.source, f"no column stands for a value of {across}. Add some.")
    titles = [sheet.header[k] for k in others]
    # Titles may show a decimal mark of their own. Otherwise 2.000 is read as the rows would be.
    marks = (",", None) if evident_marks(titles) else (sheet.delimiter, sheet.decimal)
    heads = _Titles(sheet.source, [across], [k + 1 for k in others], [[t] for t in titles], *marks)
    (second,), order = _down_rows(heads, [0], calendar)
    values = np.pad([sheet.numbers(k) for k in others], (0, 1), constant_values=np.nan).T

    def place(i: int, j: int) -> str:
        inside = min(rows[i], order[j]) >= 0
        return sheet.place(rows[i], others[order[j]]) if inside else _between_bands(sheet)

    names = [_name(sheet, index[0]), across]
    return Tabulated(names, [first, second], values[np.ix_(rows, order)], place)


def _name(sheet: Sheet, column: Column) -> str:
    return column if isinstance(column, str) else sheet.title(column - 1)


def _between_bands(sheet: Sheet) -> str:
    return f"{sheet.source}, between two bands"


def _down_rows(
    sheet: Sheet, columns: list[int], calendar: Calendar
) -> tuple[list[Index], np.ndarray]:
    """The index in each column, and the row at each combination: -1 between two bands."""
    indices, filled = [], []
    flat = np.zeros(len(sheet.rows), np.int64)
    labels: list[list[Any]] = []
    for column in columns:
        cells = sheet.cells(column)
        place: Place = partial(sheet.place, column=column)
        index, slots = read_index(cells, place, sheet.as_numbers, calendar)
        used, first_rows, ranks = np.unique(slots, return_index=True, return_inverse=True)
        indices.append(index)
        filled.append(used)
        labels.append([cells[row] for row in first_rows])
        flat = flat * len(used) + ranks
    shape = [len(each) for each in filled]
    order = np.argsort(flat, kind="stable")

    def described(cell: int) -> str:
        where = zip(columns, labels, np.unravel_index(cell, shape), strict=True)
        return ", ".join(f"{sheet.title(k)} = {along[at]}" for k, along, at in where)

    if len(repeats := np.flatnonzero(np.diff(flat[order]) == 0)):
        first, again = order[repeats[0] : repeats[0] + 2]
        what = described(flat[first]) if columns else "the one value"
        raise InputError(
            sheet.place(again, columns[-1] if columns else 0),
            f"{what} is repeated from {sheet.line(first)}. Keep one.",
        )
    if len(flat) < np.prod(shape, dtype=float):
        gap = int(np.argmax(np.append(flat[order] != np.arange(len(flat)), True)))
        raise InputError(
            sheet.place(order[min(gap, len(flat) - 1)], columns[-1]),
            f"the row for {described(gap)} is missing. Add it, with NA if the value is unknown.",
        )
    rows = np.full([index.size for index in indices], -1)
    rows[np.ix_(*filled)] = order.reshape(shape)
    return indices, rows
