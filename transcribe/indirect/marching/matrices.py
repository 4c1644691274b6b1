"""Arrays read at a second name of an axis, and matrices applied to them."""

from collections.abc import Mapping, Sequence

import numpy as np


def renamed(targets: Mapping[int, int], values: np.ndarray) -> np.ndarray:
    """With some dimensions moved to others. Where two meet, it is their diagonal."""
    varying = _varying(values)
    labels = [targets.get(dimension, dimension) for dimension in varying]
    kept = sorted(set(labels))
    return _expanded(np.einsum(values.squeeze(), labels, kept), kept, values.ndim)


def shifted(dimension: int, shift: int, values: np.ndarray) -> np.ndarray:
    """Past an end, where piecewise(...) leaves it unused, it has the end's value."""
    return values.take(np.arange(values.shape[dimension]) + shift, dimension, mode="clip")


def applied(matrix: np.ndarray, summed: Sequence[int], vector: np.ndarray) -> np.ndarray:
    """The sum of matrix*vector over these dimensions, without their product in memory."""
    own, others = _varying(matrix), _varying(vector)
    kept = sorted({*own, *others}.difference(summed))
    found = np.einsum(matrix.squeeze(), own, vector.squeeze(), others, kept)
    return _expanded(found, kept, matrix.ndim)


def _varying(values: np.ndarray) -> list[int]:
    return [dimension for dimension, size in enumerate(values.shape) if size > 1]


def _expanded(values: np.ndarray, dimensions: list[int], rank: int) -> np.ndarray:
    sizes = dict(zip(dimensions, values.shape, strict=True))
    return np.reshape(values, [sizes.get(dimension, 1) for dimension in range(rank)])
