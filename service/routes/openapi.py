"""The OpenAPI document. Routes take raw bytes, which workers parse, so their bodies are described here."""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

import schemas
from schemas.examples import EXAMPLES, load_example
from schemas.files import FileOptions
from service.problems import MEDIA_TYPE, Problem

Json = dict[str, Any]

REFERENCE = "#/components/schemas/{model}"
PRICE_MODELS: tuple[type[BaseModel], ...] = (schemas.PriceRequest, schemas.BasketPriceRequest)
REQUEST_MODELS: tuple[type[BaseModel], ...] = (
    schemas.CalibrationRequest,
    schemas.BasketRequest,
    *PRICE_MODELS,
)
PRICING_EXAMPLE = {
    "trades": [{"id": "no-touch", "type": "touch", "expiry": "6M", "lower": 80, "pays_on": "no_touch"}],
    "greeks": ["delta", "vega"],
}
BODY_STATUSES = (400, 408, 413, 415, 422, 429, 503)
MEANINGS = {
    400: "The body is not well formed.",
    401: "The API key is missing or wrong.",
    403: "The request came from a foreign web page, or under an unknown host name.",
    404: "No such job, or not the caller's.",
    408: "The body stopped arriving.",
    409: "The job has no result of that kind, or the idempotency key was used with another body.",
    413: "The body is too large.",
    415: "The body's type or encoding is not supported.",
    422: "The input cannot be used, or asks for more than the limits allow.",
    429: "Too much is waiting already. See `Retry-After`.",
    500: "The service failed, or lost the worker on every attempt.",
    503: "Not ready, shutting down, or the job store has failed. See `Retry-After`.",
    504: "It ran past the time limit.",
    507: "The job store's disk is full.",
}


def problems(*statuses: int) -> dict[int | str, Json]:
    """The `responses` of a route that can end in these problems."""
    content = {MEDIA_TYPE: {"schema": _reference(Problem)}}
    return {status: {"description": MEANINGS[status], "content": content} for status in statuses}


def json_body(*models: type[BaseModel]) -> Json:
    """The `openapi_extra` of a route that takes any of these models, with the examples that fit."""
    return _json_body(models, _examples(models))


def price_body() -> Json:
    example = {"summary": "A no-touch on USDJPY.", "value": load_example("usdjpy_heston") | PRICING_EXAMPLE}
    priced = {name: own for name, own in _examples(PRICE_MODELS).items() if "trades" in own["value"]}
    return _json_body(PRICE_MODELS, {"no_touch": example} | priced)


def _examples(models: Sequence[type[BaseModel]]) -> Json:
    return {
        name: {"summary": summary, "value": example}
        for name, summary in EXAMPLES.items()
        if any((example := load_example(name)).keys() <= model.model_fields.keys() for model in models)
    }


def stored_price_body() -> Json:
    example = {"summary": "A no-touch, on a calibration of USDJPY.", "value": PRICING_EXAMPLE}
    return _json_body([schemas.StoredPriceRequest], {"no_touch": example})


def vega_body() -> Json:
    return _body("application/json", {"schema": _reference(schemas.VegaRequest)})


def batch_body() -> Json:
    schema = {
        "type": "object",
        "required": ["requests"],
        "additionalProperties": False,
        "properties": {
            "base": {"type": "object", "description": "Members that every request shares."},
            "requests": {
                "type": "array",
                "minItems": 1,
                "items": {"description": "A request, or its differences from `base`."},
            },
        },
    }
    scenarios = {
        "base": load_example(next(iter(EXAMPLES))),
        "requests": [{}, {"model": {"type": "local_vol"}}, {"numerics": {"seed": 1}}],
    }
    examples = {"scenarios": {"summary": "One market, three ways.", "value": scenarios}}
    return _body("application/json", {"schema": schema, "examples": examples})


def upload_body(with_request: bool) -> Json:
    """The optional parts are given a blank example, as Swagger UI would otherwise make one up and send it."""
    file = {"type": "string", "format": "binary", "description": "A CSV, Excel or Parquet file."}
    request = {
        "type": "string",
        "description": "JSON: `model` and, optionally, `short_rate`, `foreign_rate`, `numerics` and "
        "members of `market`."
        if with_request
        else "JSON whose `market` has members to replace the file's.",
        "examples": ['{"model": {"type": "local_vol"}}' * with_request],
    }
    options = {
        name: {"description": own["description"], "examples": [""], **own["anyOf"][0]}
        for name, own in FileOptions.model_json_schema()["properties"].items()
    }
    required = ["file", "request"][: 1 + with_request]
    schema = {
        "type": "object",
        "required": required,
        "properties": {"file": file, "request": request} | options,
    }
    return _body("multipart/form-data", {"schema": schema})


def build_document(app: FastAPI, needs_key: bool) -> Json:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    components = document["components"]
    models: list[type[BaseModel]] = [
        *REQUEST_MODELS,
        schemas.StoredPriceRequest,
        schemas.VegaRequest,
        Problem,
    ]
    _, inputs = models_json_schema([(model, "validation") for model in models], ref_template=REFERENCE)
    components["schemas"] |= inputs["$defs"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    if needs_key:
        components["securitySchemes"] = {
            "bearer": {"type": "http", "scheme": "bearer"},
            "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
        }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _complete(operation, needs_key and path.startswith("/v1/"))
    return document


def _complete(operation: Json, needs_key: bool) -> None:
    """Adds the 401 and 403 that all routes share, and replaces FastAPI's 422 with ours."""
    responses = operation["responses"]
    statuses = [403, *([401] if needs_key else []), *([422] if "422" in responses else [])]
    responses |= {str(status): response for status, response in problems(*statuses).items()}
    operation["responses"] = dict(sorted(responses.items()))
    if needs_key:
        operation["security"] = [{"bearer": []}, {"header": []}]


def _json_body(models: Sequence[type[BaseModel]], examples: Json) -> Json:
    schema = _reference(models[0]) if len(models) == 1 else {"anyOf": [_reference(model) for model in models]}
    return _body("application/json", {"schema": schema, "examples": examples})


def _body(media_type: str, content: Json) -> Json:
    return {"requestBody": {"required": True, "content": {media_type: content}}}


def _reference(model: type[BaseModel]) -> Json:
    return {"$ref": REFERENCE.format(model=model.__name__)}
