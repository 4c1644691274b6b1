"""The arcs that a solution shows."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.adaptive.mesh import Lines
from transcribe.arcs import Arcs
from transcribe.indirect import NotApplicable
from transcribe.indirect.derivation.system import derive
from transcribe.solution.result import ADAPTIVE, Result

# Over this share of the horizon, a control that fades has less than this of its mean slope.
_NEAR, _FLAT = 0.02, 0.02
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
        for name, own in lines.items():
            values = solution.field(name).values.reshape(problem.time.steps, -1).T
            smooth = name not in linear
            own[:] = [_telling(*each, solution, smooth) for each in zip(own, values, strict=True)]
        return cls(solution, lines, linear)

    def has_impulse(self, control: str) -> bool:
        return any(arc["kind"] == "impulse" for line in self.lines[control] for arc in line)

    @property
    def can_be_freed(self) -> bool:
        """A delay would tie each knot to others, and an impulse is no arc."""
        blocked = self.solution.problem.delays or any(map(self.has_impulse, self.lines))
        return bool(self.lines) and not blocked


def _telling(line: Line, values: np.ndarray, solution: Result, smooth: bool) -> Line:
    """Without the arcs that are only the grid's, or the barrier's: those that last one step of a
    plain solution, and a bound that a smooth control merely fades towards."""
    edges, found = solution.problem.time.edges, list[dict[str, Any]]()
    middles = (edges[:-1] + edges[1:]) / 2

    def fades(arc: dict[str, Any], other: dict[str, Any]) -> bool:
        junction, way = (arc["end"], 1) if other["end"] > arc["end"] else (arc["start"], -1)
        reach = min(_NEAR * np.ptp(edges), *(each["end"] - each["start"] for each in (arc, other)))
        rise = np.ptp(np.interp([junction, junction + way * reach], middles, values))
        return other["kind"] == "interior" and rise * np.ptp(edges) < _FLAT * np.ptp(values) * reach

    for k, arc in enumerate(line):
        others, cells = line[max(k - 1, 0) : k] + line[k + 1 : k + 2], middles > arc["start"]
        is_brief = solution.scheme != ADAPTIVE and (cells & (middles < arc["end"])).sum() <= 1
        is_bound = arc["kind"] in ("lower", "upper")
        if others and (
            (arc["kind"] == "constrained" and is_brief)
            or (smooth and is_bound and (is_brief or all(fades(arc, other) for other in others)))
        ):
            arc = others[0] | {"start": arc["start"], "end": arc["end"]}
        if found and all(found[-1].get(key) == arc.get(key) for key in ("kind", "constraint")):
            arc = arc | {"start": found.pop()["start"]}
        found.append(arc)
    return found
