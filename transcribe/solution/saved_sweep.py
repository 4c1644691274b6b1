"""The saved form of a sweep: sweep.json and one CSV a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transcribe.problem.statement import Problem
from transcribe.solution.documents import as_json, read_json
from transcribe.solution.field import Field
from transcribe.solution.field_files import field_files, field_index
from transcribe.solution.file_names import FileNames
from transcribe.solution.folder import FAILED
from transcribe.solution.saving import SWEEP_PREFIX, publish
from transcribe.solution.snapshot import Snapshot

HISTORY = [{"iteration": int, "objective": float, "distance": float}]
_SCHEMA = {
    **dict.fromkeys(("method", "conditions", "status", "message"), str),
    "converged": bool,
    "iterations": int,
    "objective": (float, None),
    "history": HISTORY,
}


def save_sweep(
    outcome: Mapping[str, Any], problem: Problem, fields: Mapping[str, Field], folder: Path
) -> Path:
    folder = folder if outcome["converged"] else folder / FAILED
    index = field_index(fields, FileNames(), SWEEP_PREFIX)
    summary = as_json({**outcome, "results": index, "problem": problem.as_dict()})
    publish(folder, dict(field_files(fields, index)) | {"sweep.json": summary}, "sweep")
    return folder


def read_history(saved: Snapshot) -> list[dict[str, float]]:
    return read_json(saved, "sweep.json", _SCHEMA, "sweep")["history"]
