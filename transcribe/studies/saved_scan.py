"""The saved form of a scan: scan.csv and scan.json."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transcribe.solution import schema
from transcribe.solution.documents import as_json, read_json
from transcribe.solution.rows import as_csv
from transcribe.solution.saving import publish
from transcribe.solution.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd

FILES = _ABOUT, _TABLE = "scan.json", "scan.csv"
RESULTS = {"objective": (float, None), "status": str, "message": str}
_SCHEMA = {
    "varied": [str],
    "complete": bool,
    "rows?": int,
    **dict.fromkeys(("scheme", "quadrature", "solver", "start"), (str, None)),
    "options": dict,
    "problem": dict,
}


def save_scan(folder: Path, rows: Sequence[Mapping[str, Any]], about: Mapping[str, Any]) -> None:
    table = as_csv(rows, [*about["varied"], *RESULTS])
    publish(folder, {_TABLE: table, _ABOUT: as_json({"rows": len(rows), **about})}, "scan")


def require_row(row: Any, varied: Sequence[str]) -> None:
    """Raise a ValueError unless this is the outcome at a point."""
    schema.require(row, dict.fromkeys(varied, float) | RESULTS)
    if (row["status"] == "optimal") != (row["objective"] is not None):
        raise ValueError(f"an objective does not go with the status '{row['status']}'")


def read_scan(saved: Snapshot) -> "pd.DataFrame":
    import pandas as pd

    about, content = read_json(saved, _ABOUT, _SCHEMA, "scan"), saved[_TABLE]
    if not (varied := about["varied"]):
        raise saved.damaged(_ABOUT, "it names no varied parameter")
    try:
        if not content.endswith((b"\n", b"\r")):
            raise ValueError("it ends in the middle of a line")
        text = io.StringIO(content.decode("utf-8-sig"), newline="")
        header, *lines = list(filter(None, csv.reader(text, strict=True))) or [[]]
        if header != [*varied, *RESULTS]:
            raise ValueError(f"its header is not what {_ABOUT} lists")
        if not lines or len(lines) != about.get("rows", len(lines)):
            raise ValueError(f"it has {len(lines)} rows, which is not what {_ABOUT} lists")
        rows = [_row(line, varied) for line in lines]
        if len({tuple(row[name] for name in varied) for row in rows}) < len(rows):
            raise ValueError("it has a point twice")
    except (ValueError, csv.Error) as error:
        raise saved.damaged(_TABLE, error) from None
    return pd.DataFrame(rows).astype({"objective": float})


def _row(cells: list[str], varied: Sequence[str]) -> dict[str, Any]:
    if len(cells) != len(varied) + len(RESULTS):
        raise ValueError(f"a row has {len(cells)} cells")
    row: dict[str, Any] = dict(zip([*varied, *RESULTS], cells, strict=True))
    row |= {name: float(row[name]) if row[name] else None for name in (*varied, "objective")}
    require_row(row, varied)
    return row
