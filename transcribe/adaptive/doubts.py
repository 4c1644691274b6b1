"""What is said of arcs, and of an optimum, that a mesh could not settle."""

from dataclasses import replace

import numpy as np

from transcribe.adaptive.structure import Line, Structure
from transcribe.solution.result import Result

_SHRINKING = 0.5  # of the arc before; in Fuller's problem each is 0.24 of it
_UNEXPLAINED = 20  # times the errors: the most that an estimate has been seen to understate
_MOST_NAMED = 4


def with_arcs_judged(found: Result, seen: Structure) -> tuple[Result, bool]:
    """With the switches at which an arc does end, and a warning on any other end. The flag says
    whether another search could not help."""
    switches, warnings, settled = {}, [], True
    for name, lines in seen.lines.items():
        ends = {arc["start"] for line in lines for arc in line[1:]}
        exact = found.switches.get(name, [])
        if kept := sorted(ends.intersection(exact)):
            switches[name] = kept
        if chatter := [time for line in lines for time in _chattering(line)]:
            warnings.append(
                f"{name} chatters: its switches accumulate near t = {_listed(chatter)}, as in "
                "Fuller's problem. There are infinitely many, so only the first are listed. The "
                "rest are within the objective's error."
            )
        elif seen.has_impulse(name):
            warnings.append(f"{name} has an impulse, which no mesh resolves: read its integral.")
        elif loose := sorted(ends.difference(exact)):
            settled = False
            warnings.append(
                f"The arcs of {name} meet at t = {_listed(loose)}, which could not be made an "
                "unknown. So that is good only to the step there, and the control may ring."
            )
    figures = {k: v for k, v in found.accuracy.items() if switches or k != "switches"}
    found = replace(found, switches=switches, accuracy=figures, warnings=found.warnings + warnings)
    return found, settled


def _listed(times: list[float]) -> str:
    more = len(times) - _MOST_NAMED
    return ", ".join(f"{t:.6g}" for t in times[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _chattering(line: Line) -> list[float]:
    """The ends of singular arcs towards which three arcs on the bounds shrink."""
    found = []
    for arcs, side in ((line, "start"), (line[::-1], "end")):
        for *bangs, arc in zip(arcs, arcs[1:], arcs[2:], arcs[3:], strict=False):
            lengths = np.array([each["end"] - each["start"] for each in bangs])
            bounded = all(each["kind"] in ("lower", "upper") for each in bangs)
            shrinking = (lengths[1:] < _SHRINKING * lengths[:-1]).all()
            found += [arc[side]] * bool(arc["kind"] == "singular" and bounded and shrinking)
    return found


def on_other_optimum(found: Result, first: Result) -> list[str]:
    """If the first solve did clearly better."""
    errors = [each.accuracy["objective"] for each in (found, first)]
    loss = (found.objective - first.objective) * (1 if first.problem.sense == "minimize" else -1)
    if None in errors or first.warnings or not loss > _UNEXPLAINED * sum(filter(None, errors)):
        return []
    return [
        f"On the problem's own grid the objective is {first.objective:.8g}, which is better by "
        "more than the errors explain. That may be another local optimum: compare the two."
    ]
