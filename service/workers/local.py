"""Workers on this machine: how many, on which devices, and their replacement."""

import asyncio
import ctypes
import logging
import os
from dataclasses import dataclass
from typing import Any

from lsv import runtime
from lsv.diagnostics import Progress
from service.logs import log
from service.machine import usable_cores
from service.problems import ProblemError
from service.settings import Settings, StartupError
from service.workers import tasks
from service.workers.child import Child
from service.workers.pool import Pool
from service.workers.protocol import Call, WorkerLostError
from service.workers.tasks import Outcome, Task, WorkerInfo

# Beyond a few threads the serial parts dominate, and another worker uses the cores better.
THREADS_A_WORKER = 4
WARM_UP_LIMIT_SECONDS = 600
LONGEST_PAUSE_SECONDS = 30


@dataclass(frozen=True)
class Seat:
    """A worker's share of the machine. `gpu` is its CUDA_VISIBLE_DEVICES; None leaves that as it is."""

    name: str
    threads: int
    gpu: str | None = None


def plan_seats(cores: int, gpus: list[str], workers: int | None, threads: int | None) -> list[Seat]:
    """One worker a GPU or, with none, the cores shared out. Stated counts are taken as they are."""
    workers = workers or len(gpus) or max(1, cores // (threads or THREADS_A_WORKER))
    threads = threads or max(1, cores // workers)
    return [Seat(str(index), threads, gpus[index % len(gpus)] if gpus else None) for index in range(workers)]


class LocalWorker:
    def __init__(self, child: Child, info: WorkerInfo) -> None:
        self.info = info
        self.gone = child.gone
        self._child = child

    @classmethod
    async def start(cls, seat: Seat, require_cuda: bool, log_level: str) -> "LocalWorker":
        """Returns once the kernels are warm. Raises ProblemError or WorkerLostError."""
        environment = {"LSV_THREADS": str(seat.threads)}
        if seat.gpu is not None:
            environment["CUDA_VISIBLE_DEVICES"] = seat.gpu
        child = await Child.spawn(log_level, environment)
        try:
            warm_up = Call(tasks.warm_up, (seat.name, seat.threads, require_cuda))
            return cls(child, await child.call(warm_up, WARM_UP_LIMIT_SECONDS))
        except BaseException:
            await child.stop()
            raise

    async def run(self, task: Task, progress: Progress | None, abandoned: asyncio.Future[Any]) -> Outcome:
        call = Call(tasks.calibrate, (task,), reports_progress=True, request_id=task.request_id)
        return await self._child.call(call, task.time_limit_seconds, progress, abandoned)

    async def stop(self) -> None:
        await self._child.stop()


async def supply_local_workers(pool: Pool, settings: Settings) -> None:
    """Runs until cancelled. Raises StartupError if a worker reports that it cannot start at all."""
    seats = plan_seats(usable_cores(), await _visible_gpus(settings), settings.workers, settings.threads)
    try:
        async with asyncio.TaskGroup() as group:
            for seat in seats:
                group.create_task(_keep_filled(seat, pool, settings))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def _keep_filled(seat: Seat, pool: Pool, settings: Settings) -> None:
    has_worked, failures = False, 0
    while True:
        try:
            worker = await LocalWorker.start(seat, settings.require_cuda, settings.log_level)
        except (ProblemError, WorkerLostError) as error:
            pool.absence = describe_failed_start(error, settings.require_cuda)
            if isinstance(error, ProblemError) and not has_worked:
                raise StartupError(pool.absence) from None
            log("worker_failed_to_start", logging.ERROR, name=seat.name, detail=pool.absence)
            await asyncio.sleep(min(0.25 * 2**failures, LONGEST_PAUSE_SECONDS))
            failures = min(failures + 1, 10)
            continue
        has_worked, failures = True, 0
        try:
            await pool.employ(worker)
        finally:
            await worker.stop()


def describe_failed_start(error: ProblemError | WorkerLostError, require_cuda: bool) -> str:
    if isinstance(error, WorkerLostError):
        return f"A worker was lost while warming up ({error.cause})."
    if require_cuda and error.problem.code == "backend_unavailable":
        return f"LSV_REQUIRE_CUDA is set and CUDA cannot be used: {error.problem.detail}"
    return f"A worker could not warm up: {error.problem.detail}"


async def _visible_gpus(settings: Settings) -> list[str]:
    """Counted in a child, since counting starts CUDA. A worker that finds no GPU says why."""
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return []
    probe = await Child.spawn(settings.log_level)
    try:
        count = await probe.call(Call(runtime.gpu_count, ()), WARM_UP_LIMIT_SECONDS)
    except (ProblemError, WorkerLostError) as error:
        log("gpu_count_failed", logging.ERROR, cause=str(error))
        return []
    finally:
        await probe.stop()
    return gpu_names(count, os.environ.get("CUDA_VISIBLE_DEVICES"))


def gpu_names(count: int, visible: str | None) -> list[str]:
    """A child's CUDA_VISIBLE_DEVICES names the machine's devices, not positions in ours."""
    names = visible.split(",") if visible else [str(index) for index in range(count)]
    return [name.strip() for name in names[:count]]
