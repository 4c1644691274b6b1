"""The saved form of a solution: summary.json and one CSV a result."""

import builtins
import dataclasses
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.problem.statement import Problem
from transcribe.solution.field import Field
from transcribe.solution.folder import is_plain_name, ours, publish, recover
from transcribe.solution.solution import SUCCESSES, Solution

FORMAT = 1
_FACTS = [f.name for f in dataclasses.fields(Solution) if f.name != "problem" and f.name[0] != "_"]


def save(solution: Solution, folder: Path, extras: Mapping[str, str | bytes] | None = None) -> Path:
    """Save the solution, and `extras` (file name to content) with it, all or nothing."""
    if not solution.success and _holds_a_result(folder):
        folder = folder / "failed"
    publish(folder, _files(solution, extras or {}), "solution")
    return folder


def _holds_a_result(folder: Path) -> bool:
    recover(folder)
    if "summary.json" not in ours(folder):
        return False
    try:
        return read_json(folder)["status"] in SUCCESSES
    except (InputError, KeyError):
        return True


def field_files(fields: Mapping[str, Field]) -> Iterator[tuple[str, str]]:
    return ((f"{name}.csv", field.to_csv(name)) for name, field in fields.items())


def field_index(fields: Mapping[str, Field]) -> dict[str, Any]:
    return {
        name: {"file": f"{name}.csv", "points": {a: len(p) for a, p in field.coordinates.items()}}
        for name, field in fields.items()
    }


def read_fields(folder: Path, index: Mapping[str, Any]) -> dict[str, Field]:
    return {name: _read_field(folder, name, e["file"], e["points"]) for name, e in index.items()}


def as_json(content: Mapping[str, Any]) -> str:
    return (
        json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False, allow_nan=False)
        + "\n"
    )


def _files(
    solution: Solution, extras: Mapping[str, str | bytes]
) -> Iterator[tuple[str, str | bytes]]:
    yield from field_files(solution._fields)
    summary = {fact: getattr(solution, fact) for fact in _FACTS}
    summary["objective"] = solution.objective if solution.success else None
    summary |= {"results": field_index(solution._fields), "problem": solution.problem.as_dict()}
    yield "summary.json", as_json(summary)
    yield from extras.items()


def open(folder: str | os.PathLike[str]) -> Solution:
    """Open what `Solution.save` or `transcribe solve` wrote."""
    folder = Path(folder)
    recover(folder)
    summary = read_json(folder)
    try:
        # The first release saved no accuracy.
        facts = {fact: summary[fact] for fact in _FACTS if fact != "accuracy" or fact in summary}
        facts["objective"] = math.nan if facts["objective"] is None else float(facts["objective"])
        fields = read_fields(folder, summary["results"])
        return Solution(Problem._from_source(summary["problem"], folder), _fields=fields, **facts)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            str(folder / "summary.json"), f"the summary is damaged ({error}). Solve again."
        ) from None


def read_json(folder: Path, name: str = "summary.json", writer: str = "solve") -> dict[str, Any]:
    path = folder / name
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format"]
    except OSError:
        raise InputError(
            str(folder), f"there is no {name} here. Give the --out folder of a {writer}."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            str(path), f"this file is damaged, or not ours. Run the {writer} again."
        ) from None
    if version != FORMAT:
        raise InputError(
            str(path), f"this is format {version}, and we read format {FORMAT}. Upgrade transcribe."
        )
    return summary


def _read_field(folder: Path, name: str, file: str, points: dict[str, int]) -> Field:
    shape = tuple(points.values())
    try:
        if not is_plain_name(file):
            raise ValueError("it lies outside the folder")
        with builtins.open(folder / file, encoding="utf-8-sig") as lines:
            if lines.readline().strip().split(",") != [*points, name]:
                raise ValueError("its header has changed")
            rows = np.loadtxt(lines, delimiter=",", ndmin=2).reshape(*shape, len(shape) + 1)
        coordinates = {}
        for dimension, axis in enumerate(points):
            along = np.moveaxis(rows[..., dimension], dimension, 0).reshape(shape[dimension], -1)
            if (along != along[:, :1]).any() or (np.diff(along[:, 0]) <= 0).any():
                raise ValueError("its rows are out of order")
            coordinates[axis] = along[:, 0].copy()
    except (OSError, ValueError) as error:
        raise InputError(
            str(folder / file),
            f"the file is missing or damaged ({error}). Restore it, or solve again.",
        ) from None
    return Field(coordinates, rows[..., -1].copy())
