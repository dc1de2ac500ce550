"""What a long-running process does at start-up, and what it can say about its machine."""

from dataclasses import dataclass
from time import perf_counter

from lsv.backends import choose_backend, usable_backend


@dataclass(frozen=True)
class Readiness:
    """`reason` says why the back end is not CUDA; `self_check` how CUDA compared with the CPU."""

    backend: str
    device: str
    reason: str | None
    self_check: str | None
    seconds: dict[str, float]


def warm_up(require_cuda: bool = False) -> Readiness:
    began = perf_counter()
    backend, notices = choose_backend("cuda" if require_cuda else "auto")
    reason = " ".join(notice.message for notice in notices) or None
    return Readiness(backend.name, backend.device, reason, None, {"compile": perf_counter() - began})


def gpu_count() -> int:
    return 0 if isinstance(usable_backend("cuda"), str) else 1


def gpu_memory() -> tuple[int, int] | None:
    return None
