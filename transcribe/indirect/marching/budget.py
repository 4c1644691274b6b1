"""A limit on the marches' work. It is a count and not a time, so that verdicts repeat."""

import math
from dataclasses import dataclass

from transcribe import deadline

_OVERHEAD = 1000  # the points that take as long as the calls around them


class OutOfBudget(Exception):
    """No Breakdown, which the sweeps step back from and go on."""


def work(equations: int, points: int) -> float:
    """The unit is one evaluation of one small equation over one step: about 50 microseconds."""
    return equations + points / _OVERHEAD


@dataclass
class Budget:
    left: float = math.inf

    def spend(self, equations: int, points: int) -> None:
        deadline.check()  # every step of every march comes by here
        self.left -= work(equations, points)
        if self.left < 0:
            raise OutOfBudget
