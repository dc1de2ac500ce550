"""Routes that answer on the same connection: calibrations, and market files."""

import asyncio
from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, Field

import schemas
from schemas.parts import Part
from schemas.reply import WarningReply
from service.dispatcher import Dispatcher
from service.http.bodies import client_gone, read_body
from service.intake.sources import JsonBody, Source, Upload
from service.routes import openapi
from service.routes.dependencies import Omit, RunningDispatcher, authenticate, less

router = APIRouter(prefix="/v1", tags=["Calibrate"], dependencies=[Depends(authenticate)])

CALIBRATION_PROBLEMS = openapi.problems(*openapi.BODY_STATUSES, 500, 504)


class MarketReply(BaseModel):
    market: dict[str, Any] = Field(description="Ready to be the `market` of a request.")
    warnings: list[WarningReply] = Field(description="What was assumed, dropped or converted.")
    preview: dict[str, Any] = Field(
        description="The `quotes` as vols by strike, curves as in a reply's `inputs`, and `warnings`."
    )


@router.post(
    "/calibrate",
    response_model=schemas.CalibrationReply,
    responses=CALIBRATION_PROBLEMS,
    openapi_extra=openapi.json_body(schemas.CalibrationRequest),
)
async def calibrate(request: Request, dispatcher: RunningDispatcher, omit: Omit = None) -> Response:
    """Calibrates the leverage function and reprices the quotes. Closing the connection cancels it."""
    with dispatcher.admitting("calls"):
        body = await read_body(request, dispatcher.limits.body_bytes)
        return await answer_now(request, dispatcher, "calibration", JsonBody(body), omit)


@router.post(
    "/calibrate/basket",
    response_model=schemas.BasketReply,
    responses=CALIBRATION_PROBLEMS,
    openapi_extra=openapi.json_body(schemas.BasketRequest),
)
async def calibrate_basket(request: Request, dispatcher: RunningDispatcher, omit: Omit = None) -> Response:
    """Calibrates each asset and, with an `index_surface`, the local correlation that reprices it."""
    with dispatcher.admitting("calls"):
        body = await read_body(request, dispatcher.limits.body_bytes)
        return await answer_now(request, dispatcher, "basket", JsonBody(body), omit)


@router.post(
    "/calibrate/file",
    response_model=schemas.CalibrationReply,
    responses=CALIBRATION_PROBLEMS,
    openapi_extra=openapi.upload_body(with_request=True),
)
async def calibrate_file(request: Request, dispatcher: RunningDispatcher, omit: Omit = None) -> Response:
    """Calibrates to the market in a CSV or xlsx file."""
    with dispatcher.admitting("calls"):
        return await answer_now(request, dispatcher, "calibration", await _upload(request, dispatcher), omit)


@router.post(
    "/market",
    response_model=MarketReply,
    responses=openapi.problems(*openapi.BODY_STATUSES),
    openapi_extra=openapi.upload_body(with_request=False),
)
async def read_market_file(request: Request, dispatcher: RunningDispatcher) -> Response:
    """Reads a CSV or xlsx file and returns its market as JSON, to inspect or to put in a request."""
    with dispatcher.admitting():
        reply = await dispatcher.readers.run(
            Upload.market_json, await _upload(request, dispatcher), dispatcher.limits
        )
    return Response(reply, media_type="application/json")


async def _upload(request: Request, dispatcher: Dispatcher) -> Upload:
    return Upload(
        request.headers.get("content-type", ""), await read_body(request, dispatcher.limits.body_bytes)
    )


async def answer_now(
    request: Request, dispatcher: Dispatcher, kind: str, source: Source, omit: list[Part] | None = None
) -> Response:
    work = asyncio.create_task(dispatcher.call(kind, source))
    # After the body, the only message left to receive is that the client has gone.
    disconnect = asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([work, disconnect], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise client_gone()
    finally:
        work.cancel()
        disconnect.cancel()
    outcome = work.result()
    timing = {"Server-Timing": f"worker;dur={1000 * outcome.worker_seconds:.2f}"}
    return Response(await less(outcome.reply, omit), headers=timing, media_type="application/json")
