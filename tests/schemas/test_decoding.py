import json

import pytest

from schemas import RequestError, decode_json

DOCUMENT = {"a": [1, 2.5, None, {"é": 'x:"[{\\'}], "b": "[" * 100}


@pytest.mark.parametrize("ascii_only", [True, False])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_encodings(encoding, ascii_only):
    assert decode_json(json.dumps(DOCUMENT, ensure_ascii=ascii_only).encode(encoding)) == DOCUMENT


def test_an_escaped_colon_is_no_repeated_key():
    assert decode_json(rb'{"a": "\u003a"}') == {"a": ":"}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b'{"a": NaN}', "NaN"),
        (b'{"a": -Infinity}', "-Infinity"),
        (b'{"a": {"rho": 1, "rho": 2}}', '"rho" appears more than once'),
        (rb'{"a": 1, "a": "\u003A"}', '"a" appears more than once'),
        (rb'{"a": 1, "\u0061": 1}', '"a" appears more than once'),
        (b'{"a":\n  tru}', "line 2, column 3"),
        (b'{"a": "\xe9"}', "byte 7"),
        (b"request.json", "-d @FILE"),
        pytest.param(b"[" * 100_000, "nested", id="deep"),
        pytest.param(b'["\\\\",' + b"[" * 40 + b"]" * 41, "nested", id="deep after a backslash"),
        pytest.param(b"9" * 10_000, "10000 digits", id="long integer"),
    ],
)
def test_refusals(body, words):
    with pytest.raises(RequestError, match=words) as caught:
        decode_json(body)
    assert caught.value.malformed


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (rb'{"trades": [1, {"id": "a\ud800"}]}', "trades[1].id"),
        (rb'{"a": {"\udfff": 1}}', "a"),
        (rb'{"do": ["x", "\udc00\ud800"]}', "do[1]"),
    ],
)
def test_half_a_character_is_refused_where_it_stands(body, field):
    with pytest.raises(RequestError, match="half of a character") as caught:
        decode_json(body)
    assert caught.value.errors[0].field == field


def test_a_pair_of_escapes_is_one_character():
    assert decode_json(rb'["\ud83d\ude00\u003a"]') == ["\U0001f600:"]
