"""Assertions and steps that several of the service's test files share."""

import json
import socket
from contextlib import contextmanager

import psutil

from tests.service.live import HOST, endless_request, wait_until


def problem(reply, status, code):
    """The problem details, once they are known to be the expected ones."""
    assert reply.status_code == status, reply.text[:500]
    assert reply.headers["content-type"] == "application/problem+json"
    details = reply.json()
    assert (details["status"], details["code"]) == (status, code), details
    return details


def fields(details):
    return [error["field"] for error in details["errors"]]


def numbers(reply):
    """A reply without its timings."""
    return {name: value for name, value in reply.items() if name != "run"}


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until_idle(server):
    wait_until(lambda: server.metric("lsv_workers_busy") == 0 and server.workers())


@contextmanager
def occupied(server):
    """The server's one worker is busy with a job, whose id this gives."""
    job_id = server.submit(endless_request())
    try:
        server.under_way(job_id)
        yield job_id
    finally:
        server.client.delete(f"/v1/jobs/{job_id}")
        wait_until_idle(server)


@contextmanager
def open_call(server, request, headers=""):
    """A synchronous call whose client hangs up at the end of the block."""
    body = json.dumps(request)
    head = f"POST /v1/calibrate HTTP/1.1\r\nHost: {HOST}\r\nContent-Length: {len(body)}\r\n{headers}\r\n"
    with socket.create_connection((HOST, server.settings["port"])) as connection:
        connection.sendall((head + body).encode())
        yield connection
