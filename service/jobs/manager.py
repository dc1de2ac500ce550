"""Accepts jobs, runs each in the pool, and stores how it ended."""

import asyncio
import logging
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar

from service import logs, metrics
from service.intake.limits import Limits
from service.intake.sources import JsonBody
from service.intake.submissions import Entry
from service.jobs.faults import StoreError, StoreFault
from service.jobs.records import Job, JobPage, State
from service.jobs.store import Ending, JobStore, Origin
from service.logs import log
from service.problems import ProblemError, internal_error, problem_error, retry_later
from service.settings import MB, Settings
from service.workers.pool import Pool
from service.workers.queue import Ticket
from service.workers.tasks import Task

Result = TypeVar("Result")

STORAGE_RETRY_SECONDS = 1.0
PROBE_SECONDS = 5.0


@dataclass
class _Active:
    """An unfinished job."""

    ticket: Ticket
    task: asyncio.Task[None]
    stage: str | None = None
    progress: float = 0.0

    @property
    def running(self) -> bool:
        return self.ticket.attempts > 0 and self.ticket.waiting_since is None


class JobManager:
    """`fault` is what now keeps the store from working, if anything does."""

    def __init__(self, store: JobStore, pool: Pool, settings: Settings) -> None:
        self._store = store
        self._pool = pool
        self._settings = settings
        self._limits = Limits.of(settings)
        self._thread = ThreadPoolExecutor(1, "store")
        self._admission = asyncio.Lock()
        self._active: dict[str, _Active] = {}
        self._unstored: dict[str, Ending] = {}
        self.fault: StoreFault | None = None

    async def resume(self) -> None:
        unfinished = await self._query(self._store.unfinished)
        for job_id, request_id, is_short in unfinished:
            self._start(job_id, request_id, is_short)
        if unfinished:
            log("jobs_resumed", count=len(unfinished))

    async def stop(self) -> None:
        """Unfinished jobs stay in the store, for the next server."""
        tasks = [active.task for active in self._active.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._thread.shutdown()

    def running(self) -> list[str]:
        return [job_id for job_id, active in self._active.items() if active.running]

    async def submit(self, origin: Origin, entries: dict[int, Entry]) -> dict[int, Job]:
        """Jobs by position: new ones, or those that the same idempotency key made before."""
        async with self._admission:
            if origin.idempotency_key and (before := await self._query(self._store.submitted_before, origin)):
                fingerprint, jobs = before
                if fingerprint != origin.fingerprint:
                    detail = "This Idempotency-Key was used with another body. Use a new key for a new job."
                    raise problem_error(409, "idempotency_conflict", detail)
                return {position: self._up_to_date(job) for position, job in jobs.items()}
            self.check_room(len(entries))
            await self._query(self._check_disk, sum(len(entry.body) for entry in entries.values()))
            jobs = await self._query(self._store.add, origin, entries)
            for position, job in jobs.items():
                log("job_accepted", job_id=job.id)
                self._start(job.id, origin.request_id, entries[position].is_short)
            return jobs

    def check_room(self, count: int) -> None:
        waiting, limit = len(self._active) - len(self.running()), self._settings.max_queue
        if waiting + count > limit:
            detail = (
                f"{waiting:,} jobs are waiting and the limit is {limit:,}. Try later, or raise LSV_MAX_QUEUE."
            )
            raise retry_later(429, "queue_full", detail, 5)

    async def get(self, owner: str, job_id: str) -> Job:
        job = await self._query(self._store.get, owner, job_id)
        if job is None:
            raise no_such_job()
        return self._up_to_date(job)

    async def page(self, owner: str, state: State | None, before: int | None, limit: int) -> JobPage:
        states = dict.fromkeys(self.running(), "running")
        states |= {job_id: ending.state for job_id, ending in self._unstored.items()}
        page = await self._query(self._store.page, owner, state, states, before, limit)
        jobs = [self._up_to_date(job) for job in page.jobs]
        return JobPage(jobs=[job for job in jobs if state in (None, job.state)], next=page.next)

    async def reply(self, owner: str, job_id: str) -> bytes:
        job = await self.get(owner, job_id)
        if job.error:
            raise ProblemError(job.error)
        if job.state == "cancelled":
            raise problem_error(409, "job_cancelled", "The job was cancelled, so it has no result.")
        if job.state != "succeeded":
            raise retry_later(409, "job_not_finished", f"The job is {job.state}. Ask again later.", 1)
        reply = await self._query(self._store.reply, job_id)
        if reply is None:
            raise no_such_job()
        return reply

    async def calibration(self, owner: str, job_id: str) -> bytes:
        """The reply of a job that holds a leverage."""
        if (await self.get(owner, job_id)).kind == "price":
            detail = "The job prices trades, and keeps no leverage. Use a job that only calibrates."
            raise problem_error(409, "not_a_calibration", detail)
        return await self.reply(owner, job_id)

    async def cancel(self, owner: str, job_id: str) -> Job:
        """A job that has ended is left as it is."""
        job = await self.get(owner, job_id)
        if active := self._active.get(job_id):
            await self._end_regardless(job_id, Ending("cancelled", job.attempts))
            active.task.cancel()
        return await self.get(owner, job_id)

    async def expire_forever(self) -> None:
        while True:
            with suppress(StoreError):  # Logged already, and tried again in the next round.
                while count := await self._query(self._store.expire_some):
                    log("jobs_expired", count=count)
            await asyncio.sleep(min(60, self._settings.result_ttl_seconds / 4))

    async def watch_store_forever(self) -> None:
        """Finds a fault before a job does, and catches up once it has passed."""
        while True:
            await asyncio.sleep(PROBE_SECONDS)
            with suppress(StoreError):
                await self._query(self._store.probe)
                if self.fault and self.fault.kind != "damaged":  # One good write says nothing of the rest.
                    self.fault = None
                for job_id, ending in list(self._unstored.items()):
                    await self._query(self._store.end, job_id, ending)
                    del self._unstored[job_id]

    def _start(self, job_id: str, request_id: str | None, is_short: bool) -> None:
        load, advance = partial(self._load, job_id, request_id), partial(self._advance, job_id)
        ticket = Ticket("job", load, advance, is_short=is_short)
        task = asyncio.create_task(self._run_job(job_id, request_id, ticket))
        task.add_done_callback(lambda _: self._active.pop(job_id))
        self._active[job_id] = _Active(ticket, task)

    async def _load(self, job_id: str, request_id: str | None) -> Task:
        self._advance(job_id, "starting", 0.0)
        entry = await self._query(self._store.request, job_id)
        if entry is None:  # Cancelled a moment ago.
            raise no_such_job()
        seconds = self._settings.time_limit_seconds
        return Task(entry.kind, JsonBody(entry.body), self._limits, seconds, request_id)

    def _advance(self, job_id: str, stage: str, progress: float) -> None:
        if active := self._active.get(job_id):
            active.stage, active.progress = stage, min(max(progress, 0.0), 1.0)

    async def _run_job(self, job_id: str, request_id: str | None, ticket: Ticket) -> None:
        logs.request_id.set(request_id)
        try:
            outcome = await self._pool.run(ticket)
            ending = Ending("succeeded", ticket.attempts, outcome.reply, outcome.status)
        except ProblemError as error:
            ending = Ending("failed", ticket.attempts, error=error.problem)
        except Exception as error:
            log("internal_error", logging.ERROR, error, job_id=job_id)
            ending = Ending("failed", ticket.attempts, error=internal_error(error).problem)
        fault = await self._try_to_end(job_id, ending)
        if fault and fault.may_pass:
            fault = await self._wait_for_store(job_id, ending, fault)
        if fault:
            error_of_job = ending.error or fault.as_problem().problem
            await self._end_regardless(job_id, Ending("failed", ticket.attempts, error=error_of_job))

    async def _wait_for_store(
        self, job_id: str, ending: Ending, fault: StoreFault | None
    ) -> StoreFault | None:
        """Keeps the result and starts no other job. Only a full disk is waited for beyond the time limit."""
        deadline = time.monotonic() + self._settings.time_limit_seconds
        self._advance(job_id, "waiting_for_disk", 1.0)
        self._pool.queue.hold_jobs()
        try:
            while fault and fault.may_pass and (fault.kind == "full" or time.monotonic() < deadline):
                await asyncio.sleep(STORAGE_RETRY_SECONDS)
                fault = await self._try_to_end(job_id, ending)
        finally:
            self._pool.queue.release_jobs()
        return fault

    async def _try_to_end(self, job_id: str, ending: Ending) -> StoreFault | None:
        try:
            if job_id not in self._unstored and await self._query(self._store.end, job_id, ending):
                _record(job_id, ending)
        except StoreError as error:
            return error.fault
        return None

    async def _end_regardless(self, job_id: str, ending: Ending) -> None:
        """An ending that the store will not take stands in memory until it does."""
        if await self._try_to_end(job_id, ending) and self._unstored.setdefault(job_id, ending) is ending:
            _record(job_id, ending)

    def _up_to_date(self, job: Job) -> Job:
        now: dict[str, Any] = {}
        if job.state != "queued":
            return job
        if ending := self._unstored.get(job.id):
            now = {"state": ending.state, "attempts": ending.attempts, "error": ending.error}
            now["finished_at"] = datetime.fromtimestamp(ending.at, UTC)
        elif active := self._active.get(job.id):
            now = {"attempts": active.ticket.attempts, "place": self._pool.queue.place(active.ticket)}
            if active.running:
                now |= {"state": "running", "stage": active.stage, "progress": active.progress}
        return job.model_copy(update=now)

    def _check_disk(self, needed_bytes: int) -> None:
        """The reserve is left for the results of jobs that were accepted earlier."""
        free_mb = (shutil.disk_usage(self._settings.data_dir).free - needed_bytes) / MB
        reserve_mb = self._settings.min_free_disk_mb
        if free_mb < reserve_mb:
            cause = f"{free_mb:,.0f} MB are free and LSV_MIN_FREE_DISK_MB is {reserve_mb:,.0f}"
            raise StoreError(StoreFault("full", cause))

    async def _query(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)
        except StoreError:
            raise
        except Exception as error:
            fault = StoreFault.of(error)
            log("storage_failed", logging.ERROR, error, detail=fault.cause)
            if fault.spoils_readiness and not (self.fault and self.fault.kind == "damaged"):
                self.fault = fault
            raise StoreError(fault) from None


def _record(job_id: str, ending: Ending) -> None:
    metrics.JOBS.labels(ending.state).inc()
    code = ending.error and ending.error.code
    log("job_ended", job_id=job_id, state=ending.state, status=ending.status, code=code)


def no_such_job() -> ProblemError:
    detail = "There is no such job. It may have expired, or belong to another API key."
    return problem_error(404, "job_not_found", detail)
