"""JSON bytes, as clients really send them."""

import json
from collections import Counter
from typing import Any, NoReturn

import numpy as np

from lsv.diagnostics import InputError
from schemas.errors import ROOT, RequestError, shown

MAX_DEPTH = 32


def decode_json(body: bytes) -> Any:
    """The document in `body`: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Refuses what parsers disagree on or choke on: NaN, infinities, repeated keys and deep nesting.
    """
    encoding = json.detect_encoding(body)
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        _refuse(f"byte {error.start} is not valid {encoding.upper()}; send JSON encoded as UTF-8")
    if not text.strip():
        _refuse("is empty; send a JSON object with `market` and `model`")
    if _depth(text) > MAX_DEPTH:
        _refuse(f"is nested more than {MAX_DEPTH} levels deep, which no request needs; check its brackets")
    try:
        return json.loads(
            text,
            object_pairs_hook=_object,
            parse_constant=_refuse_constant,
            parse_int=_integer,
        )
    except json.JSONDecodeError as error:
        near = shown(text[max(error.pos - 15, 0) : error.pos + 25])
        hint = "; to send a file with curl, write -d @FILE" if text.strip().endswith(".json") else ""
        _refuse(f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}, near {near}{hint}")


def _depth(text: str) -> int:
    """How deeply brackets nest, outside strings."""
    outside = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2]).encode()
    brackets = np.frombuffer(outside.translate(None, bytes(set(range(256)) - set(b"[]{}"))), dtype=np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        _refuse(f"the key {shown(key)} appears more than once in one object; keep the one you mean")
    return members


def _integer(digits: str) -> int:
    if len(digits) > 100:
        _refuse(f"the number {digits[:20]}… has {len(digits)} digits; no field takes one so large")
    return int(digits)


def _refuse_constant(name: str) -> NoReturn:
    _refuse(f"{name} is not JSON; give a finite number, or null for a hole in a grid or an absent bid or ask")


def _refuse(message: str) -> NoReturn:
    raise RequestError([InputError(ROOT, message)], malformed=True) from None
