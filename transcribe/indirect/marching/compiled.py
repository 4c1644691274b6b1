"""An expression's values: an array for all steps, or a function of the step that is marched."""

from collections.abc import Callable

import numpy as np

from transcribe.indirect.axes.kind import Moment

Compiled = np.ndarray | Callable[[Moment], np.ndarray]


def by_step(part: Compiled) -> Callable[[Moment], np.ndarray]:
    if callable(part):
        return part
    values = part
    return (lambda now: values) if len(values) == 1 else lambda now: values[now.step, None]


def combined(function: Callable[..., np.ndarray], *parts: Compiled) -> Compiled:
    if not any(map(callable, parts)):
        return function(*parts)
    steps = [by_step(part) for part in parts]
    if len(steps) == 2:  # most are, and this is a march's inner loop
        first, second = steps
        return lambda now: function(first(now), second(now))
    return lambda now: function(*[step(now) for step in steps])


def once_a_moment(function: Callable[[Moment], np.ndarray]) -> Callable[[Moment], np.ndarray]:
    def cached(now: Moment) -> np.ndarray:
        if id(function) not in now.shared:
            now.shared[id(function)] = function(now)
        return now.shared[id(function)]

    return cached
