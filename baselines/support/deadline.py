"""A time budget that long solvers look at between their steps."""

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

from .failures import OutOfTimeError

_deadline = contextvars.ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def budget(seconds: float) -> Iterator[None]:
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def check_deadline() -> None:
    if seconds_left() < 0:
        raise OutOfTimeError("the time budget ran out")
