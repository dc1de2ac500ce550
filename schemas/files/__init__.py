"""Market files as desks save them, read into a request's `market`."""

from lsv.files.market_file import read_checked as read_market
from lsv.files.options import FileOptions
from lsv.files.reader import MarketFile
from schemas.files.request import read_request, read_request_document

__all__ = ["FileOptions", "MarketFile", "read_market", "read_request", "read_request_document"]
