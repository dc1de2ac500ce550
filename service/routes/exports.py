"""Routes that give a finished job's result in other forms."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from schemas.parts import Part, find_grid
from service import exports
from service.dispatcher import Dispatcher
from service.http.bodies import read_body
from service.routes import openapi
from service.routes.dependencies import FinishedReply, RunningDispatcher, StoredReply

# Any route can also end in the problem that the job itself failed with.
router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["Exports"], responses=openapi.problems(404, 409, 422, 429, 500, 503, 504)
)

Asset = Annotated[str | None, Query(description="The name of one of a basket's assets.")]

SAMPLING: dict[str, Any] = {
    "response_model": exports.SampleReply,
    "responses": openapi.problems(*openapi.BODY_STATUSES),
    "openapi_extra": {
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": exports.SampleRequest.model_json_schema()}},
        }
    },
}


class Csv(Response):
    media_type = "text/csv"


class Html(Response):
    media_type = "text/html"


@router.get("/leverage.csv", response_class=Csv)
async def get_leverage_csv(
    dispatcher: RunningDispatcher, reply: StoredReply, asset: Asset = None
) -> Response:
    """A line for each node of the leverage. Without `asset`, a basket gives all its assets."""
    return Csv(await _make(dispatcher, exports.leverage_csv, reply, asset), headers=_saved_as("leverage.csv"))


@router.get("/errors.csv", response_class=Csv)
async def get_errors_csv(dispatcher: RunningDispatcher, reply: StoredReply, asset: Asset = None) -> Response:
    """A line for each quote. Without `asset`, a basket gives the index and then its assets."""
    return Csv(await _make(dispatcher, exports.errors_csv, reply, asset), headers=_saved_as("errors.csv"))


@router.get("/local_correlation.csv", response_class=Csv)
async def get_local_correlation_csv(dispatcher: RunningDispatcher, reply: StoredReply) -> Response:
    """A line for each node of a basket's local correlation."""
    table = await _make(dispatcher, exports.local_correlation_csv, reply)
    return Csv(table, headers=_saved_as("local_correlation.csv"))


@router.get("/prices.csv", response_class=Csv)
async def get_prices_csv(dispatcher: RunningDispatcher, reply: FinishedReply) -> Response:
    """A line for each price and Greek of a job that has trades."""
    return Csv(await _make(dispatcher, exports.prices_csv, reply), headers=_saved_as("prices.csv"))


@router.get("/report.html", response_class=Html)
async def get_report(dispatcher: RunningDispatcher, reply: FinishedReply) -> Response:
    """The result and its plots, as one file that needs no network."""
    return Html(await _make(dispatcher, exports.report, reply), headers=_saved_as("report.html"))


@router.post("/leverage", **SAMPLING)
async def sample_leverage(
    request: Request, dispatcher: RunningDispatcher, reply: StoredReply, asset: Asset = None
) -> Response:
    """The leverage on the caller's own times and strikes. A basket needs `asset`."""
    return await _sample(request, dispatcher, reply, "leverage", asset)


@router.post("/local_correlation", **SAMPLING)
async def sample_local_correlation(
    request: Request, dispatcher: RunningDispatcher, reply: StoredReply
) -> Response:
    """A basket's local correlation on the caller's own times and levels of the index."""
    return await _sample(request, dispatcher, reply, "local_correlation")


async def _make(dispatcher: Dispatcher, export: Callable[..., bytes], *arguments: Any) -> bytes:
    with dispatcher.admitting():
        return await dispatcher.readers.run(export, *arguments)


async def _sample(
    request: Request, dispatcher: Dispatcher, reply: bytes, part: Part, asset: str | None = None
) -> Response:
    with dispatcher.admitting():
        body = await read_body(request, dispatcher.limits.body_bytes)
        grid = await asyncio.to_thread(find_grid, reply, part, asset)
        if grid is None:
            await dispatcher.readers.run(exports.refuse_sampling, reply, part, asset)
        return Response(
            await dispatcher.readers.run(exports.sample, grid, body), media_type="application/json"
        )


def _saved_as(name: str) -> dict[str, str]:
    """The names are fixed, so no text of the user's reaches a header."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}
