"""Fields as CSV files, and the index of them that a JSON file holds as `results`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from transcribe.solution.field import Field
from transcribe.solution.field_csv import from_csv, to_csv
from transcribe.solution.file_names import FileNames
from transcribe.solution.groups import Axes
from transcribe.solution.snapshot import Snapshot

INDEX = {str: {"file": str, "points": {str: int}, "nonfinite?": int}}


def field_index(fields: Mapping[str, Field], names: FileNames, prefix: str = "") -> dict[str, Any]:
    return {
        name: {
            "file": names.take(prefix + name),
            "points": {axis: len(points) for axis, points in field.coordinates.items()},
            "nonfinite": _nonfinite(field),
        }
        for name, field in fields.items()
    }


def field_files(
    fields: Mapping[str, Field], index: Mapping[str, Any], axes: Axes
) -> Iterator[tuple[str, str]]:
    return ((index[name]["file"], to_csv(field, name, axes)) for name, field in fields.items())


def read_fields(
    saved: Snapshot,
    document: str,
    index: Mapping[str, Any],
    axes: Axes,
    allowed: Callable[[str, int], int],
) -> dict[str, Field]:
    """`allowed` says, from a result's name and size, how many of its values may be NaN or infinite
    if the index does not: that of the first release has no such count."""
    fields = {}
    for name, entry in index.items():
        file = entry["file"]
        if file not in saved:
            raise saved.damaged(file, f"it is missing from the folder, though {document} lists it")
        content = saved[file]
        try:
            fields[name] = field = from_csv(content, name, entry["points"], axes)
        except ValueError as error:
            raise saved.damaged(file, f"{error}, so it is not what {document} lists") from None
        if _nonfinite(field) > entry.get("nonfinite", allowed(name, field.values.size)):
            raise saved.damaged(file, "it has NaN or infinity in place of numbers")
    return fields


def _nonfinite(field: Field) -> int:
    return int(np.count_nonzero(~np.isfinite(field.values)))
