"""The large members of an encoded reply, found in its bytes so that the rest need not be decoded.

A reply is compact JSON. Text has its quotation marks escaped, so a pattern with one cannot match inside a
string. Grids and quotes hold only numbers, so each ends at the first closing bracket of its kind.
"""

from collections.abc import Collection, Iterator
from typing import Literal

import orjson

Part = Literal["leverage", "local_vol", "local_correlation", "quotes"]


def without(reply: bytes, parts: Collection[Part]) -> bytes:
    """The reply, less those members wherever they are: in its assets and scenarios too."""
    kept, position, view = [], 0, memoryview(reply)
    needless = ["pricing_state"] if set(parts) - {"local_vol"} else []  # It cannot price without the others.
    for start, end in sorted(span for part in {*parts, *needless} for span in _members(reply, part)):
        kept.append(view[position:start])
        position = end + 1  # None is its object's last member, so a comma follows.
    return b"".join([*kept, view[position:]]) if kept else reply


def find_grid(reply: bytes, part: Part, asset: str | None = None) -> bytes | None:
    """The JSON of the result's own grid or, by name, of an asset's. None if it has no such grid."""
    start = 0
    if asset is not None:
        start = reply.find(b'{"name":%s,"weight":' % orjson.dumps(asset))
    span = next(_members(reply, part, start), None) if start >= 0 else None
    if span is None or (asset is None and part == "leverage" and b'"assets":[' in reply[: span[0]]):
        return None
    return reply[reply.index(b"{", span[0]) : span[1]]


def _members(reply: bytes, part: str, position: int = 0) -> Iterator[tuple[int, int]]:
    opening, closing = (b'"quotes":[', b"]") if part == "quotes" else (b'"%s":{' % part.encode(), b"}")
    while (start := reply.find(opening, position)) >= 0:
        position = reply.index(b'},"run":{' if part == "pricing_state" else closing, start) + 1
        yield start, position
