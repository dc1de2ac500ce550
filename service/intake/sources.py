"""The forms in which a request arrives: a JSON body, an uploaded file, or trades for a stored calibration."""

import io
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

import schemas
from lsv.diagnostics import InputError
from lsv.validation.explain import validate
from schemas.files import FileOptions, read_request
from schemas.files.preview import market_reply
from schemas.pricing import PricingFields, StoredPricing
from schemas.vega import StoredVega
from service.intake.limits import Limits
from service.problems import bad_field, bad_input, problem_error


@dataclass(frozen=True)
class JsonBody:
    body: bytes = field(repr=False)

    def parse(self, schema: type[schemas.Request], limits: Limits) -> schemas.Request:
        document = schemas.decode_json(self.body)
        if schema is not schemas.PriceRequest and isinstance(document, dict) and "trades" in document:
            raise bad_field("trades", "this route only calibrates; post trades to /v1/price")
        if schema is schemas.CalibrationRequest and isinstance(document, dict) and "assets" in document:
            raise bad_field("assets", "this route takes one asset; post a basket to /v1/calibrate/basket")
        return schemas.parse_request(document, schema)


@dataclass(frozen=True)
class Upload:
    """A multipart form: `file`, the fields of `FileOptions`, and `request`, which a calibration needs."""

    content_type: str
    body: bytes = field(repr=False)

    def parse(self, schema: type[schemas.Request], limits: Limits) -> schemas.CalibrationRequest:
        parts = self._parts()
        data = _take_file(parts, limits)
        settings = _take_settings(parts)
        if settings.keys() & {"trades", "greeks"}:
            raise bad_field(
                "request", "this route only calibrates; get the market from /v1/market for /v1/price"
            )
        return read_request(data, _options(parts), settings)

    def market_json(self, limits: Limits) -> bytes:
        parts = self._parts()
        data, settings = _take_file(parts, limits), _take_settings(parts) if parts.get("request") else None
        return market_reply(data, _options(parts), settings)

    def _parts(self) -> dict[str, bytes]:
        media_type, parameters = parse_options_header(self.content_type)
        if media_type.lower() != b"multipart/form-data":
            raise problem_error(
                415, "not_a_form", "Send the file as multipart/form-data, as `curl -F file=@quotes.csv` does."
            )
        parts: dict[str, bytes] = {}

        def keep(part: Field | File) -> None:
            name = (part.field_name or b"").decode(errors="replace")
            if name not in ("file", "request", *FileOptions.model_fields):
                known = ", ".join(FileOptions.model_fields)
                raise bad_field(name[:100], f"unknown form field; the options are {known}")
            if name in parts:
                raise bad_field(name, "is in the form twice; give it once")
            if isinstance(part, File):
                part.file_object.seek(0, io.SEEK_SET)
                parts[name] = part.file_object.read()
            else:
                parts[name] = part.value or b""

        ended: list[bool] = []
        try:
            parser = FormParser(
                "multipart/form-data",
                on_field=keep,
                on_file=keep,
                on_end=lambda: ended.append(True),
                boundary=parameters.get(b"boundary"),
                config={"MAX_MEMORY_FILE_SIZE": len(self.body)},
            )
            parser.write(self.body)
        except (FormParserError, ValueError):
            ended.clear()
        if not ended:
            raise problem_error(
                400, "malformed_form", "The multipart form is broken or cut short. Send it again."
            )
        return parts


@dataclass(frozen=True)
class StoredCalibration:
    """A `StoredPriceRequest`, and the job's reply."""

    body: bytes = field(repr=False)
    reply: bytes = field(repr=False)

    def parse(self, schema: type[schemas.Request], limits: Limits) -> StoredPricing:
        request = validate(schemas.StoredPriceRequest, schemas.decode_json(self.body))
        return StoredPricing(request, schemas.decode_reply(self.reply))


@dataclass(frozen=True)
class StoredGradient:
    """A `VegaRequest`, and the job's reply."""

    body: bytes = field(repr=False)
    reply: bytes = field(repr=False)

    def parse(self, schema: type[schemas.Request], limits: Limits) -> StoredVega:
        request = validate(schemas.VegaRequest, schemas.decode_json(self.body))
        return StoredVega(request, schemas.decode_reply(self.reply))


Source = JsonBody | Upload | StoredCalibration | StoredGradient


# The class of request that each kind of job takes. The keys are stored with jobs, so they must never change.
KINDS: dict[str, type[schemas.Request]] = {
    "calibration": schemas.CalibrationRequest,
    "basket": schemas.BasketRequest,
    "price": schemas.PriceRequest,
}


def kind_of(request: schemas.Request) -> str:
    if isinstance(request, PricingFields):
        return "price"
    return next(name for name, schema in KINDS.items() if type(request) is schema)


def _take_file(parts: dict[str, bytes], limits: Limits) -> bytes:
    if "file" not in parts:
        raise bad_field("file", "is missing; attach a CSV or xlsx file, as `curl -F file=@quotes.csv` does")
    limits.check_workbook(parts["file"])
    return parts.pop("file")


def _take_settings(parts: dict[str, bytes]) -> dict[str, Any]:
    remedy = 'give a JSON object such as {"model": {"type": "local_vol"}}'
    if "request" not in parts:
        raise bad_field("request", f"is missing; {remedy}")
    try:
        settings = schemas.decode_json(parts.pop("request"))
    except schemas.RequestError as error:
        raise bad_field("request", error.errors[0].message) from None
    if not isinstance(settings, dict):
        raise bad_field("request", f"is not an object; {remedy}")
    return settings


def _options(parts: dict[str, bytes]) -> FileOptions:
    """Empty fields count as absent, since browsers send them too."""
    given = {name: value.decode(errors="replace") for name, value in parts.items() if value}
    try:
        return FileOptions.model_validate(given)
    except ValidationError as error:
        faults = [
            InputError(str(fault["loc"][0]), f"got {fault['input']!r:.60}; {fault['msg']}")
            if fault["loc"]
            else InputError("file", fault["msg"])
            for fault in error.errors()
        ]
        raise bad_input(faults) from None
