"""Findings on singular arcs."""

from transcribe.arcs import SINGULAR
from transcribe.checking.continuous_adjoint import ContinuousAdjoint
from transcribe.checking.findings import Finding, finding
from transcribe.checking.verdicts import Judge


def singular_controls(continuous: ContinuousAdjoint) -> list[str]:
    found = [name for name, arcs in continuous.arcs.items() if (arcs.kinds == SINGULAR).any()]
    return found if continuous.integration.is_ode else []


def judge_singular_arc(control: str, judge: Judge) -> Finding:
    return finding(None, f"no law was derived for {control}")
