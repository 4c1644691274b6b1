"""The entries of [tables]: a file, a pandas object, or numbers in the entry itself."""

import numbers
import warnings
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError, shown
from transcribe.expressions.tables import MISSING, Table
from transcribe.problem import entries
from transcribe.readers import dates
from transcribe.readers.frames import read_frame
from transcribe.readers.headers import Column
from transcribe.readers.indices import Index
from transcribe.readers.table_files import Request, read_table, with_missing
from transcribe.readers.tabulation import Tabulated

_KEYS = (
    *("file", "data", "points", "values", "index", "column", "sheet", "decimal"),
    *("origin", "dates", "missing", "interpolate", "extend", "plus_group"),
)
_EXTENSIONS = ("none", "constant", "linear", "zero")
_INTERPOLATIONS = ("linear", "step", "bands")


def read_tables(given: Mapping[str, Any], folder: Path) -> dict[str, Table]:
    origins: dict[datetime, str] = {}
    tables, assumed = {}, False
    for name, entry in given.items():
        if isinstance(entry, Table):
            tables[name] = entry
            continue
        place = f"[tables] {name}"
        entry = entries.table({"data": entry} if hasattr(entry, "iloc") else entry, place, _KEYS)
        found = _numbers(entry, folder, place)
        tables[name] = _table(name, found, entry, place)
        for origin in (index.origin for index in found.indices if index.origin):
            origins.setdefault(origin, name)
            assumed = assumed or "origin" not in entry
    if assumed and len(origins) > 1:
        counts = " and ".join(f"{name} from {day:%Y-%m-%d}" for day, name in origins.items())
        warnings.warn(
            f"[tables]: dates count from different days, {counts}. Give each table the date of "
            f'day 0, as in origin = "{min(origins):%Y-%m-%d}".',
            stacklevel=2,
        )
    return tables


def _numbers(given: dict[str, Any], folder: Path, place: str) -> Tabulated:
    request = _request(given, place)
    if len(request.index) > 2 or len(given.keys() & {"file", "data", "values"}) != 1:
        raise InputError(
            place,
            'give one source and one or two indices, as in { file = "rates.csv", index = "age", '
            'column = "M" }.',
        )
    if "values" in given:
        found = with_missing(_inline(given, request), request.missing or ())
    elif "data" in given:
        if not hasattr(given["data"], "iloc"):
            raise InputError(f"{place}.data", "expected a pandas Series or DataFrame.")
        found = read_frame(given["data"], request)
    else:
        file = given["file"]
        file = file if isinstance(file, PathLike) else entries.text(file, f"{place}.file")
        found = read_table(folder / file, request)
    for key in given.keys() & {"origin", "dates"}:
        if not any(index.origin for index in found.indices):
            raise InputError(f"{place}.{key}", "no index of this table holds dates. Remove it.")
    return found


def _request(given: dict[str, Any], place: str) -> Request:
    def optional(key: str, choices: Any = None) -> str | None:
        if key not in given or not (choices or "file" in given):
            return None
        value, at = given[key], f"{place}.{key}"
        return entries.choice(value, choices, at) if choices else entries.text(value, at)

    column, missing, order = given.get("column"), None, optional("dates", dates.ORDERS)
    if "file" in given and "column" in given:
        column = _column(column, f"{place}.column")
    if "missing" in given:
        missing = [entries.finite_number(m, f"{place}.missing") for m in _listed(given["missing"])]
    origin = _origin(given["origin"], order, f"{place}.origin") if "origin" in given else None
    return Request(
        place,
        [_column(each, f"{place}.index") for each in _listed(given.get("index", []))],
        column,
        optional("sheet"),
        optional("decimal", (".", ",")),
        dates.Calendar(origin, order),
        missing,
    )


def _column(value: Any, place: str) -> Column:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise InputError(
            place, f"give a title in quotes, or a column's number from 1, not {shown(value)}."
        )
    return int(value)


def _origin(value: Any, order: str | None, place: str) -> datetime:
    return dates.read_dates([value], lambda _: place, order)[0]


def _table(name: str, found: Tabulated, given: dict[str, Any], place: str) -> Table:
    def along_each(key: str, default: Any) -> list[Any]:
        return _along_each(given.get(key, default), len(found.indices), f"{place}.{key}")

    asked = [
        entries.choice(each, _INTERPOLATIONS, f"{place}.interpolate")
        for each in along_each("interpolate", "linear")
    ]
    banded = [index.bands for index in found.indices]
    if any(how == "bands" and not bands for how, bands in zip(asked, banded, strict=True)):
        raise InputError(f"{place}.interpolate", 'the index holds no bands. Write "step".')
    if all(banded) and "interpolate" in given and "linear" in asked:
        raise InputError(
            f"{place}.interpolate",
            "a band holds its value across its span. Remove this, or index by midpoints.",
        )
    gaps = map(tuple, np.argwhere(np.isnan(found.values)).tolist())
    return Table(
        name,
        tuple(found.names),
        tuple(index.points for index in found.indices),
        found.values,
        tuple("bands" if bands else how for how, bands in zip(asked, banded, strict=True)),
        tuple(
            entries.choice(e, _EXTENSIONS, f"{place}.extend") for e in along_each("extend", "none")
        ),
        tuple(
            entries.flag(p, f"{place}.plus_group")
            for p in along_each("plus_group", [index.plus_group for index in found.indices])
        ),
        {slots: found.place(*slots) for slots in gaps},
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _along_each(value: Any, count: int, place: str) -> list[Any]:
    listed = _listed(value)
    if len(listed) not in (1, count):
        raise InputError(place, "give one value, or one for each index.")
    return listed * (count // len(listed))


def _inline(given: dict[str, Any], request: Request) -> Tabulated:
    place = request.place
    try:
        counted = [np.arange(1.0, size + 1) for size in np.array(given["values"], object).shape]
        written = _listed(given.get("points", counted))
        nested = bool(written) and np.ndim(written[0]) > 0
        points = [np.array(each, dtype=float) for each in (written if nested else [written])]
        cells = np.array(given["values"], dtype=object)
        values = np.where(cells == MISSING, np.nan, cells).astype(float)
        sound = all(p.ndim == 1 and np.isfinite(p).all() and (np.diff(p) > 0).all() for p in points)
    except (ValueError, TypeError, OverflowError):
        sound = False
    if sound and len(points) <= 2 and len(request.index) in (0, len(points)):
        ways = _along_each(given.get("interpolate"), len(points), f"{place}.interpolate")
        indices = [Index(p, bands=way == "bands") for p, way in zip(points, ways, strict=True)]
        fits = values.size > 0 and values.shape == tuple(index.size for index in indices)
        if fits and not np.isinf(values).any():
            names = [str(name) for name in request.index]
            return Tabulated(
                names or [f"index {k + 1}" for k in range(len(points))],
                indices,
                values,
                lambda *slots: f"{place}, value {', '.join(str(k + 1) for k in slots)}",
            )
    raise InputError(
        place,
        "give rising points, and one finite value for each of them, or for each band between two.",
    )
