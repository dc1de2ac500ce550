"""A real store that fails, under a real manager. The worker is a stand-in that answers at once."""

import asyncio
import sqlite3
import time
from contextlib import closing

import pytest

from service.dispatcher import Dispatcher
from service.intake.submissions import Entry, Submission
from service.jobs import manager
from service.jobs.database import open_database
from service.jobs.store import Ending, JobStore, Origin
from service.outcome import Outcome
from service.problems import ProblemError
from service.routes.jobs import _batch_entry, _submit
from service.routes.operations import ready
from service.settings import Settings, StartupError
from service.workers.tasks import WorkerInfo

ORIGIN, ENTRY = Origin("", None, None, ""), Entry("calibration", b"{}", None)


class StandIn:
    info = WorkerInfo("0", 0, 1, "cpu", "", None, None, None)

    def __init__(self):
        self.gone, self.may_answer = asyncio.Future(), asyncio.Event()

    async def run(self, task, progress, abandoned):
        await self.may_answer.wait()
        return Outcome(bytes(100_000), "unchecked", 0.0, {}, None)


class Service:
    def __init__(self, database, settings):
        self.database, self.worker = database, StandIn()
        self.dispatcher = Dispatcher(settings, database)
        self.jobs = self.dispatcher.jobs

    async def submit(self):
        job = (await self.jobs.submit(ORIGIN, {0: ENTRY}))[0]
        return await self.until(job.id, lambda job: job.state == "running")

    async def until(self, job_id, condition):
        while not condition(job := await self.jobs.get("", job_id)):
            await asyncio.sleep(0.01)
        return job

    async def finish(self, job):
        self.worker.may_answer.set()
        return await self.until(job.id, lambda job: job.finished_at)

    async def execute(self, statement):
        return await self.jobs._query(lambda: self.database.execute(statement).fetchall())

    async def unreadiness(self):
        try:
            await ready(self.dispatcher)
        except ProblemError as error:
            return error.problem.detail


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(manager, "PROBE_SECONDS", 0.02)
    monkeypatch.setattr(manager, "STORAGE_RETRY_SECONDS", 0.02)

    async def serve(scenario, settings):
        with open_database(tmp_path) as database:
            service = Service(database, Settings(data_dir=tmp_path, min_free_disk_mb=0, **settings))
            duties = service.dispatcher.pool.feed(service.worker), service.jobs.watch_store_forever()
            tasks = [asyncio.create_task(duty) for duty in duties]
            try:
                await asyncio.wait_for(scenario(service), 30)
            finally:
                for task in tasks:
                    task.cancel()
                await service.jobs.stop()

    return lambda scenario, **settings: asyncio.run(serve(scenario, settings))


def test_a_reply_over_the_stores_limit_fails_its_job_alone(run):
    async def scenario(service):
        service.database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 50_000)
        job = await service.finish(await service.submit())
        assert (job.state, job.error.code) == ("failed", "too_large_to_store")
        assert [row["state"] for row in await service.execute("SELECT state FROM jobs")] == ["failed"]
        assert not await service.unreadiness()

    run(scenario)


def test_a_store_that_turns_read_only_ends_its_jobs_says_why_and_catches_up(run):
    async def scenario(service):
        running = await service.submit()
        queued = (await service.jobs.submit(ORIGIN, {0: ENTRY}))[0]
        await service.execute("PRAGMA query_only = ON")
        while not (reason := await service.unreadiness()):
            await asyncio.sleep(0.01)
        assert "writable" in reason and "space" not in reason
        assert (await service.jobs.cancel("", queued.id)).state == "cancelled"
        assert (await service.finish(running)).error.code == "storage_failed"
        for state, expected in {"failed": [running.id], "cancelled": [queued.id], "queued": []}.items():
            assert [job.id for job in (await service.jobs.page("", state, None, 1)).jobs] == expected

        await service.execute("PRAGMA query_only = OFF")
        while await service.execute("SELECT 1 FROM jobs WHERE state = 'queued'"):
            await asyncio.sleep(0.01)
        assert not await service.unreadiness()

    run(scenario)


def test_a_damaged_page_fails_the_job_and_readiness(run, tmp_path):
    with open_database(tmp_path) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_schema WHERE name = 'replies'").fetchone()
        (size,) = database.execute("PRAGMA page_size").fetchone()
    with (tmp_path / "jobs.sqlite3").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)

    async def scenario(service):
        assert (await service.finish(await service.submit())).error.code == "storage_failed"
        await asyncio.sleep(0.1)  # Probes that succeed must not clear it.
        assert "backup" in await service.unreadiness()

    run(scenario)


def test_a_result_waits_for_room_and_can_be_cancelled_meanwhile(run):
    async def scenario(service):
        for expected in ("cancelled", "succeeded"):
            service.worker.may_answer.clear()
            job = await service.submit()
            await service.execute("PRAGMA max_page_count = 1")  # It is raised to the present size.
            service.worker.may_answer.set()
            await service.until(job.id, lambda job: job.stage == "waiting_for_disk")
            await asyncio.sleep(0.1)  # past the time limit
            assert not await service.unreadiness()
            if expected == "cancelled":
                await service.jobs.cancel("", job.id)
            await service.execute("PRAGMA max_page_count = 10000")
            assert (await service.finish(job)).state == expected

    run(scenario, time_limit_seconds=0.01)


def test_an_outside_writer_is_waited_for_until_the_time_limit(run, tmp_path):
    async def scenario(service):
        job = await service.submit()
        await service.execute("PRAGMA busy_timeout = 0")
        with closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as outsider:
            outsider.execute("BEGIN IMMEDIATE")
            assert "other program" in (await service.finish(job)).error.detail

    run(scenario, time_limit_seconds=0.1)


def test_a_replayed_batch_tells_an_expired_job_from_a_rejected_entry(run):
    async def scenario(service):
        batch = Submission("same", [ENTRY, ENTRY])
        first = await _submit(service.dispatcher, "", "key", batch)
        await service.finish(first[1])
        await service.execute("DELETE FROM jobs WHERE position = 0")
        again = await _submit(service.dispatcher, "", "key", batch)
        assert [_batch_entry(again.get(i), ENTRY).state for i in (0, 1)] == ["expired", "succeeded"]

    run(scenario)


def test_a_read_only_store_is_refused_at_the_start(tmp_path):
    with open_database(tmp_path):
        pass
    with (tmp_path / "jobs.sqlite3").open("r+b") as file:
        file.seek(18)  # A write version above 2 makes it read-only, even for root.
        file.write(b"\x03")
    with pytest.raises(StartupError, match="readonly"), open_database(tmp_path):
        pass


def test_expiry_does_not_wait_for_an_outside_reader_whose_backup_is_whole(tmp_path):
    with open_database(tmp_path) as database, closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as reader:
        store = JobStore(database, ttl_seconds=0)
        store.end(store.add(ORIGIN, {0: ENTRY})[0].id, Ending("succeeded", 1, b"reply"))
        reader.execute("VACUUM INTO ?", (str(tmp_path / "copy"),))
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM jobs").fetchall()
        database.execute("PRAGMA busy_timeout = 60000")
        began = time.monotonic()
        assert store.expire_some() == 1
        assert time.monotonic() - began < 50
    (tmp_path / "restored").mkdir()
    (tmp_path / "copy").rename(tmp_path / "restored" / "jobs.sqlite3")
    with open_database(tmp_path / "restored") as restored:
        assert restored.execute("SELECT body FROM replies").fetchone()[0] == b"reply"
        assert restored.execute("PRAGMA journal_mode").fetchone()[0] == "wal"
