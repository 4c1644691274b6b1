"""Cells to numbers, with a decimal point or a decimal comma, and never by a guess."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from transcribe.errors import InputError, shown
from transcribe.readers import limits

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_OTHER = {".": ",", ",": "."}
# By decimal mark: a number whose thousands are set off by the other mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _reading(cell: str, mark: str) -> float | None:
    cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    if _SPACED.fullmatch(cell):
        cell = re.sub("[ '\u2019]", "", cell)
    if _OTHER[mark] in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(_OTHER[mark], "")
    cell = cell.replace(mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def evident_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    found: set[str] = set()
    for cell in cells:
        for mark in _OTHER:
            if mark not in found and isinstance(cell, str) and mark in cell:
                readable = [each for each in _OTHER if _reading(cell, each) is not None]
                found.update(readable if len(readable) == 1 else ())
    return found


def read_numbers(
    cells: Sequence[Any], place: Callable[[int], str], given: str | None, usual: str | None
) -> np.ndarray:
    """`given` is the user's decimal mark, and `usual` the one to take where no cell shows it."""
    marks = {given} if given else evident_marks(cells)
    mark = next(iter(marks)) if len(marks) == 1 else None if marks else usual
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and cell:
            value = _number(cell, mark, bool(given), place, row)
        elif isinstance(cell, int | float) and not isinstance(cell, bool) and cell == cell:
            value = float(cell)
        elif cell in (None, "") or cell != cell:
            raise InputError(place(row), "the value is missing. Fill it in, or remove the row.")
        else:
            raise _not_a_number(cell, place(row))
        if not abs(value) <= limits.LARGEST_NUMBER:
            raise InputError(place(row), "the value is infinite or absurdly large. Correct it.")
        values[row] = value
    return values


def _number(
    cell: str, mark: str | None, sure: bool, place: Callable[[int], str], row: int
) -> float:
    # 1.234 among decimal commas may be thousands, or may have been typed by another hand.
    doubtful = mark is None or (not sure and _OTHER[mark] in cell and mark not in cell)
    if mark and not doubtful and (value := _reading(cell, mark)) is not None:
        return value
    readings = {_reading(cell, each) for each in _OTHER} - {None}
    if not readings:
        raise _not_a_number(cell, place(row))
    if len(readings) == 1 and (
        _reading(cell, ".") == _reading(cell, ",") or cell.count(_OTHER[mark or "."]) > 1
    ):
        return float(readings.pop())  # type: ignore[arg-type]
    raise InputError(
        place(row),
        f"{shown(cell)} is ambiguous: its mark could be for decimals or for thousands. "
        'Use one decimal mark and none for thousands, or give the table decimal = "." or ",".',
    )


def _not_a_number(cell: Any, place: str) -> InputError:
    return InputError(place, f"{shown(cell)} is not a number. Write one, or remove the row.")
