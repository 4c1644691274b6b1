"""Making sure, before any work, that no field is read off its axes."""

from transcribe.errors import InputError
from transcribe.expressions import nodes
from transcribe.problem.reach import Entry

_ROUNDING = 1e-9  # of a step


def check_positions(entry: Entry) -> None:
    for node in (node for node in nodes.walk(entry.expression) if isinstance(node, nodes.At)):
        axis = entry.axes[node.axes[0]]
        position, slack = float(entry.value(node.position, entry.parameters)), _ROUNDING * axis.step
        inside = axis.start - slack <= position <= axis.end + slack
        if not inside or (axis.discrete and (position - axis.start) % 1):
            raise InputError(
                entry.place,
                f"at(..., {axis.name}={position:g}) is not on the axis. Choose a point of it, "
                f"from {axis.start:g} to {axis.end:g}.",
            )
