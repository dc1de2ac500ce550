"""Lets whoever started a run hear from its long loops, and stop it by raising an exception."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import perf_counter

QUIET_SECONDS = 0.1

_listener: ContextVar[Callable[[], None]] = ContextVar("listener", default=lambda: None)


@dataclass
class _Account:
    meter: Callable[[float], None]
    allowance: Callable[[], float]
    spent: float = 0.0


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def checkpoint() -> None:
    """A place where the run may be stopped."""
    _listener.get()()


def charge(particle_steps: float) -> None:
    """Declares work that is about to be done."""
    if account := _account.get():
        account.spent += particle_steps
        account.meter(particle_steps)


def spent() -> float:
    """The work declared so far, if it is metered."""
    return account.spent if (account := _account.get()) else 0.0


def has_room(particle_steps: float) -> bool:
    """For work that a run can do without."""
    account = _account.get()
    return not account or account.spent + particle_steps <= account.allowance()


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


@contextmanager
def metering(meter: Callable[[float], None], allowance: Callable[[], float]) -> Iterator[None]:
    """Tells `meter` of each charge. `has_room` goes by the `allowance`."""
    token = _account.set(_Account(meter, allowance))
    try:
        yield
    finally:
        _account.reset(token)
