"""Independent pieces of work on several cores, where threads would only take turns at Python's lock."""

import logging
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from lsv.checkpoints import QUIET_SECONDS, checkpoint

R = TypeVar("R")

START_SECONDS = 1.0  # of a helper. One is started only if every process then has that much work left
MOST_HELPERS = 7
# Unlike `multiprocessing`, this neither forks nor runs the caller's script again, and a daemon may use it.
PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from lsv.processes import serve; serve()"

_log = logging.getLogger("lsv.processes")


class _Task(NamedTuple):
    """A helper's `answer` is a list of the result, or empty if it failed."""

    arguments: tuple[Any, ...]
    answer: Future[list[Any]]


def in_processes(
    work: Callable[..., R], arguments: Sequence[tuple[Any, ...]], cores: int
) -> Generator[R, None, None]:
    """`starmap`. Once it pays, helper processes work backwards from the end. Closing the iterator ends them.

    Whatever a helper fails at is done again here, so results and errors are those of a plain loop.
    """
    tasks = [_Task(own, Future()) for own in arguments]
    unclaimed, helpers, seconds = deque(tasks), 0, 0.0
    with ExitStack() as stack:
        for done, task in enumerate(tasks):
            left = len(unclaimed) * seconds / max(done, 1)
            while helpers < min(cores - 1, MOST_HELPERS, left // START_SECONDS - 1):
                stack.enter_context(_helper(work, unclaimed))
                helpers += 1
            if not _claim(unclaimed.popleft) and (answer := _awaited(task.answer)):
                yield answer[0]
                continue
            began, result = perf_counter(), work(*task.arguments)
            seconds += perf_counter() - began
            yield result


def serve() -> None:
    """A helper's life, which ends with its input. An interrupt is for the process that it helps."""
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        answer = pickle.dumps("started")
        while True:
            sys.stdout.buffer.write(answer)
            sys.stdout.buffer.flush()
            work, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps([work(*arguments)])
            except Exception:
                answer = pickle.dumps([])


def _claim(take: Callable[[], _Task]) -> _Task | None:
    with suppress(IndexError):
        return take()
    return None


def _awaited(answer: Future[list[Any]]) -> list[Any]:
    while not wait([answer], QUIET_SECONDS).done:
        checkpoint()
    return answer.result()


@contextmanager
def _helper(work: Callable[..., Any], unclaimed: deque[_Task]) -> Iterator[None]:
    """A process, and a thread that hands it the last of the `unclaimed`."""
    try:
        command = [sys.executable, "-c", PROGRAM, *map(str, sys.path)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError as error:
        _log.warning("A helper process did not start, so the work takes longer: %s", error)
        yield
        return

    def hand_out() -> None:
        assert process.stdin and process.stdout
        task = None
        try:
            pickle.load(process.stdout)
            while task := _claim(unclaimed.pop):
                pickle.dump((work, task.arguments), process.stdin)
                process.stdin.flush()
                task.answer.set_result(pickle.load(process.stdout))
        except Exception as error:
            if not is_wanted:
                return
            _log.warning("A helper process was lost, so the work takes longer: %r", error)
            if task:
                task.answer.set_result([])
        finally:
            process.kill()

    is_wanted, thread = True, Thread(target=hand_out, daemon=True)
    with suppress(BrokenPipeError), process:
        thread.start()
        try:
            yield
        finally:
            is_wanted = False
            process.kill()
            thread.join()
