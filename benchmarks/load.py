"""Load and faults on loopback: 200 mixed jobs from 16 clients while workers and the server are killed.

The same load then runs undisturbed, to show whether memory grows. Prints a Markdown table, and exits
with status 1 if a target is missed. Run it as `python -m benchmarks.load`.
"""

import hashlib
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any, TypeVar

import httpx
import numpy as np
import orjson
import psutil

from benchmarks.server import HOST, free_port, start_server
from schemas.examples import load_example

Value = TypeVar("Value")
Row = tuple[str, str, bool]

JOBS = 200
CLIENTS = 16
EXAMPLES = ("sx5e_heston", "usdjpy_heston", "heston_feller", "paper_bergomi_2f", "paper_rough_nu200")
CALL_EVERY = 7
# By the number of jobs finished. A job is tried three times, and these are too far apart to exhaust that.
FAULTS = {20: "worker", 45: "worker", 70: "server", 95: "worker", 120: "worker", 145: "server", 170: "worker"}
HEALTH_TARGET_MS = 100
MEMORY_GROWTH_TARGET = 0.1
DEADLINE = time.monotonic() + 900


def wait_for(attempt: Callable[[], Value | None], pause: float = 0.1) -> Value:
    """Tries until there is an answer, as a client should while the server is away."""
    while time.monotonic() < DEADLINE:
        with suppress(httpx.TransportError):
            if answer := attempt():
                return answer
        time.sleep(pause)
    raise TimeoutError("the run is out of time")


def fingerprint(reply: httpx.Response) -> str:
    """Of every number but the timings."""
    document = orjson.loads(reply.raise_for_status().content)
    del document["run"]
    return hashlib.sha256(orjson.dumps(document)).hexdigest()


def mixed_requests() -> list[dict[str, Any]]:
    sizes = [(4096, 0), (8192, 8192)]
    return [
        load_example(name)
        | {
            "numerics": {
                "particles": particles,
                "repricing_paths": paths,
                "max_refinements": 0,
                "seed": paths,
            }
        }
        for name in EXAMPLES
        for particles, paths in sizes
    ]


class Service:
    def __init__(self, directory: Path, up: Event) -> None:
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=300, trust_env=False)
        self.orphans = 0
        self._directory = directory
        self._up = up

    def start(self) -> None:
        self._process = start_server(self.port, self._directory)
        wait_for(lambda: self.http.get("/health/live").is_success)
        self._up.set()

    def kill(self) -> None:
        self._up.clear()
        children = psutil.Process(self._process.pid).children(recursive=True)
        self._process.kill()
        self._process.wait()
        time.sleep(0.5)
        for child in children:
            with suppress(psutil.NoSuchProcess):
                self.orphans += child.status() != psutil.STATUS_ZOMBIE

    def workers(self) -> list[psutil.Process]:
        ready = wait_for(lambda: self.http.get("/health/ready").json().get("workers"))
        return [psutil.Process(worker["pid"]) for worker in ready]

    def memory_mb(self) -> dict[str, float]:
        server = psutil.Process(self._process.pid).memory_info().rss
        workers = sum(worker.memory_info().rss for worker in self.workers())
        return {"server": server / 2**20, "workers": workers / 2**20}


class Load:
    """One round of jobs. Every reply is compared with that of an undisturbed call."""

    def __init__(self, service: Service, name: str, cases: list[tuple[dict[str, Any], str]]) -> None:
        self.verdicts: list[bool] = []
        self.call_verdicts: list[bool] = []
        self.attempts: list[int] = []
        self._http = service.http
        self._name = name
        self._cases = cases

    def run(self, milestones: dict[int, Callable[[], None]]) -> None:
        with ThreadPoolExecutor(CLIENTS) as clients:
            futures = [clients.submit(self._client, number) for number in range(JOBS)]
            for count, action in milestones.items():
                while sum(future.done() for future in futures) < count:
                    time.sleep(0.02)
                action()
        for future in futures:
            future.result()

    def _client(self, number: int) -> None:
        request, expected = self._cases[number % len(self._cases)]
        key = {"Idempotency-Key": f"{self._name}-{number}"}
        accepted = wait_for(lambda: self._http.post("/v1/jobs", json=request, headers=key))
        path = accepted.raise_for_status().headers["location"]
        if number % CALL_EVERY == 0:
            call = wait_for(lambda: self._http.post("/v1/calibrate", json=request))
            self.call_verdicts.append(call.is_success and fingerprint(call) == expected)

        def ended() -> dict[str, Any] | None:
            job = self._http.get(path).json()
            return None if job.get("state") in ("queued", "running") else job

        self.attempts.append(wait_for(ended, pause=0.25).get("attempts", 0))
        result = wait_for(lambda: self._http.get(f"{path}/result"))
        self.verdicts.append(result.is_success and fingerprint(result) == expected)


def probe_health(url: str, up: Event, pipe: Connection) -> None:
    """In a process of its own, so that the clients' work is not counted as the server's."""
    milliseconds = []
    with httpx.Client(trust_env=False, timeout=5) as http:
        while not pipe.poll(0.02):
            if up.is_set():
                started = time.perf_counter()
                with suppress(httpx.TransportError):
                    http.get(f"{url}/health/ready")
                if up.is_set():
                    milliseconds.append(1000 * (time.perf_counter() - started))
    pipe.send(milliseconds)


def faulty_round(service: Service, cases: list[tuple[dict[str, Any], str]]) -> list[Row]:
    def restart() -> None:
        service.kill()
        service.start()

    actions = {"worker": lambda: service.workers()[0].kill(), "server": restart}
    load = Load(service, "faulty", cases)
    started = time.perf_counter()
    load.run({count: actions[victim] for count, victim in FAULTS.items()})
    seconds = time.perf_counter() - started
    stored = len(service.http.get("/v1/jobs", params={"limit": 1000}).json()["jobs"])
    victims = list(FAULTS.values())
    calls = load.call_verdicts
    return [
        ("Kills of a worker; of the server", f"{victims.count('worker')}; {victims.count('server')}", True),
        ("Jobs with the right result", f"{sum(load.verdicts)} of {JOBS}", sum(load.verdicts) == JOBS),
        ("Jobs stored twice", str(stored - JOBS), stored == JOBS),
        ("Jobs retried after losing their worker", str(sum(count > 1 for count in load.attempts)), True),
        ("Synchronous calls with the right result", f"{sum(calls)} of {len(calls)}", all(calls)),
        ("Orphaned processes", str(service.orphans), service.orphans == 0),
        ("Time, restarts included", f"{seconds:.0f} s", True),
    ]


def steady_round(service: Service, cases: list[tuple[dict[str, Any], str]]) -> list[Row]:
    load = Load(service, "steady", cases)
    early: dict[str, float] = {}
    load.run({JOBS // 4: lambda: early.update(service.memory_mb())})
    right = sum(load.verdicts)
    return [("Second round: jobs with the right result", f"{right} of {JOBS}", right == JOBS)] + [
        (
            f"Second round: memory of the {name} after {JOBS // 4} jobs; after {JOBS}",
            f"{early[name]:.0f} MB; {late:.0f} MB",
            late <= (1 + MEMORY_GROWTH_TARGET) * early[name],
        )
        for name, late in service.memory_mb().items()
    ]


def overhead(service: Service, request: dict[str, Any]) -> Row:
    """What a call takes beyond its time in the worker, the client's own work included."""
    body = orjson.dumps(request)
    milliseconds = []
    for _ in range(50):
        started = time.perf_counter()
        reply = service.http.post("/v1/calibrate", content=body)
        elapsed = 1000 * (time.perf_counter() - started)
        milliseconds.append(elapsed - float(reply.headers["server-timing"].partition("dur=")[2]))
    label = f"Idle server: median time of a call outside the worker, {len(reply.content) / 1e6:.1f} MB reply"
    return label, f"{np.median(milliseconds):.1f} ms", True


def measure(directory: Path) -> list[Row]:
    context = multiprocessing.get_context("spawn")
    up, (pipe, probe_end) = context.Event(), context.Pipe()
    service = Service(directory, up)
    service.start()
    try:
        requests = mixed_requests()
        cases = [(body, fingerprint(service.http.post("/v1/calibrate", json=body))) for body in requests]
        idle = overhead(service, requests[0])
        context.Process(target=probe_health, args=(service.url, up, probe_end), daemon=True).start()
        rows = faulty_round(service, cases) + steady_round(service, cases)
        pipe.send("stop")
        health = pipe.recv()
    finally:
        service.kill()
    median, tail, worst = np.percentile(health, [50, 99, 100])
    label = f"Health, {len(health):,} probes: median; 99th percentile; worst"
    return [*rows, (label, f"{median:.1f}; {tail:.1f}; {worst:.0f} ms", tail < HEALTH_TARGET_MS), idle]


def main() -> int:
    with tempfile.TemporaryDirectory() as directory:
        rows = measure(Path(directory))
    print("| Measure | Result |\n| --- | --- |")
    for label, figure, met in rows:
        print(f"| {label} | {figure}{'' if met else ' (**missed**)'} |")
    return 0 if all(met for _, _, met in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
