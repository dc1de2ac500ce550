"""What the export routes make of a stored reply. It runs in a reader process, off the event loop."""

from typing import Annotated, NoReturn

import numpy as np
import orjson
from pydantic import Field

import schemas
from lsv.diagnostics import InputError, shown, suggestion
from lsv.results import BasketCalibration, Calibration
from lsv.simulation.grid import Grid
from lsv.storage.records import read
from lsv.validation.explain import validate
from lsv.validation.fields import Number, Schema
from schemas import exports
from schemas.parts import Part
from service import price_rows
from service.report import render_report

MOST_POINTS = 1_000_000
Axis = Annotated[list[Number], Field(min_length=1, max_length=10_000, fail_fast=True)]


class SampleRequest(Schema):
    """Every strike is sampled at every time: at most a million points in all."""

    times: Axis = Field(examples=[[0, 0.25]])
    """Years, from 0 to the grid's horizon, in any order."""
    strikes: Axis = Field(examples=[[90, 100, 110]])
    """In the spot's units, in any order."""


class SampleReply(Schema):
    """A function of time and strike at the caller's points."""

    times: list[float]
    strikes: list[float]
    values: list[list[float]]
    """A row for each time, with a value for each strike."""


def leverage_csv(reply: bytes, asset: str | None) -> bytes:
    return exports.leverage_csv(_part(reply, asset)).encode()


def errors_csv(reply: bytes, asset: str | None) -> bytes:
    return exports.errors_csv(_part(reply, asset)).encode()


def local_correlation_csv(reply: bytes) -> bytes:
    return exports.local_correlation_csv(_basket(reply)).encode()


def prices_csv(reply: bytes) -> bytes:
    if "trades" not in (document := orjson.loads(reply)):
        raise InputError("id", "the job only calibrates, so it has no prices; use a job that has trades")
    return price_rows.prices_csv(document)


def report(reply: bytes) -> bytes:
    return render_report(reply).encode()


def refuse_sampling(reply: bytes, part: Part, asset: str | None) -> NoReturn:
    """Says why the reply has no such grid."""
    result = _part(reply, asset) if part == "leverage" else _basket(reply)
    assert isinstance(result, BasketCalibration)
    raise InputError("asset", f"is required for a basket; {suggestion(None, list(result.assets))}")


def sample(grid: bytes, body: bytes) -> bytes:
    points = validate(SampleRequest, schemas.decode_json(body))
    times, strikes = points.times, points.strikes
    if len(times) * len(strikes) > MOST_POINTS:
        raise InputError(
            "times",
            f"{len(times):,} times by {len(strikes):,} strikes is more than {MOST_POINTS:,} points; "
            "ask in several calls",
        )
    values = read(Grid, orjson.loads(grid))(np.array(times)[:, None], strikes)
    return orjson.dumps(
        {"times": times, "strikes": strikes, "values": values}, option=orjson.OPT_SERIALIZE_NUMPY
    )


def _part(reply: bytes, asset: str | None) -> Calibration | BasketCalibration:
    result = schemas.decode_reply(reply)
    if asset is None:
        return result
    if not isinstance(result, BasketCalibration):
        raise InputError("asset", f"got {shown(asset)}, but the job is not a basket; leave it out")
    if asset not in result.assets:
        raise InputError("asset", f"{shown(asset)} is not known; {suggestion(asset, list(result.assets))}")
    return result.assets[asset]


def _basket(reply: bytes) -> BasketCalibration:
    result = schemas.decode_reply(reply)
    if not isinstance(result, BasketCalibration):
        raise InputError(
            "id", "the job is not a basket, so it has no local correlation; ask for its leverage"
        )
    if not result.local_correlation:
        raise InputError(
            "id", "the job has no index_surface, so it has no local correlation: its `correlation` holds"
        )
    return result
