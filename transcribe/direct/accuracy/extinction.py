"""Cycles and steady states in which a population is gone."""

import numpy as np

from transcribe.direct.trajectory import Trajectory

_GONE = 1e-5  # of its guess: above what IPOPT's barrier leaves beside a bound of zero


def extinct(trajectory: Trajectory) -> list[str]:
    """The states that were guessed positive, and are zero throughout."""
    draft, found = trajectory.draft, []
    for name, state in trajectory.problem.states.items():
        guess = draft.initial[name].values if state.recurs else np.zeros(1)
        positive = guess.min() >= 0 and guess.max() > 0
        if positive and abs(trajectory.fields[name].values).max() <= _GONE * guess.max():
            found.append(name)
    return found


def on_extinction(names: list[str]) -> str:
    return (
        f"The answer is extinction: {' and '.join(names)} {'are' if names[1:] else 'is'} zero "
        "throughout. That nearly always solves the equations, even where a population could "
        f"live. To look for one, give {names[0]} another guess, or a lower bound above 0."
    )
