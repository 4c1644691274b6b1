"""Choosing a route, checking its options, and running it so that Ctrl-C is heard."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from threading import Lock
from typing import Any

from transcribe.errors import InputError, suggestion
from transcribe.nlp.routes import bundled
from transcribe.nlp.scaled import Answer, Scaled

ROUTES = {"bundled": "bundled", "cyipopt": "cyipopt", "ipopt": "executable"}
_COMMON_OPTIONS = (
    *("tol", "max_iter", "max_cpu_time", "max_wall_time", "print_level", "mu_strategy", "mu_init"),
    *("linear_solver", "acceptable_tol", "hessian_approximation", "mumps_pivot_order"),
)
_ONE_AT_A_TIME = Lock()  # MUMPS is not thread-safe


def module_of(name: str) -> Any:
    if name not in ROUTES:
        raise InputError("solver", f"unknown name '{name}'. {suggestion(name, ROUTES)}")
    return import_module(f"transcribe.nlp.routes.{ROUTES[name]}")


@dataclass(frozen=True)
class Route:
    name: str
    version: str
    options: dict[str, Any]  # the user's

    @classmethod
    def named(cls, name: str, options: Mapping[str, Any]) -> "Route":
        module = module_of(name)
        if not (version := module.version()):
            raise InputError(
                "solver", f"'{name}' is not installed here. To install it: {module.INSTALL}."
            )
        return cls(name, version, {key: _typed(key, value) for key, value in options.items()})

    @property
    def tolerance(self) -> float:
        return float(self.options.get("tol", 1e-8))

    def solve(self, problem: Scaled, options: Mapping[str, Any]) -> Answer:
        """A factorisation can take minutes in C, so a library runs beside the thread that gets
        signals. A program is waited for in this one, so that an interrupt cleans up after it."""
        module = module_of(self.name)
        if not module.IN_PROCESS:
            return module.solve(problem, options)

        def work() -> Answer:
            with _ONE_AT_A_TIME:
                return module.solve(problem, options)

        pool = ThreadPoolExecutor(1)
        try:
            return pool.submit(work).result()
        finally:
            problem.cancelled = True
            pool.shutdown(wait=False)


def _typed(name: str, value: Any) -> Any:
    """The value as the type that IPOPT wants. The bundled library is the judge."""
    text = ("no", "yes")[value] if isinstance(value, bool) else str(value)
    # IPOPT itself takes any text before a dot as a prefix, and any text after a NUL.
    if not re.fullmatch(r"[\w.]+", name, re.ASCII) or re.search(r"[\x00-\x1f]", text):
        raise InputError(
            f"option {name!r}",
            "a name is one word, and a value is one line. Give each option by itself.",
        )
    candidates: list[Any] = [text]
    with suppress(ValueError, OverflowError):
        number = float(text)
        whole = [int(number)] if number == int(number) and abs(number) < 2**31 else []
        candidates = [*whole, number, text]
    accepted = bundled.first_accepted(name, candidates) if bundled.version() else candidates[0]
    if accepted is None:
        hint = "Check the value." if name in _COMMON_OPTIONS else suggestion(name, _COMMON_OPTIONS)
        raise InputError(f"option {name}", f"IPOPT does not take {name}={text}. {hint}")
    return accepted
