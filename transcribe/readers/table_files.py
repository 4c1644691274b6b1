"""A table from a file of any format that is read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from transcribe.errors import InputError
from transcribe.readers import lowestoft
from transcribe.readers.dates import Calendar
from transcribe.readers.headers import Column, Wanted, matching
from transcribe.readers.rows import Split
from transcribe.readers.sheets import Sheet, TableFile, find_sheet
from transcribe.readers.tabulation import Tabulated, tabulate_long, tabulate_wide


@dataclass(frozen=True)
class Request:
    """What is asked of a file, by the entry at `place`."""

    place: str
    index: Sequence[Column]
    column: Column | None
    sheet: str | None
    decimal: str | None
    calendar: Calendar
    missing: Sequence[float] | None  # the numbers that mark a missing value

    @property
    def complete(self) -> bool:
        """Whether it says enough for a file with no fixed layout."""
        return len(self.index) + (self.column is not None) >= 2


def read_table(path: Path, request: Request) -> Tabulated:
    file = TableFile(path, request.sheet)
    stock: Tabulated | InputError | None
    try:
        stock = lowestoft.read_lowestoft(file.text, str(path))
    except InputError as refusal:
        stock = refusal
    if stock is None:
        sheet, found = _from_columns(file, request)
        sheet.tell_doubt()
        return found
    with suppress(InputError):  # whole numbers and an empty cell can look like that format's head
        sheet, found = _from_columns(file, request)
        if not sheet.doubt:
            return found
    if isinstance(stock, InputError):
        raise stock
    missing = [lowestoft.MISSING] if request.missing is None else request.missing
    return _by_year_and_age(with_missing(stock, missing), request)


def tabulate(sheet: Sheet, request: Request) -> Tabulated:
    index, calendar = request.index, request.calendar
    if request.column is not None:
        found = tabulate_long(sheet, index, request.column, calendar)
    elif isinstance(index[0], str) and not matching(sheet.header, index[0]):
        sheet.require(index[1] if sheet.find(index[1]) is not None else index[0])
        found = tabulate_wide(sheet, index[::-1], calendar).transposed()
    else:
        found = tabulate_wide(sheet, index, calendar)
    return with_missing(found, request.missing or ())


def with_missing(table: Tabulated, marks: Sequence[float]) -> Tabulated:
    def place(*slots: int) -> str:
        value = table.values[slots]
        return table.place(*slots) + (f" ({value:g} marks a gap)" if value in marks else "")

    values = np.where(np.isin(table.values, marks), np.nan, table.values)
    return replace(table, values=values, place=place)


def _from_columns(file: TableFile, request: Request) -> tuple[Sheet, Tabulated]:
    if not request.complete:
        key, example = ("column", '"M"') if request.index else ("index", '"age"')
        raise InputError(
            request.place,
            f"'{key}' is missing. Add it, as in {key} = {example}. Only a Lowestoft file needs "
            "none, and this has no lines of years, ages and layout (1, 2, 3 or 5) under its title.",
        )
    if request.column is not None:
        choices = [Wanted(tuple(request.index), request.column)]
    else:  # either index may run down the rows
        first, second = request.index
        choices = [Wanted((first,), None)]
        if isinstance(first, str) and isinstance(second, str):
            choices.append(Wanted((second,), None))

    def read(splits: list[Split]) -> tuple[Sheet, Tabulated]:
        sheet = find_sheet(splits, file.path, choices, request.decimal)
        return sheet, tabulate(sheet, request)

    return file.read(read)


def _by_year_and_age(table: Tabulated, request: Request) -> Tabulated:
    names = [str(name) for name in request.index]
    if len(names) == 1:
        by_age = table.values[0]
        if not all(np.array_equal(row, by_age, equal_nan=True) for row in table.values):
            raise InputError(
                f"{request.place}.index",
                "the file varies by year. Remove index, and call it with (year, age).",
            )
        return Tabulated(names, table.indices[1:], by_age, lambda age: table.place(0, age))
    if names and names[0].lower() in ("age", "a"):
        table = table.transposed()
    return replace(table, names=names or table.names)
