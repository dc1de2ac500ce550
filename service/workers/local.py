"""Workers on this machine: their start and their replacement."""

import asyncio
import ctypes
import logging
import os
from typing import Any

from lsv import runtime
from lsv.diagnostics import Progress
from service.logs import log
from service.machine import usable_cores, usable_memory_bytes
from service.outcome import Outcome
from service.problems import ProblemError
from service.settings import Settings, StartupError
from service.workers import tasks
from service.workers.child import Child
from service.workers.pool import SPARE_POLL_SECONDS, Pool
from service.workers.protocol import Call, WorkerLostError
from service.workers.slots import THREADS_PER_WORKER, Gpu, Slot, name_gpus, plan_slots, plan_spare
from service.workers.tasks import Task, WorkerInfo

WARM_UP_LIMIT_SECONDS = 600
LONGEST_PAUSE_SECONDS = 30


class LocalWorker:
    def __init__(self, child: Child, info: WorkerInfo) -> None:
        self.info = info
        self.gone = child.gone
        self._child = child

    @classmethod
    async def start(cls, slot: Slot, require_cuda: bool, log_level: str) -> "LocalWorker":
        """Returns once the kernels are warm. Raises ProblemError or WorkerLostError."""
        environment = {"LSV_THREADS": str(slot.threads)}
        if slot.gpu is not None:
            environment["CUDA_VISIBLE_DEVICES"] = slot.gpu
        child = await Child.spawn(log_level, environment)
        try:
            warm_up = Call(tasks.warm_up, (slot.name, slot.threads, require_cuda))
            return cls(child, await child.call(warm_up, WARM_UP_LIMIT_SECONDS))
        except BaseException:
            await child.stop()
            raise

    async def run(self, task: Task, progress: Progress | None, abandoned: asyncio.Future[Any]) -> Outcome:
        call = Call(tasks.perform, (task,), reports_progress=True, request_id=task.request_id)
        return await self._child.call(call, task.time_limit_seconds, progress, abandoned)

    async def stop(self) -> None:
        await self._child.stop()


async def supply_local_workers(pool: Pool, settings: Settings) -> None:
    """Runs until cancelled. Raises StartupError if a worker reports that it cannot start at all."""
    gpus = await _visible_gpus(settings)
    slots = plan_slots(usable_cores(), usable_memory_bytes(), gpus, settings)
    try:
        async with asyncio.TaskGroup() as group:
            for slot in slots:
                group.create_task(_supervise(slot, pool, settings))
            if spare := plan_spare(slots, gpus, settings):
                group.create_task(_supervise(spare, pool, settings, is_spare=True))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def supply_local_spare(pool: Pool, settings: Settings) -> None:
    """For a cluster's server, and only if asked for: its back end may not be the cluster's."""
    if settings.spare_worker:
        threads = settings.threads or min(usable_cores(), THREADS_PER_WORKER)
        await _supervise(Slot("spare", threads), pool, settings, is_spare=True)


async def _supervise(slot: Slot, pool: Pool, settings: Settings, is_spare: bool = False) -> None:
    """The spare starts when it is first needed, by which time the others have worked."""
    has_worked, failures = is_spare, 0
    while True:
        while is_spare and not pool.is_blocked:
            await asyncio.sleep(SPARE_POLL_SECONDS)
        try:
            worker = await LocalWorker.start(slot, settings.require_cuda, settings.log_level)
        except (ProblemError, WorkerLostError) as error:
            pool.not_ready_reason = describe_failed_start(error, settings.require_cuda)
            if isinstance(error, ProblemError) and not has_worked:
                raise StartupError(pool.not_ready_reason) from None
            log("worker_failed_to_start", logging.ERROR, name=slot.name, detail=pool.not_ready_reason)
            await asyncio.sleep(min(0.25 * 2**failures, LONGEST_PAUSE_SECONDS))
            failures = min(failures + 1, 10)
            continue
        has_worked, failures = True, 0
        try:
            await pool.feed(worker, is_spare)
        finally:
            await worker.stop()


def describe_failed_start(error: ProblemError | WorkerLostError, require_cuda: bool) -> str:
    if isinstance(error, WorkerLostError):
        return f"A worker was lost while warming up ({error.cause})."
    if require_cuda and error.problem.code == "backend_unavailable":
        return f"LSV_REQUIRE_CUDA is set and CUDA cannot be used: {error.problem.detail}"
    return f"A worker could not warm up: {error.problem.detail}"


async def _visible_gpus(settings: Settings) -> list[Gpu]:
    """Counted in a child, since counting starts CUDA. A worker that finds no GPU says why."""
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return []
    probe = await Child.spawn(settings.log_level)
    try:
        room = await probe.call(Call(runtime.gpu_room, ()), WARM_UP_LIMIT_SECONDS)
    except (ProblemError, WorkerLostError) as error:
        log("gpu_count_failed", logging.ERROR, cause=str(error))
        return []
    finally:
        await probe.stop()
    return name_gpus(room, os.environ.get("CUDA_VISIBLE_DEVICES"))
