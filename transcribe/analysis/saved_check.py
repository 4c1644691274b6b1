"""The saved form of a check: its solution, check.json, and one CSV a result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transcribe.analysis.findings import GROUPS, SINGLES, Check, Finding
from transcribe.errors import InputError
from transcribe.solution import saving
from transcribe.solution.rows import as_csv


def save_check(check: Check, folder: Path) -> Path:
    files = dict(saving.field_files(check._fields))
    files |= {f"switches_{name}.csv": as_csv(rows) for name, rows in check.switches.items() if rows}
    files["check.json"] = saving.as_json(
        check.as_dict() | {"results": saving.field_index(check._fields)}
    )
    return saving.save(check.solution, folder, files)


def open_check(folder: str | os.PathLike[str]) -> Check:
    """Open what `Check.save` or `transcribe check` wrote."""
    solution, saved = saving.open(folder), saving.read_json(Path(folder), "check.json", "check")

    def findings(group: Mapping[str, Any]) -> dict[str, Finding]:
        return {name: Finding(each) for name, each in group.items()}

    try:
        parts = {key: findings(saved[key]) for key in (*GROUPS, "against")}
        parts |= {key: Finding(saved[key]) for key in SINGLES}
        parts |= {key: saved[key] for key in ("arcs", "switches", "second_grid")}
        return Check(solution, _fields=saving.read_fields(Path(folder), saved["results"]), **parts)  # type: ignore[arg-type]
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        place = str(Path(folder) / "check.json")
        raise InputError(place, f"the file is damaged ({error}). Run the check again.") from None
