"""A market file as `/v1/market` answers it: the market, and what a calibration would make of it."""

from typing import Any, cast

import numpy as np

from lsv.calibration.results import Curves
from lsv.diagnostics import InputError
from lsv.documents.market import MarketSchema
from lsv.files.market_file import read_with_market
from lsv.files.options import FileOptions
from lsv.files.questions import open_questions
from lsv.files.reader import MarketFile
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.storage.document import curves_document, quote_rows
from lsv.validation.errors import RequestError
from lsv.validation.explain import validate
from lsv.validation.fields import Schema
from schemas.encoding import encode
from schemas.files.request import read_request_document


class _Holder(Schema):
    """So that errors name the members as a request does."""

    market: MarketSchema


def market_reply(data: bytes, options: FileOptions, settings: dict[str, Any] | None = None) -> bytes:
    """Raises a `RequestError` that names every option that is known to be missing.

    `settings` are those of `read_request`, whose `market` replaces members of the file's.
    """
    try:
        if settings:
            document, notices = read_request_document(data, options, settings)
            found = MarketFile(document["market"], notices)
            market = validate(_Holder, {"market": found.market}).market.to_market()
        else:
            found, market = read_with_market(data, options)
    except InputError as error:
        raise RequestError([error] if settings else open_questions(data, options, error)) from None
    reply = {"market": found.market, "warnings": found.notices, "preview": _preview(market)}
    return encode(reply)


def _preview(market: Market) -> dict[str, Any]:
    quotes = cast(Quotes, market.surface)  # No file holds a local vol.
    curves = Curves.of(market, np.unique(quotes.expiry[quotes.expiry > 0]))
    return {"quotes": quote_rows(quotes), "warnings": market.notices, **curves_document(curves)}
