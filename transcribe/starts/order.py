"""The order in which the starts are tried."""

from typing import Protocol

from transcribe.nlp.driver import Outcome
from transcribe.starts.descent.start import Descending
from transcribe.starts.shooting import Shooting
from transcribe.starts.simplex import Simplex
from transcribe.starts.task import Task
from transcribe.starts.whole import (
    Again,
    Cold,
    Floored,
    Guessed,
    OtherGuess,
    Sketched,
    Straight,
    Warm,
)


class Start(Protocol):
    def attempt(self, task: Task) -> Outcome | None:
        """None if it does not apply, or gave way before IPOPT had its point."""


ORDER: tuple[Start, ...] = (
    Simplex(pivots=100_000),
    Descending(passes_per_variable=0.5, fewest=60, most=400),
    Shooting(passes=150, structured=True),
    Warm(iterations=100),
    Guessed(iterations=100),
    Cold(iterations=100),
    Straight(iterations=100),
    Shooting(passes=100),
    Floored(iterations=150),
    Sketched(first=200, iterations=300),
    Again(iterations=250),
    OtherGuess(iterations=100),
)
COLD = tuple(start for start in ORDER if isinstance(start, Cold | OtherGuess))
