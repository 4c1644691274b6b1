"""One limit on wall time, which every phase of the work can read."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_END: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Like an interrupt, it passes the handlers of ordinary failures."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """A limit inside another cannot outlast it."""
    token = _END.set(min(_END.get(), math.inf if seconds is None else time.monotonic() + seconds))
    try:
        yield
    finally:
        _END.reset(token)


def left() -> float:
    return _END.get() - time.monotonic()


def check() -> None:
    if left() <= 0:
        raise OutOfTime
