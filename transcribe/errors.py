"""The errors that users meet."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The text names the place (a table and key, an option, a file) and the remedy."""

    def __init__(self, place: str, message: str) -> None:
        super().__init__(f"{place}: {message}" if place else message)
        self.place = place
        self.message = message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.place, self.message)


class SolveError(RuntimeError):
    """A result was asked of a run that did not produce it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or else the choices."""
    names = list(known)
    same_letters = [name for name in names if name.lower() == word.lower()]
    nearest = same_letters or difflib.get_close_matches(word[:100], names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:25])}{', ...' if len(names) > 25 else ''}."


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    written = repr(value)
    return written if len(written) <= 60 else written[:57] + "..."
