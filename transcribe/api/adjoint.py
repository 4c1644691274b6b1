"""The front of the derived optimality system."""

from transcribe import deadline
from transcribe.api.problem import Problem, statement_of
from transcribe.indirect.derivation import printout


class OptimalitySystem:
    """Print it for text; `latex()` and `toml()` give the other forms."""

    def __init__(self, problem: Problem) -> None:
        self._printout = printout.adjoint(statement_of(problem))

    def latex(self) -> str:
        return self._printout.latex()

    def toml(self) -> str:
        """[adjoint] and [characterization] tables, to paste into the problem file."""
        return self._printout.toml()

    def __repr__(self) -> str:
        return str(self._printout)

    def _repr_latex_(self) -> str:
        return self.latex()


def adjoint(problem: Problem, *, time_limit: float | None = None) -> OptimalitySystem:
    """The adjoint equations, their end conditions, and each control's gradient and formula."""
    with deadline.limited(time_limit, "deriving the adjoint"):
        return OptimalitySystem(problem)
