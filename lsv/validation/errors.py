"""Errors that name a request's field, its value and the remedy."""

from collections.abc import Iterable, Sequence

from lsv.diagnostics import InputError, shown

MAX_ERRORS = 20
ROOT = "body"


class RequestError(ValueError):
    """A request that cannot be used. `malformed` says that its bytes are not JSON at all."""

    def __init__(self, errors: Sequence[InputError], malformed: bool = False) -> None:
        self.errors = list(errors[:MAX_ERRORS])
        self.malformed = malformed
        super().__init__(self.errors, malformed)

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


def field_path(parts: Iterable[str | int]) -> str:
    """`["market", "dividends", 0]` as `market.dividends[0]`."""
    path = "".join(f"[{part}]" if isinstance(part, int) else "." + shown(part).strip('"') for part in parts)
    return path.removeprefix(".") or ROOT
