"""Columns under a header, from CSV, TSV or xlsx files as people save them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError, suggestion
from transcribe.readers import limits
from transcribe.readers.numerals import evident_marks, read_numbers
from transcribe.readers.text import CODE_PAGES, decode

_USUAL_MARK = {",": ".", ";": ",", "\t": ".", "|": ".", " ": "."}
Rows = Iterator[tuple[int, Sequence[Any]]]


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str
    header: list[str]
    row_numbers: list[int]  # as the user's editor counts them
    rows: list[Sequence[Any]]
    delimiter: str = ","
    decimal: str | None = None

    def find(self, name: str) -> int | None:
        """The column of that name, or else the one that differs only in case and spaces."""
        for same in (str, _folded):
            found = [k for k, title in enumerate(self.header) if same(title) == same(name)]
            if len(found) > 1:
                raise InputError(
                    self.source,
                    f"columns {found[0] + 1} and {found[1] + 1} are both headed '{name}'. "
                    "Rename one.",
                )
            if found:
                return found[0]
        return None

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.row_numbers[row]}, column '{self.header[column]}'"

    def cells(self, column: int) -> list[Any]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int, cells: list[Any] | None = None) -> np.ndarray:
        marks = evident_marks(cell for row in self.rows[:1000] for cell in row)
        usual = marks.pop() if len(marks) == 1 else None if marks else _USUAL_MARK[self.delimiter]
        cells = self.cells(column) if cells is None else cells
        return read_numbers(cells, lambda row: self.place(row, column), self.decimal, usual)


def read_sheet(
    content: bytes,
    path: Path,
    wanted: list[str],
    sheet: str | None = None,
    decimal: str | None = None,
) -> Sheet:
    """The header is the first row that has every wanted name."""
    seen: list[list[str]] = []
    found = []
    try:
        for source, delimiter, rows in _readings(content, path, sheet):
            for _, row in islice(rows, limits.ROWS_ABOVE_HEADER):
                seen.append(header := [_text(cell) for cell in row])
                if {*map(_folded, wanted)} <= {*map(_folded, header)}:
                    found.append(
                        Sheet(source, header, *_body(rows, header, source), delimiter, decimal)
                    )
                    break
            if found and source == str(path):
                break
    except csv.Error as error:
        raise InputError(str(path), f"cannot read it as CSV: {error}. Check its quotes.") from None
    if len(found) > 1:
        raise InputError(str(path), 'several sheets have these columns. Name one: sheet = "...".')
    if not found:
        raise _no_header(path, wanted, seen)
    return found[0]


def _readings(content: bytes, path: Path, sheet: str | None) -> Iterator[tuple[str, str, Rows]]:
    """Each way that the file might hold its rows, the likeliest first."""
    if content.startswith(b"PK\x03\x04"):
        yield from _worksheets(content, path, sheet)
        return
    for code_page in (None, *CODE_PAGES):
        text, guessed = decode(content, path, code_page)
        if text.count("\n") > limits.TABLE_ROWS + limits.ROWS_ABOVE_HEADER:
            raise _too_long(str(path))
        for delimiter in _USUAL_MARK:
            lines = io.StringIO(re.sub("[ \t]+", " ", text) if delimiter == " " else text)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            yield str(path), delimiter, _filled((reader.line_num, row) for row in reader)
        if not guessed:
            return


def _worksheets(content: bytes, path: Path, sheet: str | None) -> Iterator[tuple[str, str, Rows]]:
    import openpyxl

    book = None
    with suppress(Exception), warnings.catch_warnings():  # openpyxl raises whatever it meets
        warnings.simplefilter("ignore")
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked <= limits.TABLE_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if book is None:
        raise InputError(
            str(path),
            f"this is no xlsx workbook, or unpacks to more than the limit of "
            f"{limits.TABLE_BYTES:,} bytes. Save it as CSV.",
        )
    names = [each.title for each in book.worksheets]
    if sheet is not None and sheet not in names:
        raise InputError(str(path), f"there is no sheet '{sheet}'. {suggestion(sheet, names)}")

    def rows(name: str) -> Rows:
        book[name].reset_dimensions()  # programs other than Excel often state them wrongly
        try:
            yield from enumerate(book[name].iter_rows(values_only=True), 1)
        except Exception as error:
            raise InputError(
                str(path), f"the workbook is damaged ({error}). Save it again."
            ) from None

    for name in [sheet] if sheet else names:
        yield f"{path}, sheet '{name}'", ",", _filled(rows(name))


def _filled(rows: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    """Without stray spaces, empty rows and comments."""
    for number, row in rows:
        cells = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] in (None, ""):
            cells.pop()
        if cells:
            yield number, cells


def _body(rows: Rows, header: list[str], source: str) -> tuple[list[int], list[Sequence[Any]]]:
    if len(header) > limits.TABLE_COLUMNS:
        raise InputError(source, f"the limit is {limits.TABLE_COLUMNS:,} columns. Remove some.")
    numbers, body = [], []
    for number, row in rows:
        if isinstance(row[0], str) and re.match(r"#(?!N/A|[A-Z/0]+[!?])", row[0]):
            continue
        if len(row) > len(header):
            raise InputError(
                f"{source}, row {number}, column {len(row)}",
                f"the row has {len(row)} values, and the header {len(header)}. If decimals have "
                "commas, separate the columns by semicolons.",
            )
        numbers.append(number)
        body.append(row)
        if len(body) > limits.TABLE_ROWS:
            raise _too_long(source)
    if not body:
        raise InputError(source, "there are no rows under the header. Add some.")
    return numbers, body


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).removeprefix("#").strip()


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _too_long(source: str) -> InputError:
    return InputError(source, f"the limit is {limits.TABLE_ROWS:,} rows. Thin the table.")


def _no_header(path: Path, wanted: list[str], seen: list[list[str]]) -> InputError:
    def likeness(row: list[str]) -> tuple[int, int]:
        shared = {*map(_folded, wanted)} & {*map(_folded, row)}
        return len(shared), sum(cell[:1].isalpha() for cell in row)

    header = max(seen, key=likeness, default=[])
    absent = next(name for name in wanted if _folded(name) not in map(_folded, header))
    offered = suggestion(absent, [title[:40] for title in header if title])
    return InputError(str(path), f"no header row has a column '{absent}'. {offered}")


def on_grid(
    sheet: Sheet, indices: list[int], positions: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The sorted points along each index, and the row that stands at each combination."""
    points = [np.unique(column) for column in positions]
    shape = [len(each) for each in points]
    flat = np.zeros(len(sheet.rows), np.int64)
    for along, column in zip(points, positions, strict=True):
        flat = flat * len(along) + np.searchsorted(along, column)
    order = np.argsort(flat, kind="stable")

    def described(cell: int) -> str:
        where = zip(indices, points, np.unravel_index(cell, shape), strict=True)
        return ", ".join(f"{sheet.header[k]} = {along[at]:g}" for k, along, at in where)

    if len(repeats := np.flatnonzero(np.diff(flat[order]) == 0)):
        first, again = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            sheet.place(again, indices[-1]),
            f"{described(flat[first])} is repeated from row {sheet.row_numbers[first]}. Keep one.",
        )
    if len(flat) < np.prod(shape, dtype=float):
        gap = int(np.argmax(np.append(flat[order] != np.arange(len(flat)), True)))
        raise InputError(
            sheet.place(order[min(gap, len(flat) - 1)], indices[-1]),
            f"the row for {described(gap)} is missing. Add it.",
        )
    return points, order.reshape(shape)
