"""A progress bar, on a terminal only."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from lsv.diagnostics import Progress
from service.commands.messages import printable

_WIDTH = 30
_REDRAW_SECONDS = 0.1
_CLEAR_LINE = "\r\x1b[K"


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Progress]:
    shown = wanted and sys.stderr.isatty()
    next_draw = 0.0

    def draw(stage: str, share: float) -> None:
        nonlocal next_draw
        if shown and time.monotonic() >= next_draw:
            next_draw = time.monotonic() + _REDRAW_SECONDS
            line = f"[{'#' * round(_WIDTH * share):<{_WIDTH}}] {share:4.0%} {printable(stage)}"
            print(
                _CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1],
                end="",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield draw
    finally:
        if shown:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
