"""What runs on a Dask worker. It keeps the same child process as a server keeps locally, so that time
limits, cancellation and GPU faults are handled alike, and never kill the Dask worker itself.

Failures are returned, not raised: Dask would log them, and their text can quote a request.
"""

import asyncio
from dataclasses import dataclass
from functools import partial

import distributed

import lsv
from service.machine import usable_cores
from service.outcome import Outcome
from service.problems import ProblemError, problem_error
from service.settings import load_settings
from service.workers.local import LocalWorker
from service.workers.protocol import AbandonedError, WorkerLostError
from service.workers.slots import Slot
from service.workers.tasks import Task, WorkerInfo

PROGRESS_TOPIC = "lsv-progress"
LOSS_TOPIC = "lsv-loss"
WATCH_SECONDS = 0.2

Failure = ProblemError | WorkerLostError | AbandonedError


@dataclass(frozen=True)
class Requirements:
    """What the server asks of every worker."""

    version: str
    require_cuda: bool
    log_level: str


class _Host:
    """An extension of the Dask worker, which calls `close` when it closes."""

    def __init__(self, dask_worker: distributed.Worker) -> None:
        threads = load_settings().threads or min(dask_worker.state.nthreads, usable_cores())
        self.turn = asyncio.Lock()
        self._dask_worker = dask_worker
        self._slot = Slot(dask_worker.address, threads)
        self._worker: LocalWorker | None = None

    async def warm_worker(self, required: Requirements) -> LocalWorker:
        if required.version != lsv.__version__:
            detail = (
                f"it has lsv {lsv.__version__} and the server {required.version}; install the same on both"
            )
            raise problem_error(503, "not_ready", detail)
        if self._worker is None or self._worker.gone.done():
            self._worker = await LocalWorker.start(self._slot, required.require_cuda, required.log_level)
            self._worker.gone.add_done_callback(partial(self._report_loss, self._worker.info))
        if required.require_cuda and self._worker.info.backend != "cuda":  # Started for another server.
            raise problem_error(503, "backend_unavailable", str(self._worker.info.reason))
        return self._worker

    async def close(self) -> None:
        if self._worker:
            await self._worker.stop()

    def _report_loss(self, info: WorkerInfo, gone: asyncio.Future[str]) -> None:
        self._dask_worker.log_event(LOSS_TOPIC, (info.name, info.pid, gone.result()))


async def attach(required: Requirements) -> WorkerInfo | Failure:
    host = _host(distributed.get_worker())
    try:
        async with host.turn:
            return (await host.warm_worker(required)).info
    except (ProblemError, WorkerLostError) as failure:
        return failure


async def perform(required: Requirements, task: Task, key: str) -> Outcome | Failure:
    dask_worker = distributed.get_worker()
    host = _host(dask_worker)
    latest = [("starting", 0.0)]  # It tells the server that the task has left Dask's queue.

    async def watch() -> None:
        """Forwards progress. Ends when the server cancels the task, or dies and so releases it."""
        while (state := dask_worker.state.tasks.get(key)) and state.state != "cancelled":
            if latest:
                dask_worker.log_event(PROGRESS_TOPIC, (key, *latest[-1]))
                latest.clear()
            await asyncio.sleep(WATCH_SECONDS)

    abandoned = asyncio.create_task(watch())
    try:
        async with host.turn:
            worker = await host.warm_worker(required)
            return await worker.run(task, lambda stage, fraction: latest.append((stage, fraction)), abandoned)
    except (ProblemError, WorkerLostError, AbandonedError) as failure:
        return failure
    finally:
        abandoned.cancel()


def _host(dask_worker: distributed.Worker) -> _Host:
    if "lsv" not in dask_worker.extensions:
        dask_worker.extensions["lsv"] = _Host(dask_worker)
    return dask_worker.extensions["lsv"]
