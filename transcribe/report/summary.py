"""The few facts that sum up a solution, for the terminal, a notebook or a report."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from transcribe.solution.solution import Solution


def facts(solution: "Solution") -> list[tuple[str, str]]:
    stepped = (axis for axis in solution.problem.axes.values() if axis.kind != "class")
    steps = ", ".join(f"{axis.name}={axis.steps}" for axis in stepped)
    rows = [("status", solution.status)]
    if solution.success:
        rows.append(("objective", f"{solution.objective:.10g}"))
    rows.append(("scheme", f"{solution.scheme}, steps {steps}"))
    if start := solution.start:
        origin = {"saved": " from a saved solution", "last": " from the last solution"}
        passes = f", {start['passes']} passes" if start["passes"] else ""
        fallback = f" (not structured: {start['fallback']})" if "fallback" in start else ""
        rows += [
            ("size", f"{solution.variables:,} variables, {solution.constraints:,} constraints"),
            ("start", f"{start['used']}{origin.get(start['from'], '')}{passes}{fallback}"),
            ("solver", f"{solution.solver}, {solution.iterations} iterations"),
        ]
    return [*rows, ("seconds", ", ".join(f"{k} {v:.2f}" for k, v in solution.seconds.items()))]
