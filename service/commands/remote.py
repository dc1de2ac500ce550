"""A request as a job on a server."""

import json
import os
import signal
import ssl
import sys
import time
import uuid
from typing import Any
from urllib.parse import quote

import httpx

from lsv.diagnostics import InputError, Progress
from service.commands.exits import CommandError, Exit
from service.commands.messages import bad_input, printable

RETRY_SECONDS = 60.0
"""How long a busy server, or one that restarts during a job, is retried."""
_TIMEOUT_SECONDS = 60.0
_CANCEL_TIMEOUT_SECONDS = 5.0
_POLL_SECONDS = 0.2
_BUSY = (429, 503)
_GATEWAY = (408, 500, 502, 504, *range(520, 525))  # worth a retry, unless the service itself sent them
_MOST_REDIRECTS = 5
_REFUSED_INPUT = (400, 413, 422)


class _UnavailableError(CommandError):
    """The server is busy or unreachable, so a retry may succeed."""

    def __init__(self, message: str, answered: bool) -> None:
        super().__init__(Exit.FAILURE, message)
        self.answered = answered


class Server:
    def __init__(self, url: str) -> None:
        try:
            parts = httpx.URL(url)
            valid = parts.scheme in ("http", "https") and parts.host and not parts.userinfo
        except (httpx.InvalidURL, ValueError):
            valid = False
        if not (valid and url.isascii() and (parts.port is None or 0 < parts.port < 65536)):
            raise CommandError(
                Exit.BAD_INPUT, "--url is not a server's address; write it as http://127.0.0.1:8000"
            )
        self._url = url.rstrip("/")
        key = os.environ.get("LSV_API_KEY", "").strip()
        if not (key.isascii() and key.isprintable()):
            raise CommandError(Exit.BAD_INPUT, "LSV_API_KEY holds characters that no key has; set it again")
        try:
            self._client = httpx.Client(
                headers={"Authorization": f"Bearer {key}"} if key else {},
                timeout=_TIMEOUT_SECONDS,
                verify=ssl.create_default_context(),  # The system's authorities, which include a firm's own.
            )
        except (ImportError, ValueError, httpx.InvalidURL) as error:
            raise CommandError(Exit.FAILURE, f"cannot use the environment's proxy: {error}") from None

    def run(self, document: dict[str, Any], progress: Progress) -> bytes:
        """The reply. If the wait ends early, by Ctrl-C, SIGTERM or a fault, the job is cancelled."""
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        submission = {"content": json.dumps(document), "headers": headers}
        path, is_over = None, False
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            job = self._job(self._call_with_retries("POST", "/v1/jobs", **submission))
            path = _path(job)
            while job["state"] in ("queued", "running"):
                progress(job.get("stage") or job["state"], job.get("progress", 0.0))
                time.sleep(_POLL_SECONDS)
                job = self._job(self._call_with_retries("GET", path))
            is_over = True
            return self._call_with_retries("GET", f"{path}/result")
        except KeyboardInterrupt:
            self._cancel(path, submission)
            raise
        except CommandError as error:
            if path and not is_over:
                self._cancel(path, submission)
            elif path and isinstance(error, _UnavailableError):
                print(f"lsv: the job has ended, and its result is at {path}/result", file=sys.stderr)
            raise
        finally:
            signal.signal(signal.SIGTERM, previous)
            self._client.close()

    def _cancel(self, path: str | None, submission: dict[str, Any]) -> None:
        self._client.timeout = httpx.Timeout(_CANCEL_TIMEOUT_SECONDS)
        try:
            # If the first answer was lost, the same idempotency key finds the job.
            path = path or _path(self._job(self._call("POST", "/v1/jobs", **submission)))
            self._call("DELETE", path)
        except CommandError as error:
            print(f"lsv: the job {path or ''} may still be running: {error.lines[0]}", file=sys.stderr)

    def _call_with_retries(self, method: str, path: str, **request: Any) -> bytes:
        deadline = time.monotonic() + RETRY_SECONDS
        while True:
            try:
                return self._call(method, path, **request)
            except _UnavailableError as error:
                # No answer to the submission most likely means a wrong address, so fail at once.
                if time.monotonic() > deadline or (method == "POST" and not error.answered):
                    raise
            time.sleep(1)

    def _call(self, method: str, path: str, **request: Any) -> bytes:
        try:
            response = self._send(self._client.build_request(method, self._url + path, **request))
        except httpx.RequestError as error:
            reason = printable(str(error))
            raise _UnavailableError(f"cannot reach {self._url + path}: {reason}", answered=False) from None
        if not response.is_success:
            raise self._refusal(response)
        return response.content

    def _send(self, request: httpx.Request) -> httpx.Response:
        """Follows redirects with the method and the body, which httpx would drop after a 301 or a 302."""
        for _ in range(_MOST_REDIRECTS):
            response = self._client.send(request)
            if not (moved := response.next_request):
                break
            if response.status_code != 303:
                # These headers lack the key if the address is on another host.
                moved = httpx.Request(
                    request.method,
                    moved.url,
                    headers=moved.headers,
                    content=request.read(),
                    extensions=request.extensions,
                )
            request = moved
        return response

    def _refusal(self, response: httpx.Response) -> CommandError:
        status = response.status_code
        try:
            problem = json.loads(response.content)
            detail = printable(str(problem["detail"]))
            errors = [InputError(fault["field"], fault["message"]) for fault in problem["errors"]]
        except (ValueError, KeyError, TypeError):
            problem, detail, errors = None, "is it an lsv server?", []
        if status in _BUSY or (status in _GATEWAY and problem is None):
            detail = detail if problem else "a proxy could not reach the server"
            return _UnavailableError(f"{self._url} answered {status}: {detail}", answered=True)
        is_key_dropped = "authorization" in self._client.headers.keys() - response.request.headers.keys()
        if status == 401 and is_key_dropped:
            moved = response.url.copy_with(raw_path=response.url.raw_path.partition(b"/v1/jobs")[0] or b"/")
            return CommandError(
                Exit.FAILURE,
                f"{self._url} redirects to another host, which is not sent the key; use --url {moved}",
            )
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
