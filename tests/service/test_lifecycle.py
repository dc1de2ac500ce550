"""Servers that are killed, stopped, starved of disk or wrongly configured."""

import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from service.jobs.database import SCHEMA_VERSION, open_database
from service.settings import StartupError
from tests.service.checks import has_ended, numbers, occupied, problem
from tests.service.live import endless_request, live_server, quick_request, slow_request, wait_until

pytestmark = pytest.mark.slow  # Each starts processes of its own.

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")


def complaint(server):
    assert server.process.wait(120) == 1
    return server.log()[-1]["detail"]


@linux_only
def test_jobs_survive_a_kill_and_no_worker_outlives_it(tmp_path):
    with live_server(tmp_path) as server:
        finished = server.submit(slow_request())
        expected = server.result(finished)
        key = {"Idempotency-Key": "survivor"}
        running = server.submit(slow_request(), headers=key)
        server.under_way(running)
        psutil.Process(server.workers()[0]["pid"]).suspend()  # It cannot notice its socket closing.
        queued, cancelled = server.submit(quick_request()), server.submit(quick_request())
        server.client.delete(f"/v1/jobs/{cancelled}")
        children = psutil.Process(server.process.pid).children(recursive=True)
        assert len(children) >= 2

        server.kill()
        wait_until(lambda: all(map(has_ended, children)), 30)
        server.start(ready=False)

        assert server.submit(slow_request(), headers=key) == running
        assert server.result(finished) == expected
        assert numbers(server.result(running)) == numbers(expected)
        assert server.result(queued)["leverage"]
        assert server.job(cancelled)["state"] == "cancelled"


def test_sigterm_finishes_what_runs_and_keeps_what_waits(tmp_path):
    with live_server(tmp_path, drain_seconds=100) as server:
        running = server.submit(slow_request())
        server.under_way(running)
        worker = psutil.Process(server.workers()[0]["pid"])
        worker.suspend()  # Holds the drain open for as long as we need.
        queued = server.submit(endless_request())

        server.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not server.workers())
        problem(server.client.post("/v1/jobs", json=quick_request()), 503, "shutting_down")
        assert server.job(running)["state"] == "running"
        worker.resume()
        assert server.process.wait(60) == 0
        assert has_ended(worker)
        assert [entry["job_id"] for entry in server.log() if entry["event"] == "job_ended"] == [running]

        # This time the drain runs out, with one job running and one call waiting.
        server.settings["drain_seconds"] = 0.2
        server.start()
        assert server.job(running)["state"] == "succeeded"
        server.under_way(queued)
        with ThreadPoolExecutor(1) as threads:
            call = threads.submit(server.client.post, "/v1/calibrate", json=quick_request())
            wait_until(lambda: server.metric("lsv_queue_depth", lane="sync"))
            server.process.send_signal(signal.SIGTERM)
            problem(call.result(), 503, "shutting_down")
        assert server.process.wait(60) == 0
        assert not [entry for entry in server.log() if entry["level"] == "error"]
    with open_database(tmp_path / "data") as database:
        assert database.execute("SELECT state FROM jobs WHERE id = ?", (queued,)).fetchone()[0] == "queued"


@linux_only
def test_a_full_disk_refuses_new_jobs_and_harms_no_old_ones(tmp_path):
    with live_server(tmp_path) as server:
        old = server.submit(quick_request())
        expected = server.result(old)
        worker = psutil.Process(server.workers()[0]["pid"])
        worker.suspend()
        running, queued = server.submit(quick_request()), server.submit(quick_request())

        # From here no file of the server's can grow beyond the journal's present size.
        process = psutil.Process(server.process.pid)
        unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
        journal = tmp_path / "data" / "jobs.sqlite3-wal"
        process.rlimit(psutil.RLIMIT_FSIZE, (journal.stat().st_size, unlimited[1]))
        worker.resume()

        problem(server.client.post("/v1/jobs", json=quick_request()), 507, "storage_full")
        wait_until(lambda: server.job(running)["stage"] == "waiting_for_disk")
        assert server.result(old) == expected
        assert server.client.post("/v1/calibrate", json=quick_request()).status_code == 200

        process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
        for job_id in (running, queued, server.submit(quick_request())):
            assert numbers(server.result(job_id)) == numbers(expected)
        assert len(server.client.get("/v1/jobs").json()["jobs"]) == 4


def test_the_disk_reserve_refuses_jobs_before_the_disk_is_full(tmp_path):
    with live_server(tmp_path, ready=False, min_free_disk_mb=1e12) as server:
        reply = server.client.post("/v1/jobs", json=quick_request())
        assert "LSV_MIN_FREE_DISK_MB" in problem(reply, 507, "storage_full")["detail"]


def test_results_expire_and_unfinished_jobs_do_not(tmp_path):
    with live_server(tmp_path, result_ttl_seconds=0.5) as server:
        key = {"Idempotency-Key": "daily"}
        job_id = server.submit(quick_request(), headers=key)
        with occupied(server) as running:
            wait_until(lambda: server.client.get(f"/v1/jobs/{job_id}").status_code == 404)
            assert server.job(running)["state"] == "running"
            with closing(sqlite3.connect(tmp_path / "data" / "jobs.sqlite3")) as database:
                assert database.execute("SELECT count(*) FROM replies").fetchone() == (0,)
            assert server.submit(quick_request(), headers=key) != job_id


def test_two_servers_cannot_share_a_data_directory(server, tmp_path):
    with live_server(tmp_path, ready=None, data_dir=server.settings["data_dir"]) as second:
        assert "Another server" in complaint(second)
    assert server.result(server.submit(quick_request()))


def test_a_newer_schema_is_refused_and_left_alone(tmp_path):
    with open_database(tmp_path) as database:
        assert database.execute("PRAGMA user_version").fetchone()[0] == SCHEMA_VERSION == 3
        database.execute("PRAGMA user_version = 4")
    before = (tmp_path / "jobs.sqlite3").read_bytes()
    with pytest.raises(StartupError, match="schema version 4"), open_database(tmp_path):
        pass
    assert (tmp_path / "jobs.sqlite3").read_bytes() == before


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / "jobs.sqlite3").write_text("not a database, but long enough to have a header" * 9)
    with pytest.raises(StartupError, match=r"jobs\.sqlite3"), open_database(tmp_path):
        pass


def test_requiring_cuda_without_it_is_fatal(tmp_path):
    hidden = {"CUDA_VISIBLE_DEVICES": ""}
    with live_server(tmp_path, ready=None, environment=hidden, require_cuda=True) as server:
        assert "LSV_REQUIRE_CUDA" in complaint(server)
