"""A real server, in its own process, on a free loopback port.

with live_server(tmp_path, max_queue=2) as server:  # Keywords become LSV_* variables.
    server.client.post("/v1/calibrate", json=quick_request())
"""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
HOST = "127.0.0.1"
SERVE = [sys.executable, "-c", "from service.server import serve; serve()"]
ENDED = ("succeeded", "failed", "cancelled")


def quick_request(**numerics):
    """A real calibration that takes milliseconds."""
    vols = [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]]
    return {
        "market": {
            "spot": 100,
            "surface": {"type": "grid", "expiries": [0.5, 1], "strikes": [85, 100, 115], "vols": vols},
        },
        "model": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.4, "rho": -0.6},
        "numerics": {"particles": 2048, "steps_per_year": 20, "time_grid": "uniform", "repricing_paths": 0}
        | numerics,
    }


def slow_request(**numerics):
    """Long enough to be caught running: about a second."""
    return quick_request(**{"particles": 200_000, "steps_per_year": 700, "backend": "cpu"} | numerics)


def endless_request():
    """Far longer than any test keeps it running."""
    return quick_request(particles=1_000_000, steps_per_year=5000, max_refinements=0, backend="cpu")


def free_port():
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {seconds} s")
        time.sleep(0.02)
    return value


def clean_environment():
    """Without the developer's own settings, but with their cache of compiled kernels."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("LSV_") or name == "LSV_CACHE_DIR"
    }


class Server:
    """One worker with two threads on any machine. Keeps its port, log and data across restarts."""

    def __init__(self, directory, environment=None, **settings):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.log_path = self.directory / "server.log"
        place = {"host": HOST, "port": free_port(), "data_dir": self.directory / "data"}
        self.settings = place | {"workers": 1, "threads": 2} | settings
        self.environment = environment or {}
        self.url = f"http://{HOST}:{self.settings['port']}"
        self.client = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        self.process = None

    def start(self, ready=True):
        variables = {f"LSV_{name.upper()}": str(value) for name, value in self.settings.items()}
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                SERVE, cwd=ROOT, env=clean_environment() | variables | self.environment, stderr=log
            )
        if ready is not None:
            self.wait_for("/health/ready" if ready else "/health/live")

    def wait_for(self, path):
        def answers():
            if self.process.poll() is not None:
                raise RuntimeError(f"the server exited:\n{self.log_path.read_text()}")
            with suppress(httpx.TransportError):
                return self.client.get(path).is_success

        wait_until(answers)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def workers(self):
        """Those that are ready, as health describes them."""
        return self.client.get("/health/ready").json().get("workers", [])

    def submit(self, request, **options):
        """The new job's id."""
        reply = self.client.post("/v1/jobs", json=request, **options)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, job_id):
        return self.client.get(f"/v1/jobs/{job_id}").raise_for_status().json()

    def finished(self, job_id):
        return wait_until(lambda: (job := self.job(job_id))["state"] in ENDED and job)

    def under_way(self, job_id, attempt=1):
        return wait_until(
            lambda: (job := self.job(job_id))["progress"] and job["attempts"] >= attempt and job
        )

    def result(self, job_id):
        job = self.finished(job_id)
        assert job["state"] == "succeeded", job
        return self.client.get(f"/v1/jobs/{job_id}/result").json()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines()]


@contextmanager
def live_server(directory, ready=True, environment=None, **settings):
    """Waits for a warm worker; with `ready=False` only for the port, and with None for nothing."""
    server = Server(directory, environment, **settings)
    try:
        server.start(ready)
        yield server
    finally:
        server.client.close()
        server.kill()
