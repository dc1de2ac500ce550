"""What a worker process is asked to do, and what it sends back."""

import os
import time
from collections import Counter
from dataclasses import dataclass

from gpu_kernels.errors import BackendUnavailableError
from lsv import runtime
from lsv.checkpoints import listening
from lsv.diagnostics import Progress
from lsv.reporter import Reporter
from schemas.pricing import Stored
from service.intake.limits import Limits, RequestBudget, is_short
from service.intake.sources import KINDS, Source
from service.outcome import Outcome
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
    must_be_short: bool = False


def warm_up(name: str, threads: int, require_cuda: bool) -> WorkerInfo:
    try:
        ready = runtime.warm_up(require_cuda)
    except BackendUnavailableError as error:
        raise problem_error(503, "backend_unavailable", str(error)) from None
    memory = _gpu_memory(ready.backend)
    return WorkerInfo(
        name, os.getpid(), threads, ready.backend, ready.device, ready.reason, ready.self_check, memory
    )


def perform(task: Task, progress: Progress) -> Outcome:
    started = time.perf_counter()
    request = task.source.parse(KINDS[task.kind], task.limits)
    budget = RequestBudget(task.limits, request, task.must_be_short)
    parsed = time.perf_counter()
    # This listener hears the reading of a chain, which comes before the first stage.
    with listening(lambda: progress("surface", 0.0)):
        answer = request.answer(Reporter(progress, budget))
    answered, result = time.perf_counter(), answer.result
    reply, trades = answer.encode(), answer.trades or ()
    with_greeks = trades if trades and trades[0].greeks else [answer.total] if answer.total else []
    repricings = [result.repricing] if result.repricing else [member.repricing for member in result.members]
    ended = time.perf_counter()
    return Outcome(
        reply=reply,
        status=result.status,
        core_error_bp=max(each.summary.core_rms_bp for each in repricings),
        stage_seconds=result.run.seconds | {"parse": parsed - started, "encode": ended - answered},
        gpu_memory=_gpu_memory(result.run.backend),
        worker_seconds=ended - started,
        calibrated=not isinstance(request, Stored),
        trades=len(trades),
        greeks=Counter(name for own in with_greeks for name in own.greeks),
        scenarios=len(answer.scenarios),
    )


def check(task: Task) -> bool:
    """Whether the task is short. Raises what `perform` would for bad input."""
    return is_short(task.limits.check_request(task.source.parse(KINDS[task.kind], task.limits)))


def _gpu_memory(backend: str) -> tuple[int, int] | None:
    return runtime.gpu_memory() if backend == "cuda" else None
