"""Routes that price trades and answer on the same connection."""

from fastapi import APIRouter, Depends, Request, Response

import schemas
from service.http.bodies import read_body
from service.intake.sources import JsonBody, StoredCalibration, StoredGradient
from service.routes import openapi
from service.routes.calibrate import CALIBRATION_PROBLEMS, answer_now
from service.routes.dependencies import RunningDispatcher, StoredReply, authenticate

router = APIRouter(prefix="/v1", tags=["Price"], dependencies=[Depends(authenticate)])


@router.post(
    "/price",
    response_model=schemas.PriceReply,
    responses=CALIBRATION_PROBLEMS,
    openapi_extra=openapi.price_body(),
)
async def price(request: Request, dispatcher: RunningDispatcher) -> Response:
    """Calibrates one asset or a basket, and prices trades on it. Closing the connection cancels it."""
    with dispatcher.admitting("calls"):
        body = await read_body(request, dispatcher.limits.body_bytes)
        return await answer_now(request, dispatcher, "price", JsonBody(body))


@router.post(
    "/jobs/{id}/price",
    response_model=schemas.PriceReply,
    responses=CALIBRATION_PROBLEMS | openapi.problems(404, 409),
    openapi_extra=openapi.stored_price_body(),
)
async def price_on_job(request: Request, dispatcher: RunningDispatcher, reply: StoredReply) -> Response:
    """Prices trades on a job's calibration. Closing the connection cancels it."""
    with dispatcher.admitting("calls"):
        body = await read_body(request, dispatcher.limits.body_bytes)
        return await answer_now(request, dispatcher, "price", StoredCalibration(body, reply))


@router.post(
    "/jobs/{id}/vega",
    response_model=schemas.VegaReply,
    responses=CALIBRATION_PROBLEMS | openapi.problems(404, 409),
    openapi_extra=openapi.vega_body(),
)
async def vega_on_job(request: Request, dispatcher: RunningDispatcher, reply: StoredReply) -> Response:
    """Turns a price's gradient by a job's leverage into vega by quote. Closing the connection cancels it."""
    with dispatcher.admitting("calls"):
        body = await read_body(request, dispatcher.limits.body_bytes)
        return await answer_now(request, dispatcher, "price", StoredGradient(body, reply))
