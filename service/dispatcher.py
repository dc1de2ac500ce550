"""What the routes hand work to. It owns the workers, readers and jobs, from start-up to shutdown."""

import asyncio
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Literal

from service import logs
from service.intake.limits import Limits
from service.intake.sources import Source
from service.jobs.manager import JobManager
from service.jobs.store import JobStore
from service.logs import log
from service.outcome import Outcome
from service.problems import ProblemError, retry_later
from service.settings import Settings, StartupError
from service.workers.local import supply_local_spare, supply_local_workers
from service.workers.pool import Pool
from service.workers.queue import Ticket
from service.workers.readers import Readers
from service.workers.tasks import Task, check


class Dispatcher:
    """`failure` is set when the service cannot go on, and the server then exits."""

    def __init__(self, settings: Settings, database: sqlite3.Connection) -> None:
        self.settings = settings
        self.limits = Limits.of(settings)
        self.pool = Pool(settings.max_attempts)
        self.readers = Readers(settings.log_level)
        self.jobs = JobManager(JobStore(database, settings.result_ttl_seconds), self.pool, settings)
        self.draining = False
        self.failure: StartupError | None = None
        self._open = Counter[str]()
        self._calls: set[Ticket] = set()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Does not wait for the workers: what arrives before they are warm waits in the queue."""
        await self.readers.start()
        try:
            await self.jobs.resume()
        except ProblemError as error:
            self.failure = StartupError(error.problem.detail)
        duties = self._supply(), self.jobs.expire_forever(), self.jobs.watch_store_forever()
        tasks = [asyncio.create_task(duty) for duty in duties]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self.jobs.stop()
            await self.readers.stop()

    @contextmanager
    def admitting(
        self, kind: Literal["calls", "submissions and exports"] = "submissions and exports"
    ) -> Iterator[None]:
        """Counts a request against LSV_MAX_WAITING_CALLS, which bounds the memory held in request bodies.

        Calls wait for a worker, so they are counted apart and cannot keep a job from being submitted.
        """
        if self.draining:
            raise _shutting_down()
        if self._open[kind] >= self.settings.max_waiting_calls:
            detail = (
                f"{self._open[kind]} {kind} are in progress, which is the limit. Try later, "
                f"{'submit a job instead, ' if kind == 'calls' else ''}or raise LSV_MAX_WAITING_CALLS."
            )
            raise retry_later(429, "too_many_calls", detail, 1)
        self._open[kind] += 1
        try:
            yield
        finally:
            self._open[kind] -= 1

    async def call(self, kind: str, source: Source) -> Outcome:
        """A synchronous call. It is never stored, and an idle worker gets its bytes unparsed."""
        task = Task(kind, source, self.limits, self.settings.time_limit_seconds, logs.request_id.get())
        # If it has to wait, validate first: bad input is refused at once, and the spare takes short calls.
        is_short = not self.pool.has_idle_worker and await self.readers.run(check, task)

        async def load() -> Task:
            return task

        ticket = Ticket("sync", load, is_short=is_short)
        self._calls.add(ticket)
        wait_limit = asyncio.create_task(self._limit_wait(ticket))
        try:
            return await self.pool.run(ticket)
        finally:
            wait_limit.cancel()
            self._calls.remove(ticket)

    async def drain(self, hurry: Callable[[], bool]) -> None:
        """Refuses new work, and gives what is running some time to finish. Queued jobs stay stored."""
        self.draining = True
        self.pool.queue.hold_jobs()
        log("draining", jobs=len(self.jobs.running()), calls=self._open.total())
        deadline = time.monotonic() + self.settings.drain_seconds
        while (self.jobs.running() or self._open.total()) and time.monotonic() < deadline:
            if hurry() or self.failure:
                break
            await asyncio.sleep(0.05)
        for ticket in self._calls:
            self.pool.refuse(ticket, _shutting_down())

    async def _limit_wait(self, ticket: Ticket) -> None:
        seconds = self.settings.max_wait_seconds
        while ticket.seconds_waiting < seconds:
            await asyncio.sleep(min(1.0, seconds / 4))
        detail = f"No worker came free within {seconds:g} s. Submit a job instead, or see /health/ready."
        self.pool.refuse(ticket, retry_later(503, "no_worker", detail, 30))

    async def _supply(self) -> None:
        try:
            if self.settings.scheduler_address:
                await self._supply_from_cluster()
            else:
                await supply_local_workers(self.pool, self.settings)
        except StartupError as error:
            self.failure = error
        except Exception as error:
            log("internal_error", logging.ERROR, error)
            self.failure = StartupError(f"The workers' supervisor failed with {type(error).__name__}.")

    async def _supply_from_cluster(self) -> None:
        try:
            from service.workers.cluster import supply_cluster_workers
        except ModuleNotFoundError as error:
            raise StartupError(
                f"LSV_SCHEDULER_ADDRESS needs the package {error.name}: pip install 'lsv[cluster]'."
            ) from None
        spare = asyncio.create_task(supply_local_spare(self.pool, self.settings))
        try:
            await supply_cluster_workers(self.pool, self.settings)
        finally:
            spare.cancel()
            await asyncio.wait([spare])


def _shutting_down() -> ProblemError:
    return retry_later(503, "shutting_down", "The server is shutting down. Send the request again.", 5)
