"""Workers on a Dask cluster. The queue, the retries and the jobs stay with the server."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable
from typing import Any

from distributed import Client, KilledWorker, Security
from distributed.client import FutureCancelledError

import lsv
from lsv.diagnostics import Progress
from service.logs import log
from service.outcome import Outcome
from service.problems import ProblemError
from service.settings import Settings, StartupError
from service.workers import hosted
from service.workers.local import describe_failed_start
from service.workers.pool import Pool
from service.workers.protocol import AbandonedError, WorkerLostError
from service.workers.relay import Raised, relay
from service.workers.tasks import Task, WorkerInfo

WORKER_POLL_SECONDS = 0.5
SCHEDULER_TIMEOUT_SECONDS = 10
# A busy scheduler may miss roll calls. Leaving it costs every running calibration an attempt.
LONGEST_SILENCE_SECONDS = 60
REATTACH_SECONDS = 5
# A Dask worker enforces the time limit itself. This covers one that has frozen.
TIME_LIMIT_MARGIN_SECONDS = 60


async def supply_cluster_workers(pool: Pool, settings: Settings) -> None:
    """Runs until cancelled, and connects again whenever the scheduler is lost."""
    security = cluster_security(settings)
    pool.not_ready_reason = "Connecting to the Dask scheduler."
    while True:
        try:
            async with Client(
                settings.scheduler_address,
                security=security,
                timeout=SCHEDULER_TIMEOUT_SECONDS,
                asynchronous=True,
                set_as_default=False,
            ) as client:
                log("scheduler_connected", address=settings.scheduler_address)
                pool.not_ready_reason = "The Dask scheduler has no warm worker."
                await _Session(client, pool, settings).follow_workers()
        except Exception as error:
            pool.not_ready_reason = f"The Dask scheduler cannot be reached: {error.__cause__ or error!r}"
            log("scheduler_unreachable", logging.WARNING, detail=pool.not_ready_reason)
        await asyncio.sleep(1)


def cluster_security(settings: Settings) -> Security | None:
    """None leaves security to Dask's own configuration."""
    address = settings.scheduler_address or ""
    protocol = address.partition("://")[0]
    files = (settings.scheduler_tls_ca, settings.scheduler_tls_cert, settings.scheduler_tls_key)
    if protocol not in ("tcp", "tls"):
        raise StartupError(f"LSV_SCHEDULER_ADDRESS is {address!r}; write tcp://HOST:PORT or tls://HOST:PORT.")
    if protocol == "tcp":
        if any(files):
            raise StartupError("TLS files are set, so LSV_SCHEDULER_ADDRESS must start with tls://.")
        return None
    if not all(file and file.is_file() for file in files):
        raise StartupError(
            "A tls:// scheduler needs LSV_SCHEDULER_TLS_CA, LSV_SCHEDULER_TLS_CERT and "
            "LSV_SCHEDULER_TLS_KEY, each the path of a PEM file."
        )
    authority, certificate, key = map(str, files)
    return Security(
        tls_ca_file=authority, tls_client_cert=certificate, tls_client_key=key, require_encryption=True
    )


class _Session:
    """One connection to the scheduler."""

    def __init__(self, client: Client, pool: Pool, settings: Settings) -> None:
        self.client = client
        self.required = hosted.Requirements(lsv.__version__, settings.require_cuda, settings.log_level)
        self.listeners: dict[str, Progress] = {}
        self._pool = pool
        self._attachments: dict[str, asyncio.Task[None]] = {}
        self._workers: dict[str, _ClusterWorker] = {}

    async def follow_workers(self) -> None:
        """Adds each Dask worker to the pool as it joins, until the scheduler stops answering."""
        self.client.subscribe_topic(hosted.PROGRESS_TOPIC, self._on_progress)
        self.client.subscribe_topic(hosted.LOSS_TOPIC, self._on_loss)
        try:
            while roll := await self._roll_call():
                present, available = roll
                for address, attachment in list(self._attachments.items()):
                    if attachment.done():
                        del self._attachments[address]
                    elif address not in present:
                        self._detach(address)
                    elif worker := self._workers.get(address):
                        worker.set_paused(address not in available)
                for address in available - self._attachments.keys():
                    self._attachments[address] = asyncio.create_task(self._attach(address))
                await asyncio.sleep(WORKER_POLL_SECONDS)
        finally:
            for address in self._attachments:
                self._detach(address)
            await asyncio.gather(*self._attachments.values(), return_exceptions=True)

    async def ask(self, address: str, key: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """What `function` returns on that worker, or `Raised`, or `WorkerLostError`."""
        try:
            call = pickle.dumps((function, self.required, *arguments))
            future = self.client.submit(relay, call, key=key, workers=[address])
            try:
                return pickle.loads(await future)
            finally:
                future.release()  # Cancels the task if it is still running.
        except (FutureCancelledError, KilledWorker, OSError) as error:
            return WorkerLostError("disconnected", type(error).__name__)
        except Exception as error:
            if self.client.status != "running":
                return WorkerLostError("disconnected", type(error).__name__)
            cause = error.__cause__ or error
            return Raised(type(cause).__name__, str(cause))

    async def _roll_call(self) -> tuple[set[str], set[str]] | None:
        """All the workers, and those that Dask gives tasks to. None once the connection has closed."""
        deadline = time.monotonic() + LONGEST_SILENCE_SECONDS
        while self.client.status == "running":
            try:
                async with asyncio.timeout(SCHEDULER_TIMEOUT_SECONDS):
                    available = await self.client.scheduler.ncores_running()
                    return set(await self.client.nthreads()), set(available)
            except OSError:  # which a timeout is
                if time.monotonic() > deadline:
                    raise
                log("scheduler_slow", logging.WARNING)
                await asyncio.sleep(WORKER_POLL_SECONDS)
        return None

    async def _attach(self, address: str) -> None:
        """By the same way as a calibration, so that a worker which cannot run one is never ready."""
        answer = await self.ask(address, _new_key(), hosted.attach)
        if isinstance(answer, WorkerInfo):
            self._workers[address] = _ClusterWorker(self, address, answer)
            try:
                await self._pool.feed(self._workers[address])
            finally:
                del self._workers[address]
            return
        if isinstance(answer, ProblemError | WorkerLostError):
            self._pool.not_ready_reason = describe_failed_start(answer, self.required.require_cuda)
        else:
            self._pool.not_ready_reason = (
                "The cluster cannot run lsv; is it installed on the scheduler and on every worker? "
                + ": ".join(answer)
            )
        log("worker_failed_to_start", logging.ERROR, name=address, detail=self._pool.not_ready_reason)
        await asyncio.sleep(REATTACH_SECONDS)

    def _detach(self, address: str) -> None:
        """A worker in the pool is marked as lost rather than cancelled, so that its ticket is retried."""
        if worker := self._workers.get(address):
            worker.lose("disconnected")
        else:
            self._attachments[address].cancel()

    def _on_progress(self, event: tuple[float, tuple[str, str, float]]) -> None:
        _, (key, stage, fraction) = event
        if listener := self.listeners.get(key):
            listener(stage, fraction)

    def _on_loss(self, event: tuple[float, tuple[str, int, str]]) -> None:
        """A Dask worker's child has gone, perhaps while idle. Attaching again starts a new one."""
        _, (address, pid, cause) = event
        if (worker := self._workers.get(address)) and worker.info.pid == pid:
            worker.lose(cause)


class _ClusterWorker:
    def __init__(self, session: _Session, address: str, info: WorkerInfo) -> None:
        self.info = info
        self.gone: asyncio.Future[str] = asyncio.Future()
        self._session = session
        self._address = address
        self._is_paused = self._has_started = False

    def set_paused(self, is_paused: bool) -> None:
        """A paused or retiring worker finishes the task that it has started, but would start no other."""
        self._is_paused = is_paused
        if is_paused and not self._has_started:
            self.lose("paused")

    def lose(self, cause: str) -> WorkerLostError:
        if not self.gone.done():
            self.gone.set_result(cause)
        return WorkerLostError(self.gone.result())

    async def run(self, task: Task, progress: Progress | None, abandoned: asyncio.Future[Any]) -> Outcome:
        def listen(stage: str, fraction: float) -> None:
            self._has_started = True
            if progress:
                progress(stage, fraction)

        key = _new_key()
        self._session.listeners[key] = listen
        answer = asyncio.create_task(self._session.ask(self._address, key, hosted.perform, task, key))
        ends: list[asyncio.Future[Any]] = [answer, self.gone, abandoned]
        try:
            limit = task.time_limit_seconds + TIME_LIMIT_MARGIN_SECONDS
            await asyncio.wait(ends, timeout=limit, return_when=asyncio.FIRST_COMPLETED)
            if abandoned.done():
                raise AbandonedError
            if not answer.done():
                raise self.lose("time_limit")
        finally:
            answer.cancel()
            del self._session.listeners[key]
            self._has_started = False
            self.set_paused(self._is_paused)
        match None if answer.cancelled() else answer.result():
            case Outcome() as outcome:
                return outcome
            case WorkerLostError() as lost:
                self.lose(lost.cause)
                raise lost
            case ProblemError() as error:
                raise error
            case Raised(kind):
                log("task_failed", logging.ERROR, name=self._address, cause=kind)
                self.lose("cannot_run")
                raise WorkerLostError("cannot_run", kind)
        self.lose("disconnected")
        raise WorkerLostError("disconnected")


def _new_key() -> str:
    return f"lsv-{uuid.uuid4().hex}"
