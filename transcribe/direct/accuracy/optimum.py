"""What an optimum's multipliers say about the error of its objective."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from transcribe.direct.accuracy.restrictions import Restriction, restrictions
from transcribe.direct.trajectory import Trajectory
from transcribe.nlp.program import Program, largest, spread
from transcribe.nlp.routes.registry import Route
from transcribe.nlp.scaling import Point
from transcribe.schemes.remapping import limited_rises
from transcribe.solution.field import Field

_RESOLUTION = 1e-7  # of a variable against its group's size: ten times IPOPT's tolerance
_ROUNDING = 1e-12
_AT_A_JUNCTION = 1 / 96  # s^2 (1 - s)^2/6 at its largest, for a junction at the share s of a step


@dataclass(frozen=True, eq=False)
class Optimum:
    trajectory: Trajectory
    multipliers: dict[str, Field]  # as the results have them
    route: Route
    iterations: int  # IPOPT's, on the whole program or in shooting
    method: str | None  # of the structured start, if that found it
    edited: bool  # the problem is not the whole statement

    @property
    def program(self) -> Program:
        return self.trajectory.program

    @property
    def point(self) -> Point:
        return self.trajectory.point

    @cached_property
    def _curvature(self) -> np.ndarray:
        diagonal = self.point.evaluator.curvature(self.point.x, self.point.multipliers)
        return np.abs(np.nan_to_num(diagonal, posinf=0, neginf=0))

    @cached_property
    def duality_gap(self) -> float:
        """What IPOPT's barrier costs, by keeping the variables and rows off their limits."""
        program, point = self.program, self.point

        def gaps(slope: np.ndarray, at: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Any:
            room = np.abs(np.where(slope > 0, at - lower, upper - at))
            # Far from its limit a multiplier is only the residual of stationarity.
            return np.abs(slope) * np.where(room <= np.abs(at).max(initial=0), room, 0)

        of_bounds = gaps(point.slope, point.x, program.lower, program.upper)
        of_rows = gaps(-point.multipliers, point.constraints, program.row_lower, program.row_upper)
        # Where the Lagrangian bends, a variable would stop short of its bound anyway.
        return float(np.fmin(of_bounds, point.slope**2 / self._curvature).sum() + of_rows.sum())

    @cached_property
    def size(self) -> float:
        """Of the objective. If that is zero to within noise, what a change of the variables by
        their own sizes would make of it."""
        groups, point = self.program.variable_groups, self.point
        sizes = spread(largest(point.x, groups), groups)
        first, second = np.abs(point.gradient * point.x).sum(), self._curvature @ sizes**2
        noise = 2 * self.duality_gap + _ROUNDING * first + _RESOLUTION**2 * second
        return abs(point.objective) if abs(point.objective) > noise else float(first + second)

    def loss_to_steps(self) -> float:
        """What controls that could vary inside each step would gain, to leading order.

        With du and dg the rises of a control and of the Lagrangian's slope g across a step, a
        free control gains L_uu du^2/24, one on a moving bound du dg/12, and one that should switch
        inside the step jump*(|dg|/2 - |g|)^2/(2|dg|). Where a singular arc begins or ends, g has
        no slope, and the gain goes with the jump times g's second difference beside it.
        """
        draft, loss = self.trajectory.draft, 0.0
        for array in draft.controls.values():
            indices = array.values.T  # time last
            if indices.shape[-1] < 2:
                continue
            control, slope = self.point.x[indices], self.point.slope[indices]
            du, dg = (np.abs(_rises(each)) for each in (control, slope))
            loss += (self._curvature[indices] * du**2 / 24 + du * dg / 12).sum()
            jumps = np.abs(np.diff(control))
            beside = _padded(jumps, 1)
            past_zero = np.maximum(dg / 2 - np.abs(slope), 0)
            switching = np.maximum(beside[..., :-1], beside[..., 1:]) * past_zero**2
            loss += (switching / (2 * dg + 1e-300)).sum()
            bends = _padded(np.abs(np.diff(slope, 2)), 2)
            loss += _AT_A_JUNCTION * (jumps * np.maximum(bends[..., :-3], bends[..., 3:])).sum()
        return float(loss)

    def worth_of_overstepping(self, other: Trajectory) -> float:
        """What the same controls on another grid gain by restrictions that they meet differently.
        Less this, their objective there is that grid's optimum to first order."""
        ours, worth = self.trajectory, 0.0
        for restriction in restrictions(ours):
            if (prices := self._prices(restriction)) is not None:
                here, there = (restriction.gap(restriction.site(each)) for each in (ours, other))
                change = there.on(here.coordinates, extrapolate=True) - here.values
                worth += np.nansum(prices.ravel() * change.ravel())
        for name, outflow in ours.draft.outflows.items():
            here, there = (each.outflow(name) for each in (ours, other))
            change = there.on(here.coordinates, extrapolate=True) - here.values
            worth += self._of_bounds(outflow.values).ravel() @ change.ravel()
        return float(worth)

    def worth_of_missing_between(self, reference: Trajectory) -> float:
        """What it would cost to keep the restrictions on the states between our nodes too. A miss
        inside a step is shared by the multipliers at its two ends."""
        ours, worth = self.trajectory, 0.0
        for restriction in restrictions(ours):
            along_path = "t" in restriction.over and not restriction.on_controls(ours)
            if along_path and (prices := self._prices(restriction)) is not None:
                gap = restriction.gap(restriction.site(reference))
                missed = restriction.excess(gap.values)
                window = 2 * round(reference.draft.steps / ours.draft.steps) + 1
                beside = sliding_window_view(_padded(missed.T, window // 2), window, -1).max(-1).T
                nodes = restriction.gap(restriction.site(ours)).coordinates
                more = Field(gap.coordinates, beside - missed).on(nodes)
                worth += np.abs(prices).ravel() @ more.ravel() / 2
        return float(worth)

    def _prices(self, restriction: Restriction) -> np.ndarray | None:
        """The change of the optimum per unit of the limit, at each point that it is imposed at."""
        draft, owner = self.trajectory.draft, restriction.owner
        if owner in draft.controls:
            return None
        if owner in draft.states:
            indices = draft.states[owner].values
            held = (self.point.slope[indices] > 0) == (restriction.sense == ">=")
            return self._of_bounds(indices) * held
        _, site, over = self.trajectory.transcription.constraints[owner]
        density = self.multipliers.get(f"multiplier_{owner}")  # an edit may have removed it
        return density.values.reshape(site.shape(over)) * site.volume(over) if density else None

    def _of_bounds(self, indices: np.ndarray) -> np.ndarray:
        program = self.program
        bounded = np.isfinite(program.lower[indices]) | np.isfinite(program.upper[indices])
        return program.sign * self.point.slope[indices] * bounded


def _rises(means: np.ndarray) -> np.ndarray:
    """The first and last step take their neighbour's."""
    rises = limited_rises(means)
    rises[..., [0, -1]] = rises[..., [1, -2]] if means.shape[-1] > 2 else np.diff(means)
    return rises


def _padded(values: np.ndarray, count: int) -> np.ndarray:
    """With zeros at both ends of the last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(count, count)])
