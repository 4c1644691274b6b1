"""Warnings about controls that weigh too little in the objective to be solved for."""

from collections.abc import Iterator

import numpy as np

from transcribe.direct.trajectory import Trajectory
from transcribe.nlp.program import Structure
from transcribe.solution.field import point_at
from transcribe.starts.polishing import UNRESOLVED, resolution


def unresolved(ours: Trajectory, structure: Structure) -> Iterator[str]:
    if not structure.pieces:
        return
    residuals, axes = resolution(ours.program, structure, ours.point).residuals, ours.problem.axes
    for name, array in ours.draft.controls.items():
        field = ours.fields[name]
        own = residuals[array.values].reshape(field.values.shape)
        if own.max() > UNRESOLVED:
            worst = point_at(field, np.unravel_index(own.argmax(), own.shape))
            point = {a: p for a, p in worst.items() if axes[a].kind == "group" or axes[a].nodes}
            yield (
                f"{name} matters too little to the objective{ours.problem.located(point)} to be "
                "solved for, so do not rely on its values there. Give that part more weight, or "
                "solve it alone."
            )
