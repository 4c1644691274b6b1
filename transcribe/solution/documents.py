"""The JSON files in a result folder, and the number of their format."""

import json
import math
from collections.abc import Mapping
from typing import Any

from transcribe.errors import InputError
from transcribe.solution import schema
from transcribe.solution.snapshot import Snapshot

FORMAT = 1


def as_json(content: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity, so such a figure is null."""
    return json.dumps(_finite({"format": FORMAT, **content}), indent=2, ensure_ascii=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_json(saved: Snapshot, name: str, expected: Any, command: str) -> dict[str, Any]:
    """The file that `command` wrote, if it fits the schema `expected`."""
    if name not in saved:
        raise InputError(
            str(saved.folder), f"there is no {name} here. Give the --out folder of a {command}."
        )
    content = saved[name]
    try:
        document = json.loads(content)
        schema.require(document, {"format": int})
        if document["format"] <= FORMAT:
            schema.require(document, expected)
            # No schema names every entry. This finds NaN, and broken characters, in the rest.
            json.dumps(document, ensure_ascii=False, allow_nan=False).encode()
    except (ValueError, RecursionError) as error:
        raise saved.damaged(name, error) from None
    if document["format"] != FORMAT:
        raise InputError(
            str(saved.folder / name),
            f"this is format {document['format']}, and we read format {FORMAT}. "
            "Upgrade transcribe.",
        )
    return document
