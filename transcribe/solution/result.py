"""The result of a solve or a simulation."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transcribe.errors import InputError, SolveError, suggestion
from transcribe.problem.statement import Statement
from transcribe.solution.field import Field

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

SUCCESSES = ("optimal", "simulated")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """States, controls, costates and multipliers, each on its own coordinates.

    After a failure `objective` is NaN and the only results are `last_iterate_NAME`.
    """

    problem: Statement
    status: str
    message: str
    objective: float
    scheme: str
    quadrature: str
    solver: str
    iterations: int
    variables: int
    constraints: int
    start: dict[str, Any]
    seconds: dict[str, float]
    warnings: list[str]
    edited: bool  # the Pyomo model was changed, so `problem` is not the whole statement
    fields: dict[str, Field]
    options: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    # The estimated absolute error of the `objective` from the grid, and the worst relative miss
    # of the `constraints`. Each is None where it was not estimated.
    accuracy: dict[str, float | None] = field(
        default_factory=lambda: {"objective": None, "constraints": None}
    )
    # The NLP's variables, multipliers and Lagrangian slope. They are not saved.
    point: tuple[np.ndarray, ...] = ()

    @property
    def success(self) -> bool:
        return self.status in SUCCESSES

    @property
    def names(self) -> list[str]:
        return list(self.fields)

    def __getitem__(self, name: str) -> "xr.DataArray":
        return self.field(name).to_xarray(name)

    def to_pandas(self, name: str) -> "pd.DataFrame":
        """One row a point: a column for each axis, then the column `name`."""
        return self.field(name).to_pandas(name)

    def to_xarray(self) -> "xr.Dataset":
        """All results. Where an axis has a second set of points, that one is `AXIS_step`."""
        import xarray as xr

        dimensions: dict[str, np.ndarray] = {}
        arrays = {}
        for name, result in self.fields.items():
            labels = []
            for label, points in result.coordinates.items():
                while label in self.fields or not np.array_equal(
                    dimensions.setdefault(label, points), points
                ):
                    label += "_step"
                labels.append(label)
            arrays[name] = (labels, result.values.copy())
        attributes = {"status": self.status, "objective": self.objective, "scheme": self.scheme}
        return xr.Dataset(arrays, dimensions, attributes | {"title": self.problem.title})

    def plot(self) -> "Figure":
        """Controls, with their arcs shaded, then states and costates."""
        from transcribe.report.plots import shown, solution_figure

        return shown(solution_figure, self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write summary.json and one CSV a result; return the folder that holds them.

        A failure never replaces an earlier result: it then goes to the subfolder `failed`.
        """
        from transcribe.solution.saving import save

        return save(self, Path(folder))

    def field(self, name: str) -> Field:
        if name in self.fields:
            return self.fields[name]
        if not self.success:
            raise SolveError(
                f"There is no '{name}', since the run ended as {self.status}. {self.message} "
                f"What it left: {', '.join(self.fields) or 'nothing'}."
            )
        raise InputError("", f"there is no result '{name}'. {suggestion(name, self.fields)}")

    def __repr__(self) -> str:
        outcome = f"objective {self.objective:.10g}" if self.success else self.message
        return f"<Solution {self.status}: {outcome}>"

    def _repr_html_(self) -> str:
        from transcribe.report.pages import solution_html

        return solution_html(self)
