"""Splits a run's time between a back end and the host."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import get_ident
from time import perf_counter
from typing import Any, cast

from gpu_kernels.protocol import Backend
from lsv.devices.backends import in_place_of_its_namesake


@contextmanager
def timing(backend: Backend) -> Iterator[list[float]]:
    """Collects the seconds of every call into the back end: its launches, copies, waits and kernels.

    A call from a pool's thread runs beside those of the others, and so counts for its share.
    """
    calls, caller = list[float](), get_ident()

    def record(seconds: float) -> None:
        calls.append(seconds if get_ident() == caller else seconds / backend.threads)

    timed: Any = _Timed(backend, record)
    with in_place_of_its_namesake(timed):
        yield calls


class _Timed:
    """A back end, or a particle system or the sweeps that it has made."""

    def __init__(self, wrapped: object, record: Callable[[float], None]) -> None:
        self._wrapped, self._record = wrapped, record

    def __getattr__(self, name: str) -> Any:
        if not callable(member := getattr(self._wrapped, name)):
            return member

        def call(*arguments: Any, **named: Any) -> Any:
            began = perf_counter()
            found = member(*arguments, **named)
            self._record(perf_counter() - began)
            return _Timed(found, self._record) if hasattr(found, "close") else found

        return call

    def __iter__(self) -> Iterator["_Timed"]:
        sweeps = cast(Iterator[object], self._wrapped)
        while True:
            began = perf_counter()
            sweep = next(sweeps, None)
            self._record(perf_counter() - began)
            if sweep is None:
                return
            yield _Timed(sweep, self._record)
