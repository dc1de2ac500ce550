"""The wire format: many spellings in, plain `lsv` objects out."""

from lsv.validation.errors import RequestError
from schemas.answers import Answer
from schemas.basket import BasketRequest
from schemas.decoding import decode_json
from schemas.encoding import decode_reply, encode_reply
from schemas.pricing import BasketPriceRequest, PriceRequest, StoredPriceRequest
from schemas.reply import BasketReply, CalibrationReply, PriceReply, VegaReply
from schemas.request import Request, parse_request
from schemas.single import CalibrationRequest
from schemas.vega import VegaRequest

__all__ = [
    "Answer",
    "BasketPriceRequest",
    "BasketReply",
    "BasketRequest",
    "CalibrationReply",
    "CalibrationRequest",
    "PriceReply",
    "PriceRequest",
    "Request",
    "RequestError",
    "StoredPriceRequest",
    "VegaReply",
    "VegaRequest",
    "decode_json",
    "decode_reply",
    "encode_reply",
    "parse_request",
]
