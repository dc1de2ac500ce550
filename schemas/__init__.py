"""The wire format: many spellings in, plain `lsv` objects out."""

from schemas.decoding import decode_json
from schemas.encoding import decode_reply, encode_reply
from schemas.errors import RequestError
from schemas.reply import CalibrationReply
from schemas.request import CalibrationRequest, parse_request

__all__ = [
    "CalibrationReply",
    "CalibrationRequest",
    "RequestError",
    "decode_json",
    "decode_reply",
    "encode_reply",
    "parse_request",
]
