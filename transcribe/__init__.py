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
    "Solution": "solution.solution",
    "open": "solution.saving",
    "NLP": "direct.nlp",
    "build": "direct.nlp",
    "solve": "direct.nlp",
    "simulate": "direct.simulation",
    "adjoint": "indirect.writing",
    "Sweep": "indirect.sweeps",
    "sweep": "indirect.sweeps",
    "Check": "analysis.findings",
    "open_check": "analysis.saved_check",
    "check": "analysis.checking",
    "scan": "analysis.scanning",
    "sensitivities": "analysis.sensitivity",
    "Refinement": "analysis.refinement",
    "refine": "analysis.refinement",
    "Equilibrium": "analysis.fixed_points",
    "equilibria": "analysis.fixed_points",
    "plot_scan": "report.plots",
    "write_report": "report.pages",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'transcribe' has no attribute '{name}'")
    return getattr(import_module(f"transcribe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
