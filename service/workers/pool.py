"""Hands waiting calibrations to warm workers, wherever those run, and retries when one is lost."""

import asyncio
import logging
import math
import time
from dataclasses import asdict, replace
from typing import Any, Protocol

from lsv.diagnostics import Progress
from service import metrics
from service.intake.limits import NotShortError
from service.logs import log
from service.outcome import Outcome
from service.problems import ProblemError, problem_error
from service.workers.protocol import WorkerLostError
from service.workers.queue import Ticket, TicketQueue
from service.workers.tasks import Task, WorkerInfo

LONG_SECONDS = 1.0
SPARE_POLL_SECONDS = 0.25
LAST_LOSS = {
    "cannot_run": "could not run it. Install the same lsv on every machine of the cluster",
    "device_fault": 'met a GPU fault. Set numerics.backend to "cpu", and run `lsv doctor` on the server',
    "died": "died. If it ran out of memory, lower numerics.particles; the server's log may say more",
    "disconnected": "lost its connection to the cluster. Check the scheduler and send the request again",
}


class Worker(Protocol):
    info: WorkerInfo
    gone: asyncio.Future[str]

    async def run(self, task: Task, progress: Progress | None, abandoned: asyncio.Future[Any]) -> Outcome:
        """Raises ProblemError, WorkerLostError, or AbandonedError soon after `abandoned` resolves."""


class Pool:
    """`not_ready_reason` is what health reports while there is no worker.

    A spare worker takes only short tickets, and only while all the `workers` are on long ones. One that
    turns out long goes back to the queue.
    """

    def __init__(self, max_attempts: int) -> None:
        self.queue = TicketQueue()
        self.workers: list[Worker] = []
        self.spares: list[Worker] = []
        self.not_ready_reason = "The workers are warming up."
        self._max_attempts = max_attempts
        self._running: dict[Worker, float] = {}  # since when
        metrics.BUSY_WORKERS.set_function(self._running.__len__)

    @property
    def has_idle_worker(self) -> bool:
        idle = sum(worker not in self._running for worker in self.workers)
        return idle > self.queue.depth("sync") + self.queue.depth("job")

    @property
    def is_blocked(self) -> bool:
        """Whether every worker is on a ticket that has turned out long."""
        long_ago = time.monotonic() - LONG_SECONDS
        return bool(self.workers) and all(
            self._running.get(each, math.inf) < long_ago for each in self.workers
        )

    async def run(self, ticket: Ticket) -> Outcome:
        """Raises ProblemError. Cancelling the caller withdraws the ticket and frees its worker."""
        self.queue.put(ticket)
        try:
            outcome = await ticket.outcome
        except asyncio.CancelledError:
            self.queue.discard(ticket)
            metrics.CALIBRATIONS.labels("cancelled").inc()
            raise
        except ProblemError as error:
            metrics.CALIBRATIONS.labels("refused" if error.problem.status < 500 else "failed").inc()
            raise
        metrics.record_outcome(outcome)
        return outcome

    def refuse(self, ticket: Ticket, error: ProblemError) -> None:
        """Ends a ticket early, whether it waits or runs."""
        self.queue.discard(ticket)
        if not ticket.outcome.done():
            ticket.outcome.set_exception(error)

    async def feed(self, worker: Worker, is_spare: bool = False) -> None:
        """Gives the worker tickets from the queue until it is lost."""
        info = worker.info
        log("worker_ready", logging.INFO, **asdict(info))
        members = self.spares if is_spare else self.workers
        members.append(worker)
        metrics.WORKERS.labels(info.backend).inc()
        metrics.record_gpu_memory(info.name, info.gpu_memory)
        try:
            while not worker.gone.done():
                if not await self._serve_next(worker, is_spare):
                    news: list[asyncio.Future[Any]] = [self.queue.changed(), worker.gone]
                    patience = SPARE_POLL_SECONDS if is_spare else None
                    await asyncio.wait(news, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
        finally:
            members.remove(worker)
            metrics.WORKERS.labels(info.backend).dec()
            metrics.record_gpu_memory(info.name, None)
        cause = worker.gone.result()
        self.not_ready_reason = f"The last worker was lost ({cause}) and its replacement is not ready yet."
        metrics.WORKER_RESTARTS.labels(cause).inc()
        log("worker_lost", logging.WARNING, name=info.name, pid=info.pid, cause=cause)

    async def _serve_next(self, worker: Worker, is_spare: bool) -> bool:
        """Whether there was a ticket to serve."""
        ticket = None if is_spare and not self.is_blocked else self.queue.take(short_only=is_spare)
        if ticket is None:
            return False
        self._running[worker] = time.monotonic()
        try:
            await self._attempt(worker, ticket)
        except Exception as error:
            self._recover(ticket, error)
        finally:
            del self._running[worker]
        return True

    async def _attempt(self, worker: Worker, ticket: Ticket) -> None:
        ticket.attempts += 1
        task = await ticket.load()
        if ticket.outcome.done():
            return
        outcome = await worker.run(
            replace(task, must_be_short=worker in self.spares), ticket.progress, ticket.outcome
        )
        if outcome.gpu_memory:
            metrics.record_gpu_memory(worker.info.name, outcome.gpu_memory)
        if not ticket.outcome.done():
            ticket.outcome.set_result(outcome)

    def _recover(self, ticket: Ticket, error: Exception) -> None:
        if ticket.outcome.done():
            return
        if isinstance(error, NotShortError):
            ticket.is_short = False
            self._put_back(ticket)
        elif not isinstance(error, WorkerLostError):
            ticket.outcome.set_exception(error)
        elif error.cause == "time_limit":
            detail = "It ran past the time limit. Ask for less work, or raise LSV_TIME_LIMIT_SECONDS."
            ticket.outcome.set_exception(problem_error(504, "time_limit", detail))
        elif error.cause == "paused":  # It never started.
            self._put_back(ticket)
        elif ticket.attempts < self._max_attempts:
            self.queue.put(ticket)
        else:
            loss = LAST_LOSS.get(error.cause, LAST_LOSS["died"])
            raised = f" The error was {error.raised}." if error.raised else ""
            detail = f"Gave up after attempt {ticket.attempts}, whose worker {loss}.{raised}"
            ticket.outcome.set_exception(problem_error(500, "worker_lost", detail))

    def _put_back(self, ticket: Ticket) -> None:
        """At the head of its lane, and the attempt does not count."""
        self.queue.put(ticket)
        ticket.attempts -= 1
