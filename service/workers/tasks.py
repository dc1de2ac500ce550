"""What a worker process is asked to do, and what it sends back."""

import os
import time
from dataclasses import dataclass, field

import schemas
from gpu_kernels.errors import BackendUnavailableError
from lsv import runtime
from lsv.diagnostics import Progress
from service.intake.limits import Limits
from service.intake.sources import Source, admit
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
    source: Source
    limits: Limits
    time_limit_seconds: float
    request_id: str | None


@dataclass(frozen=True)
class Outcome:
    """The encoded reply, and what the metrics need of it, so that the server never parses it."""

    reply: bytes = field(repr=False)
    status: str
    error_bp: float
    stage_seconds: dict[str, float]
    worker_seconds: float
    gpu_memory: tuple[int, int] | None


def warm_up(name: str, threads: int, require_cuda: bool) -> WorkerInfo:
    try:
        ready = runtime.warm_up(require_cuda)
    except BackendUnavailableError as error:
        raise problem_error(503, "backend_unavailable", str(error)) from None
    memory = _gpu_memory(ready.backend)
    return WorkerInfo(
        name, os.getpid(), threads, ready.backend, ready.device, ready.reason, ready.self_check, memory
    )


def calibrate(task: Task, progress: Progress) -> Outcome:
    started = time.perf_counter()
    request = admit(task.source, task.limits)
    parsed = time.perf_counter()
    result = request.calibrate(progress)
    calibrated = time.perf_counter()
    reply = schemas.encode_reply(result)
    encoded = time.perf_counter()
    return Outcome(
        reply=reply,
        status=result.status,
        error_bp=result.repricing.summary.core_rms_bp,
        stage_seconds={**result.run.seconds, "parse": parsed - started, "encode": encoded - calibrated},
        worker_seconds=encoded - started,
        gpu_memory=_gpu_memory(result.run.backend),
    )


def _gpu_memory(backend: str) -> tuple[int, int] | None:
    return runtime.gpu_memory() if backend == "cuda" else None
