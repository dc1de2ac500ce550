"""JSON bytes, as clients really send them."""

import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
import orjson

from lsv.diagnostics import InputError, shown
from lsv.validation.errors import ROOT, RequestError, field_path

MAX_DEPTH = 32
MAX_MEMBERS = 200  # of one object
# Decoded, `{}` takes thirty times its bytes. No long request is as dense in objects and arrays as this.
FREE_CONTAINERS, BYTES_PER_CONTAINER = 500_000, 20

_MARKS = b'[{]}":'
_SURROGATE = re.compile("[\ud800-\udfff]")
_QUOTE = 2
_NOT_MARKS = bytes(set(range(256)) - set(_MARKS))
_STEPS = bytes.maketrans(_MARKS, np.array([1, 1, -1, -1, _QUOTE, 0], dtype=np.int8).tobytes())


def decode_json(body: bytes) -> Any:
    """The document in `body`: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Refuses what parsers disagree on or choke on: NaN, infinities, repeated keys and extreme shapes.
    """
    encoding = json.detect_encoding(body)
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        _refuse(f"byte {error.start} is not valid {encoding.upper()}; send JSON encoded as UTF-8")
    if not text.strip():
        _refuse("is empty; send a JSON object with `market` and `model`")
    _check_shape(text)
    # orjson is much faster, but lets a repeated key win. That loses a colon, which only an escape could mask.
    with suppress(orjson.JSONDecodeError):
        document = orjson.loads(text)
        if "\\u003" not in text and orjson.dumps(document).count(b":") == text.count(":"):
            return document
    document = _decode_carefully(text)
    _check_text(document, ())
    return document


def _decode_carefully(text: str) -> Any:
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


def _check_text(value: Any, path: tuple[str | int, ...]) -> None:
    """An escape can spell half of a surrogate pair, which no reply could hold."""
    if isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value):
            _check_text(key, path)
            _check_text(member, (*path, key))
    elif isinstance(value, str) and (half := _SURROGATE.search(value)):
        problem = f"has {shown(half[0])}, which is half of a character; send whole characters"
        raise RequestError([InputError(field_path(path), problem)])


def _check_shape(text: str) -> None:
    """From the brackets and colons outside strings, as steps of 1, −1 and 0 in depth."""
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(_STEPS, _NOT_MARKS)
    steps = np.frombuffer(marks, dtype=np.int8)
    is_quote = steps == _QUOTE
    steps = steps[~(np.logical_xor.accumulate(is_quote) | is_quote)]
    containers = np.count_nonzero(steps == 1)
    if containers > max(FREE_CONTAINERS, len(text) / BYTES_PER_CONTAINER):
        _refuse(f"has {containers:,} objects and arrays, most of them nearly empty, which no request needs")
    depths = np.cumsum(steps, dtype=np.int32)
    if (deepest := depths.max(initial=0)) > MAX_DEPTH:
        _refuse(f"is nested more than {MAX_DEPTH} levels deep, which no request needs; check its brackets")
    if np.count_nonzero(steps == 0) > MAX_MEMBERS:
        for depth in range(1, deepest + 1):
            own = steps[(depths == depth) & (steps >= 0)]  # Each opening bracket, and then its colons.
            if np.diff(np.flatnonzero(np.append(own, 1))).max(initial=0) > MAX_MEMBERS + 1:
                _refuse(f"has an object with over {MAX_MEMBERS} members; a table is an array of rows")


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
