"""The main program of a child process: answer calls, one at a time, until the server goes."""

import ctypes
import gc
import logging
import os
import pickle
import select
import signal
import socket
import sys
import time

from gpu_kernels.errors import DeviceFaultError
from service import logs
from service.intake.failures import as_problem
from service.intake.limits import NotShortError
from service.machine import keep_freed_memory
from service.workers.protocol import DEVICE_FAULT_EXIT, LENGTH, AbandonedError, Answer, Call, Update, frame

PROGRESS_INTERVAL_SECONDS = 0.05
PR_SET_PDEATHSIG = 1


class ProgressReporter:
    """Sends progress now and then, and stops the run once the server has cancelled it or died."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._due = time.monotonic() + PROGRESS_INTERVAL_SECONDS

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + PROGRESS_INTERVAL_SECONDS
        incoming = select.poll()
        incoming.register(self._channel, select.POLLIN)
        if incoming.poll(0):
            raise AbandonedError
        self._channel.sendall(frame(Update(stage, float(fraction))))


def answer(call: Call, channel: socket.socket) -> Answer:
    logs.request_id.set(call.request_id)
    progress = [ProgressReporter(channel)] if call.reports_progress else []
    try:
        return Answer(call.function(*call.arguments, *progress))
    except (AbandonedError, ConnectionError):
        return Answer(error=AbandonedError())
    except NotShortError as error:
        return Answer(error=error)
    except DeviceFaultError as error:
        # The CUDA context cannot be repaired, and a normal exit can hang in its teardown.
        logs.log("device_fault", logging.ERROR, error, detail=str(error))
        os._exit(DEVICE_FAULT_EXIT)
    except Exception as error:
        return Answer(error=as_problem(error))


def serve(channel: socket.socket) -> None:
    with channel.makefile("rb", buffering=0) as stream:
        while header := _read(stream, LENGTH.size):
            payload = _read(stream, LENGTH.unpack(header)[0])
            # None is a cancellation, and its call has been answered by now.
            if payload and (call := pickle.loads(payload)):
                channel.sendall(frame(answer(call, channel)))


def _read(stream: socket.SocketIO, size: int) -> bytearray | None:
    """Exactly `size` bytes, or None at the end. Reading ahead would hide a cancellation from `poll`."""
    data = bytearray(size)
    rest = memoryview(data)
    while rest:
        count = stream.readinto(rest)
        if not count:
            return None
        rest = rest[count:]
    return data


def main(descriptor: int, log_level: str) -> None:
    if sys.platform == "linux":
        # Die with the server. A hung or busy worker would not notice the socket closing.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    logs.configure_logging(log_level)
    keep_freed_memory()
    gc.freeze()  # Keeps full collections, which pause a call, from walking the imported modules.
    with socket.socket(fileno=descriptor) as channel:
        channel.set_inheritable(False)
        try:
            serve(channel)
        except ConnectionError:
            return


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
