"""Lets whoever started a run hear from its long loops, and stop it by raising an exception."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

QUIET_SECONDS = 0.1

_listener: ContextVar[Callable[[], None]] = ContextVar("listener", default=lambda: None)


def checkpoint() -> None:
    """A place where the run may be stopped."""
    _listener.get()()


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """Calls `listener` from checkpoints, at most once in QUIET_SECONDS. The innermost listener is called."""
    due = perf_counter() + QUIET_SECONDS

    def now_and_then() -> None:
        nonlocal due
        if perf_counter() >= due:
            listener()
            due = perf_counter() + QUIET_SECONDS

    token = _listener.set(now_and_then)
    try:
        yield
    finally:
        _listener.reset(token)
