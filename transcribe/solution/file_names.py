"""Names for results' files that stay distinct on every file system."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

_PORTS = [f"{port}{digit}" for port in ("com", "lpt") for digit in range(10)]
_RESERVED_BY_WINDOWS = [f"{device}.csv" for device in ("con", "prn", "aux", "nul", *_PORTS)]


def folded(name: str) -> str:
    """Equal for any two names that a file system may take for the same."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).upper().casefold())


def is_plain_name(name: str) -> bool:
    """Whether it names a file directly inside a folder."""
    return name == Path(name).name and name not in ("", "..") and "\0" not in name


class FileNames:
    """Gives out NAME.csv, or where that is taken NAME-2.csv, NAME-3.csv, ... No result has a
    hyphen in its name, so these take no other result's place."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {folded(name) for name in (*taken, *_RESERVED_BY_WINDOWS)}

    def take(self, result: str) -> str:
        name, count = f"{result}.csv", 1
        while folded(name) in self._taken:
            count += 1
            name = f"{result}-{count}.csv"
        self._taken.add(folded(name))
        return name
