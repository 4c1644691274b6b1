"""The paper's stability conditions, tested against eigenvalues on random parameters."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

SAMPLES = 200_000


def kinds(p: Any, x: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
    """The kind of the fixed point (x, ., z), and the eigenvalues of the paper's Jacobian there."""
    k, zero = 1 + p.b * x, np.zeros(SAMPLES)
    jacobian = np.array(
        [
            [p.r - 2 * x - p.a * z / k**2 - p.h, zero, zero - p.a * x / k],
            [zero, -(p.r1 + p.D), p.c],
            [zero + p.f * z / k**2, zero + 1, -p.r2 + p.f * x / k],
        ]
    )
    values = np.linalg.eigvals(jacobian.transpose(2, 0, 1))
    sizes = abs(values)
    cases = [(abs(sizes - 1) < 1e-9).any(axis=1), (sizes < 1).all(axis=1), (sizes > 1).all(axis=1)]
    return np.select(cases, ["non-hyperbolic", "sink", "source"], "saddle"), values


def interior(p: Any) -> tuple[Any, Any, Any]:
    """e3, from Theorem 2.1."""
    m = 1 + p.r1 + p.D
    x = (p.c - p.r2 * m - m) / (p.b * m * (1 + p.r2) - (p.f * m + p.c * p.b))
    z = (1 + p.b * x) * (p.r - x - p.h - 1) / p.a
    return x, p.c / m * z, z


def trials() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """(the statement, where its hypothesis holds, where its conclusion does)"""
    random = np.random.default_rng(0)
    tops = {"r": 4.5, "c": 2, "r1": 1.5, "r2": 1.5, **dict.fromkeys(("a", "b", "f", "h", "D"), 1)}
    p = SimpleNamespace(
        **{
            name: top * random.random(SAMPLES) ** (1 if name == "r" else 2)
            for name, top in tops.items()
        }
    )
    w, m, x1 = p.r1 + p.D, 1 + p.r1 + p.D, p.r - p.h - 1

    def clauses(name: str, edges: list[Any], calm: Any, kind: Any, exists: Any) -> Iterator[Any]:
        first, second, third = edges
        inside = (third < p.c) & (p.c < np.minimum(first, second))
        yield f"{name} (1): a sink", exists & inside & calm, kind == "sink"
        yield (
            f"{name} (2): a source",
            exists & (p.c < np.min(edges, axis=0)) & ~calm,
            kind == "source",
        )
        saddle = (inside & ~calm) | ((second < p.c) & (p.c < first) & calm)
        yield f"{name} (3): a saddle", exists & saddle, kind == "saddle"

    edges = [(1 + p.r2) * m, (1 - p.r2) * (1 - w), p.r2 * w - 1]
    yield from clauses("Theorem 2.3", edges, x1 < 0, kinds(p, 0, 0)[0], True)

    fed, kind = p.f * x1 / (1 + p.b * x1), kinds(p, x1, 0)[0]
    edges = [(1 + p.r2 - fed) * m, (1 - p.r2) * (1 - w + fed), (p.r2 - fed) * w - 1]
    yield from clauses("Theorem 2.4", edges, x1 < 2, kind, x1 > 0)
    edges[1] = (1 - p.r2 + fed) * (1 - w)
    yield from clauses("Theorem 2.4 with m2 put right", edges, x1 < 2, kind, x1 > 0)

    s = 3 * random.random(SAMPLES)
    kind = kinds(SimpleNamespace(**vars(p) | {"c": (1 + p.r2) * m}), 0, s)[0]
    yield "Theorem 2.5 (1): never a sink", s > 0, kind != "sink"
    yield "Theorem 2.5 (2): a saddle", abs(p.r - p.a * s - p.h) < 1, kind == "saddle"

    x, _, z = interior(p)
    exists, (kind, values) = (x > 0) & (z > 0), kinds(p, x, z)
    a2, a0 = -values.sum(axis=1).real, -values.prod(axis=1).real
    a1 = (values * np.roll(values, 1, axis=1)).sum(axis=1).real
    second, third = abs(a2 - 3 * a0) < 3 - a1, a0**2 + a1 - a0 * a2
    forms = {
        "(2.3), on which Theorem 2.6 rests": (abs(a2 + a0) < a1 + a0) & second & (abs(third) < 1),
        "(2.3) put right": (abs(a2 + a0) < 1 + a1) & second & (third < 1),
    }
    for name, met in forms.items():
        yield f"{name}: e3 is a sink just when it holds", exists, met == (kind == "sink")
