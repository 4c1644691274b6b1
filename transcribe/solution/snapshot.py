"""Reading the files of one save, whatever writers do meanwhile, without changing the folder."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from transcribe.errors import InputError
from transcribe.solution.file_names import is_plain_name
from transcribe.solution.manifest import MISSING, open_newest, outdated, read_steadily


@dataclass(frozen=True)
class Snapshot:
    """It holds bytes, since parsing them would take long enough for writers to starve a reader."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # each with the reason

    def __contains__(self, name: str) -> bool:
        return name in self.contents or name in self.unreadable

    def __getitem__(self, name: str) -> bytes:
        if name in self.unreadable:
            raise InputError(str(self.folder / name), f"cannot read it: {self.unreadable[name]}.")
        if name not in self.contents:
            raise self.damaged(name, "it is missing")
        return self.contents[name]

    def damaged(self, name: str, how: object) -> InputError:
        return InputError(
            str(self.folder / name),
            f"the file is damaged: {str(how).rstrip('.')}. Restore it, or run its command again.",
        )


def snapshot(folder: Path, head: str, *others: str) -> Snapshot:
    """The named files, and those that they list as `results`. `head` is a file that every save
    of this kind writes."""

    def read() -> Snapshot:
        found, gone = Snapshot(folder), outdated(folder)
        for name in {head, *others} - gone:
            _add(found, name)
            for file in _results(found.contents.get(name, b"")):
                _add(found, file)
        return found

    return read_steadily(folder, head, read)


def _add(found: Snapshot, name: str) -> None:
    try:
        with open_newest(found.folder, name) as file:
            found.contents[name] = file.read()
    except MISSING:
        pass
    except OSError as error:
        found.unreadable[name] = str(error.strerror)


def _results(document: bytes) -> Iterator[str]:
    """Damage is passed over here, and named by whoever parses the document."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        for entry in json.loads(document)["results"].values():
            if is_plain_name(file := entry["file"]) and file.encode():
                yield file
