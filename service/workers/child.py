"""The server's handle on a child process."""

import asyncio
import os
import pickle
import socket
import subprocess
import sys
from typing import Any

from lsv.diagnostics import Progress
from service.workers.protocol import (
    DEVICE_FAULT_EXIT,
    LENGTH,
    Answer,
    Call,
    Update,
    WorkerLostError,
    frame,
)

CANCEL_GRACE_SECONDS = 2.0
# Room for a whole reply, so that it crosses in one write.
BUFFER_BYTES = 4 * 2**20
# The kernels use every core that the worker has; BLAS threads would spin against them.
SINGLE_THREADED_BLAS = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Child:
    """A fresh interpreter, never a fork, which CUDA would not survive. It takes one call at a time.

    `gone` resolves, with the cause, once the process can take no more calls.
    """

    def __init__(
        self, process: subprocess.Popen[bytes], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.gone: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._process = process
        self._writer = writer
        self._answer: asyncio.Future[Answer] | None = None
        self._progress: Progress | None = None
        self._listener = asyncio.create_task(self._listen(reader))

    @classmethod
    async def spawn(cls, log_level: str, environment: dict[str, str] | None = None) -> "Child":
        ours, theirs = socket.socketpair()
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
            reader, writer = await asyncio.open_unix_connection(sock=ours, limit=BUFFER_BYTES)
            inherited = {name: value for name, value in os.environ.items() if name != "LSV_API_KEYS"}
            search_path = {"PYTHONPATH": os.pathsep.join(sys.path)}
            try:
                # In a session of its own, so that Ctrl-C drains the server and spares the workers.
                process = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-m",
                        "service.workers.child_main",
                        str(theirs.fileno()),
                        log_level,
                    ],
                    env=inherited | search_path | SINGLE_THREADED_BLAS | (environment or {}),
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
            except OSError as error:
                writer.close()
                raise WorkerLostError("died") from error
        return cls(process, reader, writer)

    async def call(
        self,
        call: Call,
        time_limit: float,
        progress: Progress | None = None,
        abandoned: asyncio.Future[Any] | None = None,
    ) -> Any:
        """The call's value. Raises its ProblemError, WorkerLostError, or AbandonedError.

        Once `abandoned` resolves the child is asked to stop, and killed if it does not.
        """
        if self.gone.done():
            raise WorkerLostError(self.gone.result())
        answer = self._answer = asyncio.get_running_loop().create_future()
        self._progress = progress
        self._writer.write(frame(call))
        ends: list[asyncio.Future[Any]] = [answer, self.gone]
        try:
            watched = [*ends, abandoned] if abandoned else ends
            if not await _any_resolves(watched, time_limit):
                self._kill("time_limit")
            elif not (answer.done() or self.gone.done()):
                self._writer.write(frame(None))
                if not await _any_resolves(ends, CANCEL_GRACE_SECONDS):
                    self._kill("unresponsive")
        except asyncio.CancelledError:
            self._kill("unresponsive")  # Its answer would be taken for the next call's.
            raise
        finally:
            self._answer = self._progress = None
        if not answer.done():
            raise WorkerLostError(self.gone.result())
        if error := answer.result().error:
            raise error
        return answer.result().value

    async def stop(self) -> None:
        self._kill("died")
        await asyncio.wait([self._listener])

    def _kill(self, cause: str) -> None:
        self._process.kill()
        if not self.gone.done():
            self.gone.set_result(cause)

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        try:
            while True:
                (size,) = LENGTH.unpack(await reader.readexactly(LENGTH.size))
                self._deliver(pickle.loads(await reader.readexactly(size)))
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            self._writer.close()
            self._process.kill()
            exit_code = await asyncio.to_thread(self._process.wait)
            self._kill("device_fault" if exit_code == DEVICE_FAULT_EXIT else "died")

    def _deliver(self, message: Update | Answer) -> None:
        if isinstance(message, Update) and self._progress:
            self._progress(message.stage, message.fraction)
        elif isinstance(message, Answer) and self._answer:
            self._answer.set_result(message)


async def _any_resolves(futures: list[asyncio.Future[Any]], seconds: float) -> bool:
    done, _ = await asyncio.wait(futures, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    return bool(done)
