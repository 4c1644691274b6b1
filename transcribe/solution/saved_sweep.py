"""The saved form of a sweep: sweep.json and one CSV a result."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transcribe.problem.statement import Statement
from transcribe.solution.documents import as_json, read_json
from transcribe.solution.field import Field
from transcribe.solution.field_files import INDEX, field_files, field_index
from transcribe.solution.file_names import FileNames
from transcribe.solution.folder import FAILED
from transcribe.solution.saving import SWEEP_PREFIX, publish
from transcribe.solution.snapshot import Snapshot

HISTORY = [{"iteration": int, "objective": float, "distance": (float, None)}]
_SCHEMA = {
    **dict.fromkeys(("method", "conditions", "status", "message"), str),
    "converged": bool,
    "iterations": int,
    "objective": (float, None),
    "history": HISTORY,
    "results?": INDEX,
    "problem": dict,
}


def save_sweep(
    outcome: Mapping[str, Any], problem: Statement, fields: Mapping[str, Field], folder: Path
) -> Path:
    folder = folder if outcome["converged"] else folder / FAILED
    index = field_index(fields, FileNames(), SWEEP_PREFIX)
    summary = as_json({**outcome, "results": index, "problem": problem.as_dict()})
    files = dict(field_files(fields, index, problem.named_axes))
    publish(folder, files | {"sweep.json": summary}, "sweep")
    return folder


def read_history(saved: Snapshot) -> list[dict[str, float]]:
    return restored(read_json(saved, "sweep.json", _SCHEMA, "sweep")["history"])


def restored(history: list[dict[str, Any]]) -> list[dict[str, float]]:
    """The distance of a sweep that ran away was saved as null."""
    return [row | {"distance": math.nan} if row["distance"] is None else row for row in history]
