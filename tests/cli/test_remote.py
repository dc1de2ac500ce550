"""The commands with `--url`, against a real server on the loopback address."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import httpx
import pytest

from tests.cli.test_price import FLAGS, TRADES
from tests.service.live import HOST, endless_request, live_server, quick_request, slow_request, wait_until
from tests.service.test_price import SCENARIOS

KEY = "a-key-for-tests"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with live_server(tmp_path_factory.mktemp("server"), workers=1, threads=1, api_keys=KEY) as running:
        running.client.headers["Authorization"] = f"Bearer {KEY}"
        yield running


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("LSV_API_KEY", KEY)
    monkeypatch.setenv("no_proxy", HOST)


@pytest.fixture
def start(lsv, server):
    """Starts a command in its own process, and waits until its job runs."""
    processes = []

    def start(request):
        Path("long.json").write_text(json.dumps(request))
        command = [
            sys.executable,
            "-m",
            "service.cli",
            "calibrate",
            "long.json",
            "--url",
            server.url,
            "-o",
            "out.json",
        ]
        # A shell ignores SIGINT in background jobs, and their children inherit that.
        processes.append(
            subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        )

        def running():
            assert processes[-1].poll() is None, "the command ended before its job ran"
            return server.client.get("/v1/jobs", params={"state": "running"}).json()["jobs"]

        return processes[-1], wait_until(running)[0]["id"]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_a_server_gives_the_local_result_and_the_notices_of_the_file(lsv, server):
    line = "calibrate vols.csv --spot 100 --model bergomi_1f --nu 1 --kappa 2 --rho -0.5"
    line += " --particles 4096 --repricing-paths 0 -o -"
    local, remote = (json.loads(lsv(line + where).out) for where in ("", f" --url {server.url}/"))
    assert remote["leverage"] == local["leverage"]
    assert remote["warnings"][0] == local["warnings"][0]
    assert remote["warnings"][0]["code"] == "file_inferred"


def test_exit_statuses_are_those_of_a_local_run(lsv, server):
    refused = lsv(f"calibrate request.json --url {server.url} --rho 7")
    assert refused == lsv("calibrate request.json --rho 7")
    assert refused.status == 2
    strict = "--repricing-paths 2e4 --max-refinements 0 --tolerance-bp 0.001"
    assert lsv(f"calibrate request.json --url {server.url} {strict}").status == 3


def test_a_wrong_key_is_not_echoed(lsv, server, monkeypatch):
    monkeypatch.setenv("LSV_API_KEY", "a-wrong-key")
    outcome = lsv(f"calibrate request.json --url {server.url}")
    assert outcome.status == 1
    assert "LSV_API_KEY" in outcome.err
    assert "a-wrong-key" not in outcome.err


def test_no_server(lsv):
    with socket.socket() as closed:
        closed.bind((HOST, 0))  # Ours, but not listening.
        outcome = lsv(f"calibrate request.json --url http://{HOST}:{closed.getsockname()[1]}")
    assert outcome.status == 1
    assert "cannot reach" in outcome.err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_cancels_the_job(server, start, stop):
    process, job_id = start(endless_request())
    process.send_signal(stop)
    assert process.wait(60) == 130
    assert server.finished(job_id)["state"] == "cancelled"


@pytest.mark.slow
def test_a_job_is_followed_across_a_restart(server, start):
    process, _ = start(slow_request(steps_per_year=400))
    server.kill()
    server.start()
    assert process.wait(120) == 0
    assert json.loads(Path("out.json").read_text())["status"] == "unchecked"


@contextmanager
def proxy(server, answer):
    """Passes calls on to the server, unless `answer(method, path)` gives a status and headers of its own."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if own := answer(self.command, self.path):
                (status, headers), body = own, b"<html>A proxy</html>"
            else:
                given = {name: value for name, value in self.headers.items() if name.lower() != "host"}
                reply = httpx.request(self.command, server.url + self.path, content=content, headers=given)
                status, headers, body = reply.status_code, {}, reply.content
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_DELETE = relay

        def log_message(self, *_):
            pass

    with HTTPServer((HOST, 0), Handler) as running:
        Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://{HOST}:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_submission(lsv, server, status):
    def answer(method, path):
        return path.startswith("/old") and (status, {"Location": path.removeprefix("/old")})

    with proxy(server, answer) as url:
        outcome = lsv(f"calibrate request.json --url {url}/old -o -")
    assert outcome.status == 0 and json.loads(outcome.out)["leverage"]


def test_a_redirect_to_another_host_gets_no_key_and_names_the_address(lsv, server):
    with proxy(server, lambda _, path: (301, {"Location": server.url + path})) as url:
        outcome = lsv(f"calibrate request.json --url {url}")
    assert outcome.status == 1 and f"use --url {server.url}" in outcome.err


def test_a_proxy_s_time_outs_are_waited_out(lsv, server):
    seen = set()

    def answer(method, path):
        is_new = path not in seen
        seen.add(path)
        return is_new and (504, {})

    with proxy(server, answer) as url:
        assert lsv(f"calibrate request.json --url {url}").status == 0
    assert len(seen) == 3


@pytest.mark.parametrize("status", [504, 403, 200])
def test_a_job_that_cannot_be_followed_is_cancelled(lsv, server, monkeypatch, status):
    monkeypatch.setattr("service.commands.remote.RETRY_SECONDS", 0)
    Path("long.json").write_text(json.dumps(endless_request()))
    polled = []

    def answer(method, path):
        if method == "GET":
            polled.append(path)
        return method == "GET" and (status, {})

    with proxy(server, answer) as url:
        assert lsv(f"calibrate long.json --url {url}").status == 1
    assert server.finished(polled[0].rpartition("/")[2])["state"] == "cancelled"


def test_a_market_file_is_priced_here_or_on_a_server(lsv, server):
    Path("trades.json").write_text(json.dumps(TRADES))
    line = f"price vols.csv --spot 100 --model local_vol --particles 1000 --repricing-paths 0 {FLAGS} -o -"
    here, there = (json.loads(lsv(line + more).out) for more in ("", f" --server {server.url}"))
    assert (here["trades"], here["warnings"]) == (there["trades"], there["warnings"])
    assert here["trades"][0]["price"] == pytest.approx(5.637, abs=0.1)
    assert "file_no_rates" in [warning["code"] for warning in here["warnings"]]


def test_calibrate_writes_the_scenarios_here_or_on_a_server(lsv, server):
    Path("request.json").write_text(json.dumps(quick_request() | {"scenarios": SCENARIOS}))
    here, there = (
        json.loads(lsv(f"calibrate request.json -o -{more}").out) for more in ("", f" --url {server.url}")
    )
    assert here["scenarios"] == there["scenarios"] and here["scenarios"][0]["leverage"] == here["leverage"]
    assert "scenarios were not saved" in lsv("calibrate request.json -o leverage.csv").err
