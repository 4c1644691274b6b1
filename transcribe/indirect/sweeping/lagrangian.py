"""The augmented Lagrangian of Hestenes, Powell and Rockafellar. Where more is better,

    merit = objective - integral of (estimate^2 - multiplier^2)/(2*penalty)
    estimate = multiplier + penalty*(the limit's expression), cut off at the sign that it may have

Its gradient is the derived one, with the estimates for the multipliers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transcribe.indirect.axes.kind import Fields
from transcribe.indirect.axes.time import START, by_side
from transcribe.indirect.marching.frame import Frame
from transcribe.indirect.marching.passes import Pass
from transcribe.indirect.sweeping.restrictions import Restriction, restrictions
from transcribe.indirect.sweeping.rules import Controls, finite

ByLimit = Mapping[Restriction, np.ndarray]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Each part is computed when first asked for, and may raise Breakdown."""

    march: Pass
    multipliers: ByLimit
    penalties: ByLimit

    def at(self, controls: Controls) -> "Iterate":
        return replace(self, march=Pass(self.march.system, self.march.grid, controls))

    @cached_property
    def values(self) -> ByLimit:
        frame = Frame(self.march.grid, self.march.states)
        return {each: each.value(frame) for each in self.multipliers}

    @cached_property
    def estimates(self) -> ByLimit:
        return {
            each: each.signed(multiplier + self.penalties[each] * self.values[each])
            for each, multiplier in self.multipliers.items()
        }

    @cached_property
    def merit(self) -> float:
        charges = (
            (each.volumes * (self.estimates[each] ** 2 - y**2) / self.penalties[each]).sum() / 2
            for each, y in self.multipliers.items()
        )
        return float(self.march.system.sign * self.march.objective - sum(charges))

    @cached_property
    def residuals(self) -> ByLimit:
        """Of feasibility and complementarity together, in the units of each limit."""
        return {e: (self.estimates[e] - y) / self.penalties[e] for e, y in self.multipliers.items()}

    @property
    def dual_gain(self) -> float:
        """What taking the estimates for the multipliers adds to the dual function, about."""
        gains = (e.volumes * self.penalties[e] * r**2 for e, r in self.residuals.items())
        return float(sum(gain.sum() for gain in gains))

    @cached_property
    def priced(self) -> Pass:
        """The same states, with the estimates as multipliers in the results' signs."""
        march = self.march
        known: Fields = {}
        for each, estimate in self.estimates.items():
            name = each.limit.multiplier  # a state's two bounds share one
            known[name] = known.get(name, 0) + march.system.sign * each.as_field(estimate)
        return replace(march, known=march.states | known)

    @cached_property
    def frame(self) -> Frame:
        """Where the gradient is read. A multiplier at a node is a point mass, which the march
        spreads over the half steps beside it. That would put the gradient there out at first
        order, so here the costates jump at the node."""
        now, grid = self.priced, self.march.grid
        massed = [e.limit.multiplier for e, y in self.estimates.items() if y.any()]
        if grid.discrete or grid.problem.steady or not massed:
            return now.frame
        fields = dict(now.fields)
        without = Frame(grid, now.fields | dict.fromkeys(massed, grid.constant(0)))
        halves = grid.weights["t"] * by_side(1, -1, grid.time.rank)
        for name, equation in now.system.costates.items():
            source = now.frame.value(equation.rate) - without.value(equation.rate)
            costate = fields[key := f"costate_{name}"]
            fields.setdefault((key, "t", grid.time.edges[0]), costate[START][:1])  # before its jump
            fields[key] = costate + halves * np.nan_to_num(source)
        return Frame(grid, fields)

    @cached_property
    def ascent(self) -> Controls:
        """The merit's gradient."""
        system, found = self.march.system, {}
        for name, condition in system.controls.items():
            over = system.problem.controls[name].over
            gradient = self.march.grid.gathered(self.frame.value(condition.gradient), over)
            found[name] = system.sign * finite(gradient, f"the gradient in {name}")
        return found


def lagrangian(now: Pass) -> float:
    """The objective, less each of the pass's multipliers times its limit's expression. To first
    order, it is what the controls would give if they were moved to meet the limits exactly."""
    frame = Frame(now.grid, now.states)
    charges = ((e.volumes * e.part_of(now) * e.value(frame)).sum() for e in restrictions(now.grid))
    return now.objective - now.system.sign * float(sum(charges))
