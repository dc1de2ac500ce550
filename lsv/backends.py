"""Which back end runs a calibration, and why."""

from functools import cache

from gpu_kernels.errors import BackendUnavailableError
from gpu_kernels.protocol import Backend
from gpu_kernels.selection import load_backend
from lsv.diagnostics import Notice

PREFERENCE = ("cuda", "cpu", "numpy")


@cache
def usable_backend(name: str) -> Backend | str:
    """The back end, or the reason why it cannot be used."""
    return load_backend(name)


def choose_backend(name: str) -> tuple[Backend, tuple[Notice, ...]]:
    """The back end, and a warning for each better one that `auto` had to pass over."""
    notices = []
    for candidate in PREFERENCE if name == "auto" else (name,):
        backend = usable_backend(candidate)
        if not isinstance(backend, str):
            return backend, tuple(notices)
        reason = f"The {candidate} back end is not available: {backend}"
        notices.append(Notice("backend_fallback", f"{reason}. The next one was used."))
    raise BackendUnavailableError(f"{reason}. Set numerics.backend to auto to use one that is.")
