"""One quantity on its own coordinates."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, product
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Field:
    """`values` has one dimension for each axis in `coordinates`, in that order."""

    coordinates: dict[str, np.ndarray]
    values: np.ndarray

    def on(self, coordinates: Mapping[str, np.ndarray], *, extrapolate: bool = False) -> np.ndarray:
        """Values on other coordinates of the same axes: linear, and level past the ends."""
        values = self.values
        for dimension, (axis, known) in enumerate(self.coordinates.items()):
            wanted = np.asarray(coordinates[axis], dtype=float)
            if len(known) == 1:
                values = np.repeat(values, len(wanted), dimension)
            elif not np.array_equal(known, wanted):
                left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
                share = (wanted - known[left]) / (known[left + 1] - known[left])
                share = share if extrapolate else np.clip(share, 0, 1)
                share = share.reshape(-1, *[1] * (values.ndim - dimension - 1))
                before, after = values.take(left, dimension), values.take(left + 1, dimension)
                values = before + share * (after - before)
        return values

    def to_pandas(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        grids = np.meshgrid(*self.coordinates.values(), indexing="ij")
        columns = {axis: grid.ravel() for axis, grid in zip(self.coordinates, grids, strict=True)}
        return pd.DataFrame(columns | {name: self.values.flatten()})

    def to_xarray(self, name: str) -> "xr.DataArray":
        import xarray as xr

        axes = list(self.coordinates)
        return xr.DataArray(self.values.copy(), coords=self.coordinates, dims=axes, name=name)

    def to_csv(self, name: str) -> str:
        """Shortest text that reads back exactly. Formatting each coordinate once is the speed."""
        labels = [[f"{point!r}," for point in axis.tolist()] for axis in self.coordinates.values()]
        points = map("".join, product(*labels))
        rows = map(str.__add__, points, map(repr, self.values.ravel().tolist()))
        return "\n".join([",".join([*self.coordinates, name]), *rows, ""])

    @classmethod
    def from_csv(cls, content: bytes, name: str, points: Mapping[str, int]) -> "Field":
        """Read what `to_csv` wrote, with so many points on each axis, or raise a ValueError."""
        if not content.endswith((b"\n", b"\r")):  # a number cut short is still a number
            raise ValueError("it ends in the middle of a line")
        shape, lines = tuple(points.values()), io.TextIOWrapper(io.BytesIO(content), "utf-8-sig")
        if lines.readline().strip().split(",") != [*points, name]:
            raise ValueError("its header differs")
        if not (first := next(filter(str.strip, lines), "")):
            raise ValueError("it has no rows")
        try:
            rows = np.loadtxt(chain([first], lines), delimiter=",", comments=None, ndmin=2)
        except ValueError:
            raise ValueError("a row has text or a gap in place of a number") from None
        if rows.shape != (math.prod(shape), len(shape) + 1) or min(shape, default=1) < 1:
            raise ValueError(f"it has {len(rows)} rows of {rows.shape[1]} numbers")
        rows, coordinates = rows.reshape(*shape, -1), {}
        for dimension, axis in enumerate(points):
            along = np.moveaxis(rows[..., dimension], dimension, 0).reshape(shape[dimension], -1)
            if not np.isfinite(along).all():
                raise ValueError(f"its column {axis} has NaN or infinity")
            if (along != along[:, :1]).any() or (np.diff(along[:, 0]) <= 0).any():
                raise ValueError("its rows are out of order")
            coordinates[axis] = along[:, 0].copy()
        return cls(coordinates, rows[..., -1].copy())
