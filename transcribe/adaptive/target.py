"""The accuracy that is asked for, and what is said of it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from transcribe.errors import InputError, shown
from transcribe.solution.result import Result

FINEST = 1e-12  # relative: below this an objective's digits are rounding and IPOPT's tolerance
_SOLVER_SHARE = 0.01  # of the error, for IPOPT
_TIGHTEST = 1e-13  # tolerance that IPOPT can reach in its scales
_ROUNDING = "Rounding hides a smaller error."
NO_TIME = "The time ran out: raise the time limit."


@dataclass(frozen=True)
class Target:
    """For the objective's error, relative to its size."""

    relative: float

    @classmethod
    def read(cls, given: Any, place: str = "accuracy") -> "Target":
        is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
        if not (is_number and 0 < given < 1):
            raise InputError(
                place, f"give a relative error between 0 and 1, as in 1e-8, not {shown(given)}."
            )
        return cls(float(given))

    @property
    def aim(self) -> float:
        """What is worth working for."""
        return max(self.relative, FINEST)

    @property
    def in_time(self) -> float:
        """The share of the horizon by which a switching time may change as the steps are halved.
        The error that is left is then some thirty times less."""
        return 10 * self.aim

    def options(self, given: Mapping[str, Any], loosest: float) -> dict[str, Any]:
        """IPOPT's, with a tolerance that suits, unless the user gave one."""
        tolerance = max(_TIGHTEST, min(loosest, _SOLVER_SHARE * self.aim))
        return {"tol": tolerance, **given}

    def judged(self, found: Result, size: float, obstacle: str) -> Result:
        """With whether its estimated error is within this; if not, the `obstacle` says why."""
        error = found.accuracy["objective"]
        share = math.inf if error is None else error / size if error else 0.0
        figures = found.accuracy | {"requested": self.relative, "met": share <= self.relative}
        if share <= self.relative:
            return replace(found, accuracy=figures)
        reached = f"a relative error of about {share:.1e}" if error else "an unknown error"
        told = (
            f"The accuracy {self.relative:g} was not met: the best solution has {reached}. "
            f"{_ROUNDING if share <= FINEST else obstacle}"
        )
        return replace(found, accuracy=figures, message=told, warnings=[*found.warnings, told])
