"""The arcs that a solution shows."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from transcribe.adaptive.mesh import Lines
from transcribe.arcs import Arcs
from transcribe.indirect import NotApplicable
from transcribe.indirect.derivation.system import derive
from transcribe.solution.result import Result

Line = list[dict[str, Any]]  # the arcs of one control in one group, as the check lists them


@dataclass(frozen=True, eq=False)
class Structure:
    solution: Result
    lines: dict[str, list[Line]]  # by control, and then by group
    linear: set[str]  # the controls that enter linearly

    @classmethod
    def of(cls, solution: Result) -> "Structure":
        """With no lines after a failure, or where no conditions can be derived."""
        problem, lines = solution.problem, dict[str, list[Line]]()
        linear: set[str] = set()
        with suppress(NotApplicable):
            linear = {name for name, each in derive(problem).controls.items() if each.linear}
            for name in Lines.spans_of(problem) if solution.success else ():
                for arc in Arcs(solution, name, name in linear).listed():
                    if arc["start"] == problem.time.start:
                        lines.setdefault(name, []).append([])
                    lines[name][-1].append(arc)
        return cls(solution, lines, linear)

    def has_impulse(self, control: str) -> bool:
        return any(arc["kind"] == "impulse" for line in self.lines[control] for arc in line)

    @property
    def can_be_freed(self) -> bool:
        """A delay would tie each knot to others, and an impulse is no arc."""
        blocked = self.solution.problem.delays or any(map(self.has_impulse, self.lines))
        return bool(self.lines) and not blocked
