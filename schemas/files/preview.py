"""A market file as `/v1/market` answers it: the market, and what a calibration would make of it."""

from typing import Any, cast

import numpy as np

from lsv.calibration.results import Curves
from lsv.diagnostics import InputError
from lsv.files.market_file import read_with_market
from lsv.files.options import FileOptions
from lsv.files.questions import open_questions
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.storage.document import curves_document, quote_rows
from lsv.validation.errors import RequestError
from schemas.encoding import encode


def market_reply(data: bytes, options: FileOptions) -> bytes:
    """Raises a `RequestError` that names every option that is known to be missing."""
    try:
        found, market = read_with_market(data, options)
    except InputError as error:
        raise RequestError(open_questions(data, options, error)) from None
    reply = {"market": found.market, "warnings": found.notices, "preview": _preview(market)}
    return encode(reply)


def _preview(market: Market) -> dict[str, Any]:
    quotes = cast(Quotes, market.surface)  # No file holds a local vol.
    curves = Curves.of(market, np.unique(quotes.expiry[quotes.expiry > 0]))
    return {"quotes": quote_rows(quotes), "warnings": market.notices, **curves_document(curves)}
