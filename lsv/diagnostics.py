"""How a calibration talks back: errors, warnings and progress."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any, Literal

Level = Literal["note", "warning"]
MAX_SHOWN = 60

NOTES = frozenset(
    {
        "backend_fallback",
        "beyond_horizon",
        "correlation_in_effect",
        "correlation_wing_bound",
        "distant_dividends",
        "dropped_duplicate",
        "dropped_exercised",
        "dropped_expired",
        "dropped_one_sided",
        "duplicate_quotes",
        "early_exercise",
        "expired_quotes",
        "file_columns_unused",
        "file_encoding",
        "file_forwards_made",
        "file_inferred",
        "file_lines_skipped",
        "file_values_skipped",
        "greeks_by_bumping",
        "horizon_extended",
        "implied_forwards",
        "implied_rate",
        "model_fit_at_bound",
        "model_fit_poorly_determined",
        "remote_quotes",
        "surface_errors",
        "trade_ended",
        "unpriced_quotes",
        "wing_errors",
    }
)
"""Codes of what was inferred or is routine. Every other code needs a look."""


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
    """Something that the user should know about a result."""

    code: str
    """Stable, for programs."""
    message: str
    """For people."""
    level: Annotated[Level | None, Level] = None
    """`note` for what was inferred or is routine, `warning` for what needs a look."""

    def __post_init__(self) -> None:
        if self.level is None:
            object.__setattr__(self, "level", "note" if self.code in NOTES else "warning")


def shown(value: Any) -> str:
    """A value as JSON spells it, cut short and safe to print."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return "an array"
    if isinstance(value, int) and abs(value) > 10**MAX_SHOWN:
        return f"an integer of more than {MAX_SHOWN} digits"
    text = json.dumps(value, ensure_ascii=False, default=str).encode(errors="backslashreplace").decode()
    return text if len(text) <= MAX_SHOWN else text[:MAX_SHOWN] + "…"


def suggestion(word: Any, choices: Sequence[str]) -> str:
    """The choices, led by the nearest if `word` looks like a slip."""
    near = get_close_matches(word[:MAX_SHOWN].lower(), choices, 1, 0.7) if isinstance(word, str) else []
    listed = ", ".join(choices)
    return f"did you mean `{near[0]}`? The choices are {listed}" if near else f"the choices are {listed}"


def rounded(value: float, digits: int = 3) -> str:
    """To significant digits, for a message: never with an exponent, unless tiny."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


Progress = Callable[[str, float], None]
"""Called often with the stage and the share of all work done, 0 to 1. Raising from it cancels the run."""
