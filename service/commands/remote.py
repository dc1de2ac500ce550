"""A calibration as a job on a server."""

import gzip
import json
import os
import signal
import sys
import time
import uuid
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit
from urllib.request import Request, urlopen

from lsv.diagnostics import InputError, Progress
from service.commands.exits import CommandError, Exit
from service.commands.messages import bad_input, printable

PATIENCE_SECONDS = 60.0
"""How long a busy server, or one that restarts during a job, is tried again."""
_TIMEOUT_SECONDS = 60.0
_CANCEL_TIMEOUT_SECONDS = 5.0
_POLL_SECONDS = 0.2
_BUSY = (429, 502, 503)
_REFUSED_INPUT = (400, 413, 422)


class _UnavailableError(CommandError):
    """The server is busy or out of reach, which may pass."""

    def __init__(self, message: str, answered: bool) -> None:
        super().__init__(Exit.FAILURE, message)
        self.answered = answered


class Server:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            valid = (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and "@" not in parts.netloc
            )
        except ValueError:
            valid = False
        if not (valid and url.isascii()):
            raise CommandError(
                Exit.BAD_INPUT, "--url is not a server's address; write it as http://127.0.0.1:8000"
            )
        self._url = url.rstrip("/")
        self._key = os.environ.get("LSV_API_KEY", "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise CommandError(Exit.BAD_INPUT, "LSV_API_KEY holds characters that no key has; set it again")

    def calibrate(self, document: dict[str, Any], progress: Progress) -> bytes:
        """The reply. Ctrl-C or SIGTERM cancels the job."""
        body = json.dumps(document).encode()
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        path = None
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            job = self._job(self._insist("POST", "/v1/jobs", body, headers))
            path = _path(job)
            while job["state"] in ("queued", "running"):
                progress(job.get("stage") or job["state"], job.get("progress", 0.0))
                time.sleep(_POLL_SECONDS)
                job = self._job(self._insist("GET", path))
        except KeyboardInterrupt:
            self._cancel(path, body, headers)
            raise
        finally:
            signal.signal(signal.SIGTERM, previous)
        return self._insist("GET", f"{path}/result")

    def _cancel(self, path: str | None, body: bytes, headers: dict[str, str]) -> None:
        try:
            # If the first answer was lost, the same idempotency key finds the job.
            path = path or _path(
                self._job(self._call("POST", "/v1/jobs", body, headers, _CANCEL_TIMEOUT_SECONDS))
            )
            self._call("DELETE", path, None, {}, _CANCEL_TIMEOUT_SECONDS)
        except CommandError as error:
            print(f"lsv: the job {path or ''} may still be running: {error.lines[0]}", file=sys.stderr)

    def _insist(
        self, method: str, path: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> bytes:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return self._call(method, path, body, headers or {}, _TIMEOUT_SECONDS)
            except _UnavailableError as error:
                # Silence before there is a job is most likely a wrong address.
                if time.monotonic() > deadline or (method == "POST" and not error.answered):
                    raise
            time.sleep(1)

    def _call(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str], timeout: float
    ) -> bytes:
        request = Request(self._url + path, body, headers | {"Accept-Encoding": "gzip"}, method=method)
        if self._key:
            request.add_unredirected_header("Authorization", f"Bearer {self._key}")
        try:
            try:
                response = urlopen(request, timeout=timeout)
            except HTTPError as refusal:
                response = refusal
            with response:
                content = response.read()
            if response.headers.get("Content-Encoding") == "gzip":
                content = gzip.decompress(content)
        except (OSError, HTTPException, EOFError) as error:
            reason = printable(str(getattr(error, "reason", error)))
            raise _UnavailableError(f"cannot reach {self._url + path}: {reason}", answered=False) from None
        if response.status >= 300:
            raise self._refusal(response.status, content)
        return content

    def _refusal(self, status: int, content: bytes) -> CommandError:
        try:
            problem = json.loads(content)
            detail = printable(str(problem["detail"]))
            errors = [InputError(fault["field"], fault["message"]) for fault in problem["errors"]]
        except (ValueError, KeyError, TypeError):
            detail, errors = "is it an lsv server?", []
        if status in _BUSY:
            return _UnavailableError(f"{self._url} answered {status}: {detail}", answered=True)
        if status == 401:
            return CommandError(Exit.FAILURE, f"{self._url} needs a valid key; put it in LSV_API_KEY")
        if status in _REFUSED_INPUT:
            return bad_input(errors) if errors else CommandError(Exit.BAD_INPUT, detail)
        return CommandError(Exit.FAILURE, f"{self._url} answered {status}: {detail}")

    def _job(self, content: bytes) -> dict[str, Any]:
        try:
            job = json.loads(content)
        except ValueError:
            job = None
        if not (isinstance(job, dict) and {"id", "state"} <= job.keys()):
            raise CommandError(Exit.FAILURE, f"{self._url} did not answer with a job; is it an lsv server?")
        return job


def _path(job: dict[str, Any]) -> str:
    return "/v1/jobs/" + quote(str(job["id"]), safe="")
