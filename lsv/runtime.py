"""What a long-running process does at start-up, and what it can say about its machine."""

import os
from dataclasses import dataclass
from time import perf_counter

from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.cuda.device import count_devices, shareable_bytes
from gpu_kernels.errors import BackendUnavailableError
from lsv.calibrators import calibrate
from lsv.devices.backends import choose_backend, probe
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.models import Heston
from lsv.numerics import Numerics


@dataclass(frozen=True)
class Readiness:
    """`reason` says why the back end is not CUDA; `self_check` how CUDA compared with the CPU.

    `seconds` is what each stage of the start-up took, whichever call first needed it.
    """

    backend: str
    device: str
    reason: str | None
    self_check: str | None
    seconds: dict[str, float]


def warm_up(require_cuda: bool = False) -> Readiness:
    """Compiles and checks the best back end, and runs a tiny calibration on it.

    With `require_cuda`, raises `BackendUnavailableError` rather than fall back.
    """
    cuda = probe("cuda")
    if require_cuda and not cuda.backend:
        raise BackendUnavailableError(f"The cuda back end is not available: {cuda.reason}.")
    backend, notices = choose_backend("auto")
    began = perf_counter()
    calibrate(
        Market(1.0, Quotes(0.25, [0.9, 1.0, 1.1], [0.22, 0.2, 0.19])),
        Heston(v0=0.04, kappa=1.0, theta=0.04, xi=0.3, rho=-0.5),
        numerics=Numerics(particles=1000, repricing_paths=1000, steps_per_year=8, max_refinements=0),
    )
    seconds = {**cuda.seconds, **probe(backend.name).seconds, "first_calibration": perf_counter() - began}
    reason = " ".join(notice.message for notice in notices) or None
    return Readiness(backend.name, backend.device, reason, cuda.self_check, seconds)


def is_cuda_required() -> bool:
    """By LSV_REQUIRE_CUDA. A value that is not a plain no counts as yes."""
    return os.environ.get("LSV_REQUIRE_CUDA", "").lower() not in ("", "0", "false", "f", "no", "n", "off")


def gpu_count() -> int:
    """The GPUs that CUDA can see. This starts CUDA, after which the process must not fork."""
    try:
        return count_devices()
    except BackendUnavailableError:
        return 0


def gpu_room() -> list[int]:
    """For each GPU, the free bytes that processes can share. This process then holds memory on each."""
    return [shareable_bytes(index) for index in range(gpu_count())]


def gpu_memory() -> tuple[int, int] | None:
    """Bytes in use on this process's GPU, by any process, and its size. None without the cuda back end."""
    backend = probe("cuda").backend
    return backend.gpu.memory() if isinstance(backend, CudaBackend) else None
