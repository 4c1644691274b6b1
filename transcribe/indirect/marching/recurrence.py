"""The fixed point of a cycle's march, or of a step towards a steady state."""

from collections import deque
from collections.abc import Callable

import numpy as np

from transcribe.indirect import Breakdown
from transcribe.indirect.axes.kind import Fields

_MEMORY = 30
_MOST_ROUNDS = 400
_TOLERANCE, _ROUNDING = 1e-11, 1e-9  # the second is enough once the marches' own error shows
_OF_THE_FIRST = 1e-6  # at a far origin, a whole step may be within the tolerance
_LAST_DIGITS = 1e-15
_KEPT = 0.1  # the least share of a population that mixing may leave
_SLIGHT = 1e-2  # of a population's largest value: smaller ones may change freely
_GONE = 1e-6  # of its first size: a population this small is let go to zero


def fixed_point(
    step: Callable[[Fields], Fields], start: Fields, *, populations: bool, steady: bool
) -> Fields:
    """All that `step` returns once it leaves the keys of `start` unchanged. Raises Breakdown.

    Anderson mixing finds it. That is drawn to extinction, which nearly always is a fixed point
    too, so where it would all but empty a population the model's own motion is followed instead.
    """
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    found, values, distances = step(start), start, []
    patience = _MEMORY if steady else 1  # a short step in pseudo-time may gain little at first
    shapes = {key: found[key].shape for key in start}
    counts = [found[key].size for key in start]

    def flat(fields: Fields) -> np.ndarray:
        return np.concatenate([np.broadcast_to(fields[k], shapes[k]) for k in start], None)

    def sizes(point: np.ndarray) -> np.ndarray:
        return np.repeat(np.maximum.reduceat(abs(point), np.cumsum([0, *counts[:-1]])), counts)

    first = sizes(flat(start))
    watched = populations & (sizes(np.minimum(flat(start), 0)) <= _SLIGHT * first)
    for _ in range(_MOST_ROUNDS):
        history.append((flat(values), image := flat(found)))
        scale = np.maximum(sizes(image), _GONE * first)
        scale += 1e-14 * scale.max() + 1e-300
        distances.append(distance := np.max(abs(image - history[-1][0]) / scale))
        stalled = len(distances) > patience and distance > distances[-1 - patience] / 2
        near = min(_TOLERANCE, _OF_THE_FIRST * distances[0] + _LAST_DIGITS)
        if distance <= (_ROUNDING if stalled else near):
            return found
        if not np.isfinite(distance):
            break
        points, images = (np.array(column) / scale for column in zip(*history, strict=True))
        misses = images - points
        shares = np.linalg.lstsq((misses[-1] - misses[:-1]).T, misses[-1], rcond=1e-10)[0]
        mixed = image - scale * (shares @ (images[-1] - images[:-1]))
        alive = watched & (image > _SLIGHT * scale) & (scale > 2 * _GONE * first)
        if (mixed < _KEPT * image)[alive].any() or (mixed > scale / _KEPT)[alive].any():
            mixed = image
            history.clear()
        parts = zip(start, np.split(mixed, np.cumsum(counts[:-1])), strict=True)
        values = {key: part.reshape(shapes[key]) for key, part in parts}
        found = step(values)
    raise Breakdown("no cycle or steady state was found: the states grow, or never settle.")
