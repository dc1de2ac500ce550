"""Results to the bytes of a reply, and back."""

from collections.abc import Sequence

import orjson

from lsv.calibration.results import Result
from lsv.diagnostics import InputError
from lsv.results import BasketCalibration, Calibration
from lsv.storage.document import read_result, result_document
from lsv.storage.older_releases import complete_reply
from lsv.storage.records import Document


def encode(document: Document) -> bytes:
    """NaN becomes null."""
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def encode_reply(result: Result, scenarios: Sequence[Document] = ()) -> bytes:
    """The JSON of `CalibrationReply` or `BasketReply`."""
    return encode(result_document(result) | ({"scenarios": scenarios} if scenarios else {}))


def decode_reply(body: bytes) -> Calibration | BasketCalibration:
    """The inverse of `encode_reply`. It leaves out any scenarios."""
    document = orjson.loads(body)
    if "trades" in document:
        raise InputError("reply", "is that of a price request, which keeps no leverage; use a calibration's")
    result = read_result(document)
    return result if "pricing_state" in document else complete_reply(result)


def upgrade_reply(body: bytes, packed: bytes | None) -> bytes:
    """An older release's calibration, with today's members. `packed` is what its job store kept beside it."""
    document = orjson.loads(body)
    return encode_reply(complete_reply(read_result(document), packed), document.get("scenarios", ()))
