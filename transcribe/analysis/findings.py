"""The result of a check: what was compared, and the verdicts."""

import os
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transcribe.errors import InputError, suggestion
from transcribe.solution.field import Field
from transcribe.solution.solution import Solution

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# Each group of findings, and how a line about one of its members begins.
GROUPS = {
    "costates": "costate of {}",
    "switching": "switching function of {}",
    "adjoints": "your adjoint {}",
    "characterization": "your formula for {}",
}
SINGLES = {"objective": "objective", "sweep": "sweep", "gradient": "Taylor test"}


class Finding(dict[str, Any]):
    """`agrees` is True, False, or None where the part does not apply. Keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "DISAGREES", None: "not applicable"}[self["agrees"]]


def finding(agrees: Any, message: str, **figures: Any) -> Finding:
    verdict = None if agrees is None else bool(agrees)
    return Finding(agrees=verdict, applicable=verdict is not None, message=message, **figures)


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Its results are `adjoint_STATE`, the continuous adjoint, and `switching_CONTROL`."""

    solution: Solution
    costates: dict[str, Finding]
    switching: dict[str, Finding]
    adjoints: dict[str, Finding]
    characterization: dict[str, Finding]
    objective: Finding
    sweep: Finding
    gradient: Finding
    arcs: dict[str, list[dict[str, Any]]]
    switches: dict[str, list[dict[str, Any]]]  # points of the switching curves
    second_grid: dict[str, int] | None
    against: dict[str, Finding] = field(default_factory=dict)
    _fields: dict[str, Field] = field(default_factory=dict)

    @property
    def agrees(self) -> bool:
        """Nothing disagrees, and nothing that the check is for is left in doubt."""
        return not self._unconfirmed() and all(f.agrees is not False for _, f in self.findings())

    def _unconfirmed(self) -> list[str]:
        doubts = [f"costate of {name}" for name, each in self.costates.items() if not each.agrees]
        formulas = self.characterization.items()
        return doubts + [
            f"your formula for {name}" for name, each in formulas if each.get("doubtful")
        ]

    def findings(self) -> Iterator[tuple[str, Finding]]:
        for group, label in GROUPS.items():
            yield from ((label.format(name), each) for name, each in getattr(self, group).items())
        yield from ((label, getattr(self, key)) for key, label in SINGLES.items())
        yield from ((f"the file's {name}", each) for name, each in self.against.items())

    @property
    def conclusion(self) -> str:
        failed = [label for label, each in self.findings() if each.agrees is False]
        skipped = sum(each.agrees is None for _, each in self.findings())
        if failed:
            return f"The check disagrees on: {'; '.join(failed)}."
        if not self.agrees:
            return f"The check could not confirm: {'; '.join(self._unconfirmed())}."
        return "The check agrees." + (f" Parts that do not apply: {skipped}." if skipped else "")

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name not in self._fields:
            raise InputError("", f"there is no result '{name}'. {suggestion(name, self._fields)}")
        return self._fields[name].to_xarray(name)

    def as_dict(self) -> dict[str, Any]:
        keys = (*GROUPS, *SINGLES, "arcs", "switches", "second_grid", "against")
        return {"agrees": self.agrees} | {key: getattr(self, key) for key in keys}

    def plot(self) -> "Figure":
        """Multipliers against adjoints, switching functions, and the sweep's history."""
        from transcribe.report.plots import check_figure, shown

        return shown(check_figure, self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the solution, check.json, and the check's own results."""
        from transcribe.analysis.saved_check import save_check

        return save_check(self, Path(folder))

    def __str__(self) -> str:
        rows = [(label, each.verdict, each.message) for label, each in self.findings()]
        rows += [(f"arcs of {name}", "", describe_arcs(arcs)) for name, arcs in self.arcs.items()]
        width = max(len(label) for label, _, _ in rows)
        lines = []
        for label, verdict, message in rows:
            lead = f"  {label:{width}}  {verdict:14}  "
            wrapped = (
                textwrap.wrap(part, max(60, 118 - len(lead))) for part in message.split("\n")
            )
            lines.append(
                lead + f"\n{' ' * len(lead)}".join(line for part in wrapped for line in part)
            )
        return "\n".join([*lines, self.conclusion])

    def __repr__(self) -> str:
        return f"<Check: {self.conclusion}>"

    def _repr_html_(self) -> str:
        from transcribe.report.pages import check_html

        return check_html(self)


def describe_arcs(arcs: list[dict[str, Any]]) -> str:
    if "share" in arcs[0]:
        kinds = dict.fromkeys(arc["kind"] for arc in arcs)
        shares = {kind: sum(arc["share"] for arc in arcs if arc["kind"] == kind) for kind in kinds}
        return ", ".join(f"{kind} on {share:.1%}" for kind, share in shares.items())
    told = [f"{arc['kind']} until {arc['end']:.5g}" for arc in arcs[:-1]]
    more = [f"{len(told) - 6} more arcs"] if len(told) > 7 else told[6:]
    return ", ".join(
        [*told[:6], *more, f"{arcs[-1]['kind']} {'to the end' if told else 'throughout'}"]
    )
