"""What a worker process is asked to do, and what it sends back."""

import os
import time
from collections import Counter
from dataclasses import dataclass, field

import schemas
from gpu_kernels.errors import BackendUnavailableError
from lsv import runtime
from lsv.checkpoints import listening
from lsv.diagnostics import Progress
from lsv.storage.archive import pack
from schemas.pricing import PricingFields, StoredPricing
from service.intake.limits import Limits, is_short
from service.intake.sources import Source
from service.problems import problem_error


@dataclass(frozen=True)
class WorkerInfo:
    """`reason` says why the back end is not CUDA; `self_check`, how CUDA compared with the CPU."""

    name: str
    pid: int
    threads: int
    backend: str
    device: str
    reason: str | None
    self_check: str | None
    gpu_memory: tuple[int, int] | None


@dataclass(frozen=True)
class Task:
    kind: str
    source: Source
    limits: Limits
    time_limit_seconds: float
    request_id: str | None
    is_stored: bool = False
    must_be_short: bool = False


@dataclass(frozen=True)
class Outcome:
    """The encoded reply, and what the metrics need of it, so that the server never parses it.

    `dynamics` is what pricing on a stored calibration needs beside its reply.
    """

    reply: bytes = field(repr=False)
    status: str
    core_error_bp: float
    stage_seconds: dict[str, float]
    gpu_memory: tuple[int, int] | None
    worker_seconds: float = 0.0
    calibrated: bool = True
    dynamics: bytes | None = field(default=None, repr=False)
    trades: int = 0
    greeks: Counter[str] = field(default_factory=Counter)
    scenarios: int = 0


def warm_up(name: str, threads: int, require_cuda: bool) -> WorkerInfo:
    try:
        ready = runtime.warm_up(require_cuda)
    except BackendUnavailableError as error:
        raise problem_error(503, "backend_unavailable", str(error)) from None
    memory = _gpu_memory(ready.backend)
    return WorkerInfo(
        name, os.getpid(), threads, ready.backend, ready.device, ready.reason, ready.self_check, memory
    )


# The class of request that each kind of job takes. The keys are stored with jobs, so they must never change.
KINDS: dict[str, type[schemas.Request]] = {
    "calibration": schemas.CalibrationRequest,
    "basket": schemas.BasketRequest,
    "price": schemas.PriceRequest,
}


def kind_of(request: schemas.Request) -> str:
    if isinstance(request, PricingFields):
        return "price"
    return next(name for name, schema in KINDS.items() if type(request) is schema)


def perform(task: Task, progress: Progress) -> Outcome:
    started = time.perf_counter()
    request = task.source.parse(KINDS[task.kind], task.limits)
    cost = task.limits.check_request(request)
    parsed = time.perf_counter()
    # This listener hears the reading of a chain, which comes before the first stage.
    with listening(lambda: progress("surface", 0.0)), task.limits.metered(request, cost, task.must_be_short):
        answer = request.answer(progress)
    answered, result = time.perf_counter(), answer.result
    reply, trades = answer.encode(), answer.trades or ()
    dynamics = pack(result.dynamics) if task.is_stored and result.dynamics and not trades else None
    ended = time.perf_counter()
    return Outcome(
        reply=reply,
        status=result.status,
        core_error_bp=result.repricing.summary.core_rms_bp,
        stage_seconds=result.run.seconds | {"parse": parsed - started, "encode": ended - answered},
        gpu_memory=_gpu_memory(result.run.backend),
        worker_seconds=ended - started,
        calibrated=not isinstance(request, StoredPricing),
        dynamics=dynamics,
        trades=len(trades),
        greeks=Counter(name for trade in trades for name in trade.greeks),
        scenarios=len(answer.scenarios),
    )


def check(task: Task) -> bool:
    """Whether the task is short. Raises what `perform` would for bad input."""
    return is_short(task.limits.check_request(task.source.parse(KINDS[task.kind], task.limits)))


def _gpu_memory(backend: str) -> tuple[int, int] | None:
    return runtime.gpu_memory() if backend == "cuda" else None
