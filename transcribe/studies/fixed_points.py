"""Fixed points of maps and ODEs, by Newton's method from many starts, with their stability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe import deadline
from transcribe.problem.statement import Statement
from transcribe.solution.groups import group_axes
from transcribe.studies.vector_field import VectorField

_SAME = 1e-5  # points nearer than this, in the states' own sizes, are one
_MOST = 50
_MULTIPLES = np.logspace(-2, 6, 9)  # of the initial state, which may be a few invaders


@dataclass(frozen=True)
class Equilibrium:
    """A continuum has `dimension` above 0. `point` is then one of its members, and `directions`
    span it there."""

    point: dict[str, float]
    eigenvalues: list[complex]  # the least stable first
    kind: str  # sink, source, saddle or non-hyperbolic
    dimension: int
    directions: list[dict[str, float]]

    @property
    def nonnegative(self) -> bool:
        return min(self.point.values()) >= 0


@deadline.phase("searching for equilibria")
def equilibria(problem: Statement, controls: Mapping[str, Any] | None = None) -> list[Equilibrium]:
    """Those that are not negative come first, and of them those with the most zeros."""
    field = VectorField(problem, controls or {})
    with np.errstate(all="ignore"):
        search = _Search(field)
        # Each fixed point, with its tangents, and the other members of its continuum.
        found: list[tuple[np.ndarray, np.ndarray, list[np.ndarray]]] = []
        for root in search.distinct(search.roots(search.starts())):
            families = [members for _, tangents, members in found if len(tangents)]
            for members in families:
                if search.joins(root, min(members, key=lambda z: float(abs(z - root).sum()))):
                    members.append(root)
                    break
            else:
                found.append((root, search.tangents(root), [root]))
            if len(found) == _MOST:
                break
        described = [search.describe(root, tangents) for root, tangents, _ in found]
    return sorted(
        described,
        key=lambda e: (
            not e.nonnegative,
            np.count_nonzero([*e.point.values()]),
            [*e.point.values()],
        ),
    )


class _Search:
    """Works in units of the initial state's sizes."""

    def __init__(self, field: VectorField) -> None:
        self.field, initial = field, abs(np.nan_to_num(field.initial()))
        self.sizes = np.where(initial > 0, initial, initial.max() or 1.0)
        around = np.random.default_rng(0).uniform(0.5, 1.5, (8, len(initial)))
        slopes = np.nan_to_num(abs(field.jacobian(around * self.sizes)) * self.sizes, posinf=0)
        self.rows = np.median(slopes.max(axis=2), axis=0)
        self.rows[self.rows == 0] = 1.0

    def change(self, z: np.ndarray) -> np.ndarray:
        deadline.check()
        return self.field.change(z * self.sizes) / self.rows

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return self.field.jacobian(z * self.sizes) * self.sizes / self.rows[:, None]

    def starts(self) -> np.ndarray:
        """Near the initial state and far from it, some on the faces where a species is absent."""
        random, size = np.random.default_rng(0), len(self.sizes)
        count = int(np.clip(30_000 // size**2, 30, 600))
        spread = random.choice([0.3, 1, 3], (count, 1))
        z = 10 ** (
            spread * (random.normal(size=(count, 1)) + random.normal(size=(count, size))) / 2
        )
        owners = self._owners()[np.arange(count) % 2]

        def some(shares: list[float]) -> np.ndarray:
            draws = np.take_along_axis(random.random((count, size)), owners, axis=1)
            return draws < random.choice(shares, (count, 1))

        absent, negative = some([0, 0.5]), some([0, 0, 0.5])
        signs = ~absent * np.where(negative, -1, 1)
        starts = [np.zeros(size), np.ones(size), z * signs]
        if self.field.problem.axis("group"):
            # Among many groups, a scattered start is nearly always on the wrong side in some.
            by_state = (z * signs)[: count // 2, owners[0]]
            starts += [np.outer(_MULTIPLES, np.ones(size)), by_state]
        return np.vstack(starts)

    def _owners(self) -> np.ndarray:
        """Two numberings of what can be absent: a state, and a state in one group."""
        field = self.field
        groups = group_axes(field.axes, field.axes)
        states = [name for name, _ in field.places]
        members = [f"{name} {[point.get(a) for a in groups]}" for name, point in field.places]
        return np.array([np.unique(each, return_inverse=True)[1] for each in (states, members)])

    def roots(self, z: np.ndarray) -> np.ndarray:
        """Least-squares steps, which also land on a continuum. Those that fail are dropped."""
        z, moving = z.astype(float), np.ones(len(z), bool)
        for _ in range(120):
            here = z[moving]
            change, jacobian = (
                self.change(here),
                np.nan_to_num(self.jacobian(here), posinf=0, neginf=0),
            )
            step = (np.linalg.pinv(jacobian, 1e-12) @ np.nan_to_num(change)[..., None])[..., 0]
            reach = 1 + abs(here).max(axis=1, keepdims=True)
            step /= np.maximum(1, abs(step).max(axis=1, keepdims=True) / (3 * reach))
            for _ in range(6):
                step[~np.isfinite(self.change(here - step)).all(axis=1)] /= 4
            z[moving] = np.where(reach < 1e12, here - step, np.nan)
            length = np.zeros(len(z))
            length[moving] = (abs(step) / reach).max(axis=1)
            if not (moving := length > 1e-14).any():
                break
        z = z[(length < 1e-7) & np.isfinite(z).all(axis=1)]
        z[abs(z) < 1e-11] = 0
        if not len(z):
            return z
        scale = (np.nan_to_num(abs(self.jacobian(z)), posinf=0) * abs(z)[:, None]).sum(axis=2)
        scale += 1e-3 * (abs(z).max(axis=1, keepdims=True) < 1e3)
        # Far out, an exponential underflows to a zero that is no fixed point.
        vanished = (abs(self.change(1.01 * z + 0.01)) < 1e-200) & self.field.exponential
        return z[((abs(self.change(z)) <= 1e-10 * scale) & ~vanished).all(axis=1)]

    def distinct(self, roots: np.ndarray) -> list[np.ndarray]:
        """Those that are not negative first, and of them the nearest to the initial state."""
        kept: list[np.ndarray] = []
        for root in sorted(roots, key=lambda z: (z.min() < 0, float(abs(z - 1).sum()))):
            if (
                not kept
                or (abs(np.array(kept) - root) / (abs(root) + 1e-2)).max(axis=1).min() > _SAME
            ):
                kept.append(root)
        return kept

    def _null_space(self, root: np.ndarray) -> np.ndarray:
        _, values, vectors = np.linalg.svd(
            np.nan_to_num(self.jacobian(root[None])[0], posinf=0, neginf=0)
        )
        return vectors[values <= 1e-7 * max(1.0, values[0])]

    def tangents(self, root: np.ndarray) -> np.ndarray:
        """The null directions along which there are other fixed points. A double root has none."""
        step = 1e-2 * (1 + abs(root).max())

        def leads_on(direction: np.ndarray) -> bool:
            found = self.roots(root + step * np.array([direction, -direction]))
            return bool((abs((found - root) @ direction) > step / 3).any())

        return np.array([direction for direction in self._null_space(root) if leads_on(direction)])

    def joins(self, start: np.ndarray, goal: np.ndarray) -> bool:
        """Whether fixed points lead all the way from one to the other."""
        for _ in range(100):
            null, gap = self._null_space(start), goal - start
            if np.linalg.norm(gap) < _SAME * (1 + np.linalg.norm(goal)):
                return True
            step = null.T @ (null @ gap)
            for share in (1, 0.3, 0.05) if step.any() else ():
                landed = self.roots((start + share * step)[None])
                near = len(landed) and np.linalg.norm(
                    landed[0] - start - share * step
                ) <= 0.3 * share * np.linalg.norm(step)
                if near and np.linalg.norm(goal - landed[0]) < (1 - 1e-6) * np.linalg.norm(gap):
                    start = landed[0]
                    break
            else:
                return False
        return False

    def describe(self, root: np.ndarray, tangents: np.ndarray) -> Equilibrium:
        field, x = self.field, root * self.sizes + 0.0
        jacobian = field.jacobian(x[None])[0] + field.discrete * np.eye(len(x))
        smooth = np.isfinite(jacobian).all()
        values = (
            np.linalg.eigvals(jacobian).astype(complex) if smooth else np.full(len(x), np.nan + 0j)
        )
        growth = abs(values) - 1 if field.discrete else values.real
        unit = 1.0 if field.discrete else max(abs(values).max(), (self.rows / self.sizes).min())
        kind = "sink" if (growth < 0).all() else "source" if (growth > 0).all() else "saddle"
        if len(tangents) or not (abs(growth) > 1e-7 * unit).all():
            kind = "non-hyperbolic"

        def labelled(vector: np.ndarray) -> dict[str, float]:
            return dict(zip(field.labels, vector.tolist(), strict=True))

        directions = [tangent * self.sizes for tangent in tangents]
        directions = [np.round(d / d[np.argmax(abs(d))], 9) + 0.0 for d in directions]
        eigenvalues = values[np.argsort(-growth, kind="stable")].tolist()
        return Equilibrium(
            labelled(x), eigenvalues, kind, len(tangents), list(map(labelled, directions))
        )
