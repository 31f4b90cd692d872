"""A limit on wall time, which reaches every loop below the call that sets it."""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

_deadline = contextvars.ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The budget is spent."""


@contextlib.contextmanager
def limit(seconds: float) -> Iterator[None]:
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def remaining() -> float:
    return _deadline.get() - time.monotonic()


def check() -> None:
    if remaining() <= 0:
        raise OutOfTime
