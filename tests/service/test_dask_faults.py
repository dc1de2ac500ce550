"""A real Dask scheduler and workers in this process, on loopback. Our task is replaced by a stand-in."""

import asyncio
import subprocess
import sys

import distributed
import pytest
from distributed.core import Status

from service.outcome import Outcome
from service.problems import ProblemError
from service.settings import Settings
from service.workers import cluster, hosted
from service.workers.pool import Pool
from service.workers.queue import Ticket
from service.workers.tasks import Task, WorkerInfo
from tests.service.live import HOST, ROOT

started, may_end = [], []


async def attach(required):
    return WorkerInfo(distributed.get_worker().address, 0, 1, "cpu", "", None, None, None)


async def perform(required, task, key):
    worker = distributed.get_worker()
    worker.log_event(hosted.PROGRESS_TOPIC, (key, "starting", 0.0))
    await until(lambda: may_end)
    return Outcome(worker.address.encode(), "unchecked", 0.0, {}, None)


async def broken(*arguments):
    raise ZeroDivisionError("spot 98.7654321")


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


def ticket():
    async def load():
        return Task("calibration", None, None, 60, None)

    return Ticket("job", load, lambda stage, done: started.append(stage))


@pytest.fixture
def run(monkeypatch, tmp_path):
    for name, value in {"WORKER_POLL_SECONDS": 0.02, "REATTACH_SECONDS": 0.02}.items():
        monkeypatch.setattr(cluster, name, value)
    monkeypatch.setattr(hosted, "attach", attach)
    monkeypatch.setattr(hosted, "perform", perform)
    started.clear()
    may_end[:] = [True]

    async def serve(scenario):
        place = {"host": HOST, "dashboard": False, "dashboard_address": f"{HOST}:0"}
        own = place | {"nthreads": 1, "memory_limit": 0, "local_directory": str(tmp_path)}
        async with (
            distributed.Scheduler(port=0, **place) as scheduler,
            distributed.Worker(scheduler.address, **own) as first,
            distributed.Worker(scheduler.address, **own) as second,
        ):
            pool = Pool(max_attempts=1)
            settings = Settings(scheduler_address=scheduler.address)
            supply = asyncio.create_task(cluster.supply_cluster_workers(pool, settings))
            try:
                await asyncio.wait_for(scenario(pool, scheduler, [first, second]), 30)
            finally:
                supply.cancel()
                await asyncio.wait([supply])

    return lambda scenario: asyncio.run(serve(scenario))


def test_a_paused_worker_hands_back_what_it_has_not_started_and_finishes_the_rest(run):
    async def scenario(pool, scheduler, workers):
        await until(lambda: len(pool.workers) == 2)
        workers[0].status = Status.paused
        tickets = [ticket(), ticket()]
        outcomes = await asyncio.gather(*map(pool.run, tickets))
        assert {outcome.reply.decode() for outcome in outcomes} == {workers[1].address}
        assert [each.attempts for each in tickets] == [1, 1]

        await asyncio.sleep(0.1)
        started.clear()
        may_end.clear()
        running = asyncio.create_task(pool.run(ticket()))
        await until(lambda: started)
        workers[1].status = Status.paused
        await asyncio.sleep(0.2)
        may_end.append(True)
        assert await running
        await until(lambda: not pool.workers)
        workers[0].status = Status.running
        await until(lambda: pool.workers)

    run(scenario)


def test_an_error_is_named_and_a_worker_that_cannot_run_a_task_is_not_ready(run, monkeypatch, caplog):
    async def scenario(pool, scheduler, workers):
        await until(lambda: len(pool.workers) == 2)
        monkeypatch.setattr(hosted, "perform", broken)
        with pytest.raises(ProblemError) as failure:
            await pool.run(ticket())
        assert "ZeroDivisionError" in failure.value.problem.detail
        assert "7654321" not in caplog.text + failure.value.problem.detail

        monkeypatch.setattr(hosted, "attach", broken)
        for worker in pool.workers:
            worker.lose("died")
        await until(lambda: "ZeroDivisionError" in pool.not_ready_reason and not pool.workers)

    run(scenario)


def test_a_slow_roll_call_costs_no_worker(run, monkeypatch):
    async def scenario(pool, scheduler, workers):
        await until(lambda: len(pool.workers) == 2)
        before, calls = list(pool.workers), []

        async def slow_at_first():
            calls.append(True)
            await asyncio.sleep(0.5 if len(calls) == 2 else 0)
            return scheduler.get_ncores_running()

        monkeypatch.setattr(cluster, "SCHEDULER_TIMEOUT_SECONDS", 0.2)
        scheduler.handlers["ncores_running"] = slow_at_first
        await until(lambda: len(calls) > 4)
        assert pool.workers == before

    run(scenario)


def test_the_scheduler_imports_nothing_heavy_for_our_task():
    code = (
        "import sys, service.workers.relay; sys.exit(bool({'lsv', 'numpy', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
