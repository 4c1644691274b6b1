"""Verdicts on residuals, against the discretisation error that a second grid shows."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

from transcribe.analysis import grids
from transcribe.analysis.along import Along
from transcribe.analysis.findings import Finding, finding
from transcribe.analysis.residuals import Measure, allowance, where
from transcribe.errors import InputError
from transcribe.indirect import Breakdown, NotApplicable
from transcribe.problem.statement import Problem
from transcribe.schemes.registry import SCHEMES

_TOO_COARSE = 0.3  # a relative error that confirms nothing, even if the grid explains it
_LARGEST_TO_REFINE = 150_000  # variables


class Judge:
    def __init__(self, along: Along, show: Callable[[str], None]) -> None:
        self.along, self.show = along, show
        self.discrete = along.problem.axes["t"].discrete
        self.order = SCHEMES[along.solution.scheme].order

    @cached_property
    def coarse(self) -> Along | None:
        return self._solved(grids.coarser)

    @cached_property
    def fine(self) -> Along | None:
        affordable = self.along.solution.variables <= _LARGEST_TO_REFINE or not self.coarse
        return self._solved(grids.finer) if affordable else None

    @property
    def second_grid(self) -> dict[str, int] | None:
        """Its steps, if a verdict needed one."""
        other = vars(self).get("coarse") or vars(self).get("fine")
        return {name: axis.steps for name, axis in other.problem.axes.items()} if other else None

    def _solved(self, regrid: Callable[[Problem], Problem | None]) -> Along | None:
        with suppress(InputError, Breakdown):
            if not self.discrete and (problem := regrid(self.along.problem)):
                self.show("solving on a second grid")
                solution = grids.solve_like(self.along.solution, problem)
                if solution.success and (other := Along(solution)).passes[-1].fields:
                    return other
        return None

    def others(self) -> Iterator[tuple[Along, float]]:
        """A coarser grid; then, as a coarse grid can mislead, a finer one. With step ratios."""
        for name in ("coarse", "fine"):
            if other := getattr(self, name):
                yield other, other.problem.axes["t"].step / self.along.problem.axes["t"].step

    def verdict(self, measure: Measure, what: str, *, must_fall: bool = False) -> Finding:
        """`what` has a {} for the error."""
        ours = measure(self.along)
        if not math.isfinite(ours.error):
            raise Breakdown("it is NaN or infinite somewhere along the solution")
        allowed, compared = ours.floor, self.discrete
        for other, ratio in self.others() if ours.error > allowed else ():
            with suppress(Breakdown):
                estimate = allowance(ours, measure(other), ratio, self.order, must_fall)
                allowed, compared = max(allowed, estimate), True
            if ours.error <= allowed:
                break
        figures = {"error": ours.error, "allowed": allowed}
        told = what.format(f"{ours.error:.1e}") + f" ({allowed:.1e} allowed)"
        if ours.error > allowed and not compared:
            told += ", and no second grid could be solved to judge that"
            return finding(None, told, doubtful=True, **figures)
        if ours.error > allowed:
            size = abs(ours.field.values)
            return finding(
                False,
                f"{told}, most of all for {where(ours.field, size >= size.max() / 2)}",
                **figures,
            )
        if ours.error > max(_TOO_COARSE, ours.floor):
            told += ": the grid is too coarse to tell. Use more steps"
            return finding(None, told, doubtful=True, **figures)
        return finding(True, told, **figures)


def guarded(part: Callable[[], Finding], **blanks: None) -> Finding:
    """A part that cannot be carried out does not apply, and says why."""
    try:
        return part()
    except (Breakdown, NotApplicable) as reason:
        return finding(None, str(reason), **blanks)
