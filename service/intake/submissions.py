"""Bodies of the job routes, checked and put in the form in which they are stored."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import schemas
from service.intake.failures import as_problem
from service.intake.limits import Limits, is_short
from service.intake.sources import kind_of
from service.problems import Problem, bad_field, problem_error


class Entry(NamedTuple):
    """A request's key in `KINDS`, its JSON, its label, and whether the spare worker may run it."""

    kind: str
    body: bytes
    label: str | None
    is_short: bool = False


@dataclass(frozen=True)
class Submission:
    """Each entry is an accepted request, or why it was refused.

    The fingerprint ignores spacing, key order and encoding, so a retry need not repeat the very bytes.
    """

    fingerprint: str
    entries: list[Entry | Problem]


def read_job(body: bytes, limits: Limits) -> Submission:
    document = schemas.decode_json(body)
    return Submission(_fingerprint(document), [_entry(document, limits)])


def read_batch(body: bytes, limits: Limits) -> Submission:
    document = schemas.decode_json(body)
    base, requests = _batch_members(document, limits)
    expanded = len(_encode(base)) * len(requests) + len(_encode(requests))
    if expanded > limits.body_bytes:
        raise problem_error(
            413,
            "body_too_large",
            f"With `base` copied into each request the batch has {expanded:,} bytes, and the limit is "
            f"{limits.body_bytes:,}. Split the batch, or raise LSV_MAX_BODY_MB.",
        )
    entries = [_entry_or_problem(merged(base, changes), limits) for changes in requests]
    return Submission(_fingerprint(document), entries)


def merged(base: Any, changes: Any) -> Any:
    """Objects merge member by member, and null removes one. An object of another `type` replaces the old."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "type" in base and changes.get("type", base["type"]) != base["type"]:
        return changes
    result = base | {name: merged(base.get(name), change) for name, change in changes.items()}
    return {name: value for name, value in result.items() if value is not None}


def _batch_members(document: Any, limits: Limits) -> tuple[dict[str, Any], list[Any]]:
    if not isinstance(document, dict) or not isinstance(document.get("requests"), list):
        raise bad_field("requests", 'is missing or not a list; send {"requests": [request, ...]}')
    if unknown := sorted(document.keys() - {"base", "requests"}):
        raise bad_field(unknown[0][:100], "unknown field; a batch has `requests` and, optionally, `base`")
    base, requests = document.get("base", {}), document["requests"]
    if not isinstance(base, dict):
        raise bad_field("base", "is not an object; give the members that all the requests share")
    if not requests:
        raise bad_field("requests", "is empty; give at least one request")
    if len(requests) > limits.batch:
        raise bad_field(
            "requests",
            f"{len(requests):,} entries are more than the limit of {limits.batch:,}; "
            "split the batch, or raise LSV_MAX_BATCH and LSV_MAX_QUEUE",
            "batch_too_large",
        )
    return base, requests


def _entry(document: Any, limits: Limits) -> Entry:
    request = schemas.parse_request(document)
    cost = limits.check_request(request)
    return Entry(kind_of(request), _encode(document), request.label, is_short(cost))


def _entry_or_problem(document: Any, limits: Limits) -> Entry | Problem:
    try:
        return _entry(document, limits)
    except Exception as error:
        return as_problem(error).problem


def _encode(document: Any) -> bytes:
    return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()


def _fingerprint(document: Any) -> str:
    return hashlib.sha256(_encode(document)).hexdigest()
