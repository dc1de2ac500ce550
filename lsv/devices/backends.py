"""Which back end runs a calibration, and why."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from threading import RLock
from time import perf_counter

from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.errors import BackendUnavailableError, NoDeviceError
from gpu_kernels.protocol import Backend
from gpu_kernels.selection import BACKENDS
from lsv.devices.self_check import check_against
from lsv.diagnostics import Level, Notice


@dataclass(frozen=True)
class Probe:
    """What came of trying a back end: the back end, or else the reason why it cannot be used."""

    backend: Backend | None
    reason: str | None
    self_check: str | None
    seconds: dict[str, float]
    has_no_device: bool = False


_probes: dict[str, Probe] = {}
_probing = RLock()
_log = logging.getLogger("lsv.kernels")


def probe(name: str) -> Probe:
    """Tries a back end, once a process. CUDA must also agree with the CPU before it is used."""
    with _probing:
        if name not in _probes:
            _probes[name] = _try(name)
        return _probes[name]


def choose_backend(name: str) -> tuple[Backend, tuple[Notice, ...]]:
    """The back end, and a warning for each better one that `auto` had to pass over."""
    notices: list[Notice] = []
    for candidate in BACKENDS if name == "auto" else (name,):
        found = probe(candidate)
        if found.backend:
            if candidate == "numpy" and notices:
                _announce_numpy(probe("cpu").reason)
            return found.backend, tuple(notices)
        reason = f"The {candidate} back end is not available: {found.reason}"
        level: Level = "note" if found.has_no_device else "warning"
        notices.append(Notice("backend_fallback", f"{reason}. The next one was used.", level))
    raise BackendUnavailableError(f"{reason}. Set numerics.backend to auto to use one that is.")


@contextmanager
def in_place_of_its_namesake(backend: Backend) -> Iterator[None]:
    """For a wrapper of a back end, which every run that asks for that name then gets."""
    found = probe(backend.name)
    _probes[backend.name] = replace(found, backend=backend)
    try:
        yield
    finally:
        _probes[backend.name] = found


@cache
def _announce_numpy(reason: str | None) -> None:
    """Once, and before the wait: a result's warnings come only after it."""
    _log.warning("Running on NumPy, which is tens of times slower than the compiled kernels: %s.", reason)


def _try(name: str) -> Probe:
    began = perf_counter()
    try:
        backend = BACKENDS[name]()
    except BackendUnavailableError as error:
        return Probe(None, str(error), None, {}, isinstance(error, NoDeviceError))
    seconds = {f"compile_{name}": perf_counter() - began}
    if not isinstance(backend, CudaBackend):
        return Probe(backend, None, None, seconds)
    reference = probe("cpu").backend or BACKENDS["numpy"]()
    began = perf_counter()
    passed, report = check_against(backend, reference, backend.full_launch)
    seconds["self_check"] = perf_counter() - began
    if passed:
        return Probe(backend, None, report, seconds)
    return Probe(None, f"its self-check {report}", report, seconds)
