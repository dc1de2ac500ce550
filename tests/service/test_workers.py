"""Workers that die, hang or meet a GPU fault."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from benchmarks import costs
from gpu_kernels.errors import DeviceFaultError, DeviceMemoryError
from service import metrics
from service.dispatcher import Dispatcher
from service.jobs.database import open_database
from service.problems import ProblemError
from service.settings import Settings
from service.workers.queue import Ticket, TicketQueue
from tests.service.checks import has_ended, numbers, occupied, problem
from tests.service.faults import Failing
from tests.service.live import endless_request, live_server, quick_request, slow_request, wait_until

pytestmark = pytest.mark.slow  # Each starts processes of its own.


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with live_server(tmp_path_factory.mktemp("fragile"), max_attempts=2) as running:
        yield running


def worker_of(server):
    return psutil.Process(wait_until(server.workers)[0]["pid"])


def test_a_killed_workers_job_and_call_are_retried(fragile):
    expected = numbers(fragile.result(fragile.submit(slow_request())))
    restarts = fragile.metric("lsv_worker_restarts_total", cause="died")
    job_id = fragile.submit(slow_request())
    fragile.under_way(job_id)
    worker_of(fragile).kill()
    assert numbers(fragile.result(job_id)) == expected
    assert fragile.job(job_id)["attempts"] == 2

    with ThreadPoolExecutor(1) as threads:
        call = threads.submit(fragile.client.post, "/v1/calibrate", json=slow_request())
        wait_until(lambda: fragile.metric("lsv_workers_busy"))
        worker_of(fragile).kill()
        assert numbers(call.result().json()) == expected
    assert fragile.metric("lsv_worker_restarts_total", cause="died") == restarts + 2


def test_retries_are_bounded(fragile):
    job_id = fragile.submit(endless_request())
    for attempt in (1, 2):
        fragile.under_way(job_id, attempt)
        worker_of(fragile).kill()
    job = fragile.finished(job_id)
    assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 2, "worker_lost")


def test_idle_processes_are_replaced_at_no_cost_to_the_next_job(fragile):
    old = worker_of(fragile)
    for child in psutil.Process(fragile.process.pid).children():
        child.kill()
    wait_until(lambda: [worker for worker in fragile.workers() if worker["pid"] != old.pid])
    job = fragile.finished(fragile.submit(quick_request()))
    assert (job["state"], job["attempts"]) == ("succeeded", 1)


def test_a_worker_that_ignores_a_cancellation_is_replaced(fragile):
    worker = worker_of(fragile)
    with occupied(fragile):
        worker.suspend()
    assert has_ended(worker)
    assert fragile.metric("lsv_worker_restarts_total", cause="unresponsive") == 1


def test_a_run_past_the_time_limit_fails_at_once_and_its_worker_is_replaced(tmp_path):
    with live_server(tmp_path, time_limit_seconds=1.5) as server:
        hung = worker_of(server)
        hung.suspend()
        job = server.finished(server.submit(quick_request()))
        assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 1, "time_limit")
        wait_until(lambda: has_ended(hung))
        details = problem(server.client.post("/v1/calibrate", json=endless_request()), 504, "time_limit")
        assert "LSV_TIME_LIMIT_SECONDS" in details["detail"]
        assert server.metric("lsv_worker_restarts_total", cause="time_limit") == 2


def test_only_a_poisoned_context_costs_a_worker(tmp_path, capfd):
    def faults():
        return metrics.REGISTRY.get_sample_value("lsv_worker_restarts_total", {"cause": "device_fault"})

    async def scenario(dispatcher):
        async def fail(error):
            while not dispatcher.pool.has_idle_worker:
                await asyncio.sleep(0.02)
            return await dispatcher.call(
                "calibration", Failing(error, tmp_path / type(error).__name__, times=1)
            )

        with pytest.raises(ProblemError) as memory:
            await fail(DeviceMemoryError("9 GB wanted"))
        assert (memory.value.problem.status, memory.value.problem.code) == (422, "device_out_of_memory")
        assert "lower particles" in memory.value.problem.detail
        pid = dispatcher.pool.workers[0].info.pid

        with pytest.raises(ProblemError) as bug:
            await fail(ZeroDivisionError("spot 98.7654321"))
        assert bug.value.problem.status == 500
        assert dispatcher.pool.workers[0].info.pid == pid

        before = faults()
        assert json.loads((await fail(DeviceFaultError("illegal address"))).reply)["leverage"]
        assert dispatcher.pool.workers[0].info.pid != pid
        assert faults() == before + 1

    async def run():
        with open_database(tmp_path) as database:
            dispatcher = Dispatcher(Settings(workers=1, data_dir=tmp_path), database)
            async with dispatcher.running():
                await scenario(dispatcher)

    asyncio.run(run())
    log = capfd.readouterr().err
    assert "ZeroDivisionError" in log
    assert "7654321" not in log


def test_the_lanes_take_turns_and_a_retry_goes_first():
    async def order():
        queue = TicketQueue()
        tickets = [Ticket(lane, None) for lane in ("job", "job", "sync", "sync", "sync")]
        tickets.append(Ticket("job", None, attempts=1))
        for ticket in tickets:
            queue.put(ticket)
        return [tickets.index(ticket) for ticket in iter(queue.take, None)]

    assert asyncio.run(order()) == [2, 5, 3, 0, 4, 1]


def test_gpu_memory_leaves_the_metrics_with_its_worker():
    def used():
        return metrics.REGISTRY.get_sample_value("lsv_gpu_memory_used_bytes", {"worker": "7"})

    metrics.record_gpu_memory("7", (3, 8))
    assert used() == 3
    metrics.record_gpu_memory("7", None)
    assert used() is None


def test_a_long_job_holds_up_no_short_request_and_a_long_one_shows_its_place(tmp_path):
    with live_server(tmp_path, spare_worker=True) as server, occupied(server) as running:
        waiting = [server.submit(endless_request()) for _ in range(2)]
        assert server.client.post("/v1/calibrate", json=quick_request()).status_code == 200
        assert server.result(server.submit(quick_request()))["leverage"]
        assert [server.job(job_id)["place"] for job_id in (running, *waiting)] == [None, 1, 2]
        server.client.delete(f"/v1/jobs/{waiting[0]}")
        wait_until(lambda: server.job(waiting[1])["place"] == 1)
        server.client.delete(f"/v1/jobs/{waiting[1]}")
        # Its estimate is short, but its sub-steps are not, so the spare hands it back.
        steep = server.submit(costs.steep() | {"numerics": costs.SMALL | {"particles": 7_000_000}})
        assert server.client.post("/v1/calibrate", json=quick_request()).status_code == 200
        wait_until(lambda: server.job(steep)["place"] == 1)
        assert server.job(steep)["state"] == "queued"
        server.client.delete(f"/v1/jobs/{steep}")
        assert server.job(running)["state"] == "running"
