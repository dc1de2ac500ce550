"""How a calibration talks back: errors, warnings and progress."""

from collections.abc import Callable
from dataclasses import dataclass


class InputError(ValueError):
    """Input that cannot be used. `field` is its path in a request; the message gives value and remedy."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"


@dataclass(frozen=True)
class Notice:
    """A warning: `code` is stable and meant for programs, `message` for people."""

    code: str
    message: str


Progress = Callable[[str, float], None]
"""Called often with the stage and the share of all work done, 0 to 1. Raising from it cancels the run."""
