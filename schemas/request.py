"""From a JSON document to the request that it holds."""

from typing import Any

from lsv.diagnostics import InputError
from lsv.validation.errors import RequestError
from lsv.validation.explain import validate
from schemas.basket import BasketRequest
from schemas.pricing import BasketPriceRequest, PriceRequest
from schemas.single import CalibrationRequest

Request = CalibrationRequest | BasketRequest


def parse_request(document: Any, kind: type[Request] | None = None) -> Request:
    """The request in a decoded JSON document, or a `RequestError`. By default its fields tell its kind.

    `PriceRequest` as the kind takes a basket's too.
    """
    fields = document.keys() if isinstance(document, dict) else set()
    is_basket = bool(fields & {"assets", "index_surface"})
    if kind is PriceRequest or (kind is None and fields & {"trades", "greeks"}):
        kind = BasketPriceRequest if is_basket else PriceRequest
    request: Request = validate(kind or (BasketRequest if is_basket else CalibrationRequest), document)
    try:
        request.check()
    except InputError as error:
        raise RequestError([error]) from None
    return request
