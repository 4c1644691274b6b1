"""Diffusion and currents are too stiff to substitute, so their matrix corrects each trial."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcribe.indirect.axes.kind import Marching, Moment, Transport

_STALE = 0.01  # a change of the coefficients, past which new factors save more than they cost


class Stiffness:
    """Solves (inertia - weight*L) y = right, where L is the linear part of a law's transports."""

    def __init__(self, marching: Marching, transports: list[Transport]) -> None:
        self.marching, self.transports = marching, transports
        self.factors: Any = None

    def factorise(self, now: Moment, shape: tuple[int, ...], inertia: Any, weight: Any) -> None:
        kept, name = self.marching.kept, self.marching.law.name
        own = [transport.coefficients(now) for transport in self.transports]
        state = [np.asarray(inertia), np.asarray(weight), *(part for each in own for part in each)]
        if name not in kept or not all(map(_near, kept[name][0], state)):
            index = np.arange(math.prod(shape)).reshape(shape)
            weights = np.broadcast_to(weight, shape).ravel()
            triplets = [(np.broadcast_to(inertia, shape), index, index)] + [
                (-values * weights[rows], rows, columns)
                for transport, each in zip(self.transports, own, strict=True)
                for values, rows, columns in transport.triplets(each)
            ]
            values, rows, columns = (np.concatenate(e, None) for e in zip(*triplets, strict=True))
            whole = sparse.csc_matrix((values, (rows, columns)))
            try:
                kept[name] = state, splu(whole, "MMD_AT_PLUS_A")
            except RuntimeError:  # singular, or not finite
                kept[name] = state, None
        self.factors = kept[name][1]

    def solve(self, right: np.ndarray) -> np.ndarray:
        if self.factors is None:
            return right * np.nan
        found = self.factors.solve(right.ravel(), "N" if self.marching.forward else "T")
        return found.reshape(right.shape)


def _near(old: np.ndarray, new: np.ndarray) -> bool:
    return old.shape == new.shape and bool(abs(new - old).max() <= _STALE * abs(old).max())
