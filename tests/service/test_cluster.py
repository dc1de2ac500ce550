"""A real Dask scheduler and two workers, over TLS on loopback."""

import datetime
import ipaddress
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from service.settings import Settings, StartupError
from service.workers.cluster import cluster_security
from tests.service.checks import fields, has_ended, numbers, occupied, problem
from tests.service.live import (
    HOST,
    ROOT,
    clean_environment,
    endless_request,
    free_port,
    live_server,
    quick_request,
    slow_request,
    wait_until,
)

pytestmark = pytest.mark.slow


def self_signed(directory):
    """Paths of a certificate, which is its own authority, and of its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, directory.name[:60])])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (directory / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (directory / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return directory / "cert.pem", directory / "key.pem"


class Cluster:
    """Dask's own commands, each bound to loopback."""

    def __init__(self, directory):
        self.directory = directory
        self.certificate, self.key = self_signed(directory)
        self.port = free_port()
        self.address = f"tls://{HOST}:{self.port}"
        self.settings = {
            "scheduler_address": self.address,
            "scheduler_tls_ca": self.certificate,
            "scheduler_tls_cert": self.certificate,
            "scheduler_tls_key": self.key,
        }
        self.scheduler = None
        self.workers = []

    def start_scheduler(self):
        def listens():
            with suppress(OSError), socket.create_connection((HOST, self.port)):
                return True

        self.scheduler = self._dask("scheduler", "--port", self.port)
        wait_until(listens)

    def replace_dead_workers(self):
        """As a process supervisor would."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            options = ["--nthreads", 1, "--no-nanny", "--local-directory", self.directory]
            self.workers.append(self._dask("worker", self.address, *options))

    def stop(self):
        for process in filter(None, [*self.workers, self.scheduler]):
            process.kill()
            process.wait()

    def _dask(self, *arguments):
        binding = ["--host", HOST, "--protocol", "tls", "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        tls = ["--tls-ca-file", self.certificate, "--tls-cert", self.certificate, "--tls-key", self.key]
        command = map(str, [sys.executable, "-m", "dask", *arguments, *binding, *tls])
        with (self.directory / "dask.log").open("ab") as log:
            return subprocess.Popen(list(command), cwd=ROOT, env=clean_environment(), stderr=log)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        cluster.stop()


@pytest.fixture(scope="module")
def front_server(cluster):
    with live_server(
        cluster.directory / "server", ready=False, spare_worker=True, **cluster.settings
    ) as running:
        yield running


@pytest.fixture
def front(cluster, front_server):
    """The server, once both workers are warm."""

    def warm():
        cluster.replace_dead_workers()
        return len(front_server.workers()) == 2

    wait_until(warm)
    return front_server


@pytest.fixture(scope="module")
def expected(server):
    """From a server with a local worker."""
    return numbers(server.result(server.submit(slow_request())))


def freeze_workers(front):
    """Stops the calibrating processes, so that no job can finish before the fault that we plan."""
    processes = [psutil.Process(worker["pid"]) for worker in front.workers()]
    for process in processes:
        process.suspend()
    return processes


def test_nothing_changes_for_the_client(cluster, front, expected):
    assert numbers(front.client.post("/v1/calibrate", json=slow_request()).json()) == expected
    bad = quick_request()
    bad["market"]["spot"] = -98.7654321
    assert fields(problem(front.client.post("/v1/calibrate", json=bad), 422, "invalid_input")) == [
        "market.spot"
    ]
    assert "7654321" not in (cluster.directory / "dask.log").read_text()
    parents = {psutil.Process(worker["pid"]).ppid() for worker in front.workers()}
    assert parents == {worker.pid for worker in cluster.workers}


def test_both_workers_report_progress_and_obey_cancellation(front):
    before = front.workers()
    with occupied(front):
        second = front.submit(endless_request())
        front.under_way(second)
        assert front.client.post("/v1/calibrate", json=quick_request()).status_code == 200  # by the spare
        front.client.delete(f"/v1/jobs/{second}")
    assert all(front.result(job_id) for job_id in [front.submit(quick_request()) for _ in range(4)])
    assert front.workers() == before


def test_an_idle_child_that_dies_is_replaced(front):
    victim = front.workers()[0]["pid"]
    psutil.Process(victim).kill()
    wait_until(lambda: len({worker["pid"] for worker in front.workers()} - {victim}) == 2)


def test_jobs_survive_the_death_of_a_worker_or_of_its_child(cluster, front, expected):
    jobs = [front.submit(slow_request()) for _ in range(2)]
    front.under_way(jobs[0])
    first, second = freeze_workers(front)
    wait_until(lambda: front.metric("lsv_workers_busy") == 2)
    next(worker for worker in cluster.workers if worker.pid == first.ppid()).kill()
    second.kill()
    for job_id in jobs:
        assert numbers(front.result(job_id)) == expected
        assert front.job(job_id)["attempts"] == 2
    assert has_ended(first)


def test_the_cluster_drops_the_work_of_a_server_that_dies(front):
    job_id = front.submit(endless_request())
    front.under_way(job_id)
    frozen = freeze_workers(front)
    front.kill()
    wait_until(lambda: any(map(has_ended, frozen)), 30)  # Told to stop, it could not, and was killed.
    (idle,) = [process for process in frozen if not has_ended(process)]
    idle.resume()
    front.start()
    front.under_way(job_id)
    front.client.delete(f"/v1/jobs/{job_id}")


def test_jobs_survive_a_restart_of_the_scheduler(cluster, front, expected):
    running = front.submit(slow_request())
    front.under_way(running)
    frozen = freeze_workers(front)
    cluster.scheduler.kill()
    cluster.scheduler.wait()
    wait_until(lambda: not front.workers())
    queued = front.submit(quick_request())
    wait_until(lambda: all(map(has_ended, frozen)))
    cluster.start_scheduler()
    wait_until(lambda: cluster.replace_dead_workers() or front.job(running)["state"] == "succeeded")
    assert numbers(front.result(running)) == expected
    assert front.result(queued)


def test_a_stranger_to_the_authority_is_not_admitted(cluster, tmp_path):
    certificate, key = self_signed(tmp_path)
    settings = cluster.settings | {"scheduler_tls_cert": certificate, "scheduler_tls_key": key}
    with live_server(tmp_path, ready=False, **settings) as stranger:
        wait_until(lambda: "cannot be reached" in stranger.client.get("/health/ready").text)
        assert "scheduler_connected" not in [entry["event"] for entry in stranger.log()]


@pytest.mark.parametrize(
    "settings",
    [
        {"scheduler_address": f"{HOST}:8786"},
        {"scheduler_address": f"tls://{HOST}:8786"},
        {"scheduler_address": f"tcp://{HOST}:8786", "scheduler_tls_ca": __file__},
    ],
)
def test_tls_is_never_half_configured(settings):
    with pytest.raises(StartupError, match="LSV_SCHEDULER"):
        cluster_security(Settings(**settings))
