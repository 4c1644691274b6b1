"""Optimal control of populations. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "InputError": "errors",
    "SolveError": "errors",
    "Problem": "problem.statement",
    "load": "problem.files",
    "Solution": "solution.result",
    "open": "solution.saving",
    "NLP": "direct.nlp",
    "build": "direct.nlp",
    "solve": "direct.nlp",
    "simulate": "direct.simulation",
    "adjoint": "indirect.derivation.printout",
    "Sweep": "indirect.sweeping.sweeps",
    "sweep": "indirect.sweeping.sweeps",
    "Check": "checking.findings",
    "open_check": "checking.saved_check",
    "check": "checking.procedure",
    "scan": "studies.scanning",
    "sensitivities": "studies.sensitivity",
    "Refinement": "studies.refinement",
    "refine": "studies.refinement",
    "Equilibrium": "studies.fixed_points",
    "equilibria": "studies.fixed_points",
    "plot_scan": "report.plots",
    "write_report": "report.pages",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'transcribe' has no attribute '{name}'")
    inside = {"Problem": "Statement", "Solution": "Result"}.get(name, name)
    return getattr(import_module(f"transcribe.{_HOMES[name]}"), inside)


def __dir__() -> list[str]:
    return __all__
