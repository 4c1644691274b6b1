"""Reading [tables]: from a file, from a pandas object, or from numbers in the entry itself."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transcribe.errors import InputError, suggestion
from transcribe.problem import entries
from transcribe.problem.tables import Table
from transcribe.readers import limits
from transcribe.readers.lowestoft import read_lowestoft
from transcribe.readers.sheets import Sheet, on_grid, read_sheet
from transcribe.readers.text import decode, read_bytes

_KEYS = (
    *("file", "data", "points", "values", "index", "column", "sheet", "decimal"),
    *("interpolate", "extend", "plus_group"),
)
_EXTENSIONS = ("none", "constant", "linear", "zero")
_PLUS = re.compile(r"(.*\d) ?\+")


class _Numbers(NamedTuple):
    names: list[str]
    points: list[np.ndarray]
    values: np.ndarray
    plus_group: list[bool]


def read_tables(given: Mapping[str, Any], folder: Path) -> dict[str, Table]:
    return {
        name: entry if isinstance(entry, Table) else _read(name, entry, folder)
        for name, entry in given.items()
    }


def _read(name: str, entry: Any, folder: Path) -> Table:
    place = f"[tables] {name}"
    given = entries.table({"data": entry} if hasattr(entry, "iloc") else entry, place, _KEYS)
    index = [entries.text(each, f"{place}.index") for each in _listed(given.get("index", []))]
    if len(index) > 2 or len(given.keys() & {"file", "data", "values"}) != 1:
        raise InputError(
            place,
            'give one source and one or two indices, as in { file = "rates.csv", index = "age", '
            'column = "M" }.',
        )
    if "values" in given:
        found = _inline(given, index, place)
    elif "data" in given:
        found = _from_pandas(given, index, place)
    else:
        found = _from_file(given, index, folder, place)

    def along_each(key: str, default: Any) -> list[Any]:
        listed = _listed(given.get(key, default))
        if len(listed) not in (1, len(found.points)):
            raise InputError(f"{place}.{key}", "give one value, or one for each index.")
        return listed * (len(found.points) // len(listed))

    interpolate = given.get("interpolate", "linear")
    return Table(
        name,
        tuple(found.names),
        tuple(found.points),
        found.values,
        entries.choice(interpolate, ("linear", "step"), f"{place}.interpolate"),
        tuple(
            entries.choice(e, _EXTENSIONS, f"{place}.extend") for e in along_each("extend", "none")
        ),
        tuple(
            entries.flag(p, f"{place}.plus_group")
            for p in along_each("plus_group", found.plus_group)
        ),
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _from_file(given: dict[str, Any], index: list[str], folder: Path, place: str) -> _Numbers:
    file = given["file"]
    path = folder / (file if isinstance(file, PathLike) else entries.text(file, f"{place}.file"))
    content = read_bytes(path, limits.TABLE_BYTES)
    if not content.startswith(b"PK") and (
        read := read_lowestoft(decode(content, path)[0], str(path))
    ):
        return _by_year_and_age(*read, index, place)
    entries.required(given, "index", place, '"age"')
    if len(index) < 2:
        entries.required(given, "column", place, '"M"')
    column, sheet = (
        entries.text(given[key], f"{place}.{key}") if key in given else None
        for key in ("column", "sheet")
    )
    decimal = (
        entries.choice(given["decimal"], ".,", f"{place}.decimal") if "decimal" in given else None
    )
    wanted = [*index, column] if column else index[:1]
    return _from_sheet(read_sheet(content, path, wanted, sheet, decimal), index, column)


def _by_year_and_age(
    points: list[np.ndarray], values: np.ndarray, index: list[str], place: str
) -> _Numbers:
    if len(index) == 1:
        if (values != values[0]).any():
            raise InputError(
                f"{place}.index",
                "the file varies by year. Remove index, and call it with (year, age).",
            )
        return _Numbers(index, points[1:], values[0], [False])
    if index and index[0].lower() in ("age", "a"):
        return _Numbers(index, points[::-1], values.T, [False] * 2)
    return _Numbers(index or ["year", "age"], points, values, [False] * 2)


def _from_pandas(given: dict[str, Any], index: list[str], place: str) -> _Numbers:
    data, column = given["data"], given.get("column")
    if not hasattr(data, "iloc"):
        raise InputError(f"{place}.data", "expected a pandas Series or DataFrame.")
    if data.ndim == 1:
        data, column = data.to_frame(column := "value"), column
    if not index or not set(index) <= set(data.columns):
        labels = [str(name or f"index {k + 1}") for k, name in enumerate(data.index.names)]
        labels = (
            index
            if len(index) == len(labels)
            else [*index[:1], *labels[len(index) :]]
            if index
            else labels
        )
        data = data.rename_axis(labels).reset_index()
        if column is None and len(data.columns) == len(labels) + 1:
            column = data.columns[-1]
        index = index or (labels if column is not None else [*labels, "column"])
    rows = data.astype(object).where(data.notna(), None).to_numpy().tolist()
    if not 0 < len(rows) <= limits.TABLE_ROWS or len(index) > 2:
        raise InputError(place, f"give 1 to {limits.TABLE_ROWS:,} rows, over one or two indices.")
    if column is None and len(index) == 1:
        entries.required(given, "column", place, '"M"')
    sheet = Sheet(place, list(map(str, data.columns)), list(range(1, len(rows) + 1)), rows)
    return _from_sheet(sheet, index, None if column is None else str(column))


def _from_sheet(sheet: Sheet, index: list[str], column: str | None) -> _Numbers:
    """With no `column`, the second index runs along the header."""

    def find(name: str) -> int:
        if (found := sheet.find(name)) is None:
            raise InputError(
                sheet.source, f"no column is '{name}'. {suggestion(name, sheet.header)}"
            )
        return found

    columns = [find(name) for name in (index if column else index[:1])]
    positions, plus_group = map(list, zip(*(_positions(sheet, k) for k in columns), strict=True))
    points, rows = on_grid(sheet, columns, positions)
    if column:
        return _Numbers(index, points, sheet.numbers(find(column))[rows], plus_group)
    others = [k for k, title in enumerate(sheet.header) if title and k != columns[0]]
    if not others:
        raise InputError(sheet.source, f"no column stands for a value of {index[1]}. Add some.")
    titles: list[Any] = [[sheet.header[k]] for k in others]
    heads = Sheet(
        f"{sheet.source}, header turned on its side", index[1:], [k + 1 for k in others], titles
    )
    across, plus = _positions(heads, 0)
    ((second,), order) = on_grid(heads, [0], [across])
    values = np.column_stack([sheet.numbers(others[k]) for k in order])[rows]
    return _Numbers(index, [*points, second], values, [*plus_group, plus])


def _positions(sheet: Sheet, column: int) -> tuple[np.ndarray, bool]:
    """An index column, and whether its last value is written as a plus group, such as 6+."""
    cells = sheet.cells(column)
    pooled = {
        row: match[1]
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and (match := _PLUS.fullmatch(cell))
    }
    positions = sheet.numbers(column, [pooled.get(row, cell) for row, cell in enumerate(cells)])
    last = positions.max()
    for row in pooled:
        if positions[row] != last:
            raise InputError(
                sheet.place(row, column), "only the last value can have a +. Remove it."
            )
    return positions, bool(pooled)


def _inline(given: dict[str, Any], index: list[str], place: str) -> _Numbers:
    written = _listed(entries.required(given, "points", place, "[1, 2, 3]"))
    try:
        nested = bool(written) and np.ndim(written[0]) > 0
        points = [np.array(each, dtype=float) for each in (written if nested else [written])]
        values = np.array(given["values"], dtype=float)
        sound = values.size > 0 and values.shape == tuple(len(each) for each in points)
        sound = sound and all(p.ndim == 1 and (np.diff(p) > 0).all() for p in points)
        sound = sound and all(np.isfinite(each).all() for each in (values, *points))
    except (ValueError, TypeError, OverflowError):
        sound = False
    if not sound or len(points) > 2 or len(index) not in (0, len(points)):
        raise InputError(place, "give rising points, and one finite value for each of them.")
    names = index or [f"index {k + 1}" for k in range(len(points))]
    return _Numbers(names, points, values, [False] * len(points))
