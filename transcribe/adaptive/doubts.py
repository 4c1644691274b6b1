"""What is said of arcs that a mesh could not settle."""

from transcribe.adaptive.first_mesh import arcs_of
from transcribe.solution.result import Result


def unplaced(found: Result) -> list[str]:
    listing, _ = arcs_of(found)
    axis = found.problem.time
    start, span = (axis.start, axis.length) if found.problem.free_end else (0, 1)
    told = []
    for name, lines in listing.items():
        known = found.switches.get(name, [])
        times = [start + span * arc["start"] for line in lines for arc in line[1:]]
        loose = [t for t in times if all(abs(t - each) > 1e-10 * axis.length for each in known)]
        if loose:
            told.append(f"unplaced {name} {loose} {[[a['kind'] for a in l] for l in lines]}")
    return told


def chattering(found: Result) -> list[str]:
    return []
