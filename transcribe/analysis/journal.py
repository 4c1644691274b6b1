"""A scan's finished points on disk: one line each, in a file named for all that they depend on."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from transcribe.errors import InputError

Row = dict[str, Any]


class Journal:
    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / ".transcribe-scans" / f"{fingerprint}.jsonl"

    def rows(self) -> list[Row]:
        """A line that a kill cut short is no point."""
        found = []
        for line in self.path.read_bytes().splitlines() if self.path.exists() else []:
            with suppress(ValueError):
                found.append(json.loads(line))
        return found

    def add(self, row: Row) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps(row))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(str(self.path), f"cannot write it: {error.strerror}.") from None
