"""How a command ends."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILURE = 1
    BAD_INPUT = 2
    INACCURATE = 3
    INTERRUPTED = 130


class CommandError(Exception):
    """Ends the command with these lines on standard error, and no traceback."""

    def __init__(self, status: Exit, *lines: str) -> None:
        super().__init__(*lines)
        self.status = status
        self.lines = lines
