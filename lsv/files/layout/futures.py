"""The rows of futures among those of their options, as in an exchange's settlement file."""

from itertools import compress

from lsv.files.cells.column_roles import squash
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.dates import as_month, has_date
from lsv.files.cells.table import Column, Table

_FUTURES = {"f", "fut", "future", "futures", "xx"}


def with_futures_as_forwards(reading: FileContext, table: Table) -> Table:
    """The options' rows. If each has its future, by expiry or contract month, that is its forward."""
    if not (table.having("side") and table.having("price")):
        return table
    sides = table.having("side")[0].cells
    is_future = [squash(cell.text) in _FUTURES for cell in sides]
    if not any(is_future):
        return table
    options, prices = table.keep([not each for each in is_future]), table.get("price")
    if prices and reading.options.dividend_yield is None and not table.having("forward"):
        months = [c for c in table.having(None) if c.mostly(lambda x: has_date(x.text) or as_month(x.text))]
        for key in (*table.having("expiry"), *months):
            futures = list(compress(zip(key.cells, prices.cells, strict=True), is_future))
            price_of = {name.text: price for name, price in futures if is_amount(price)}
            rows = list(compress(zip(key.cells, sides, strict=True), (not each for each in is_future)))
            if len(price_of) == len(futures) and all(n.text in price_of for n, side in rows if side_of(side)):
                finding = f"Each option's forward is the price of the future with its {key.header.text!r}"
                reading.inferred(finding, "dividend_yield")
                table.used.add(key.header)
                forwards = [price_of.get(name.text, name._replace(text="")) for name, _ in rows]
                return options.plus(Column(prices.header, forwards, "forward"))
    reading.note(
        "file_values_skipped",
        f"The rows of {sum(is_future)} futures were left out. They give the forwards only where nothing else "
        "does, and every option has one future of its expiry or month.",
    )
    return options
