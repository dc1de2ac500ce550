"""A price reply as rows, for the command line's table and for CSV."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from lsv.exports.csv_tables import text_cell
from lsv.storage.records import Document

TOTAL = "(total)"


class Row(NamedTuple):
    """One number. A trade without an id goes by its place.

    `warnings` are the codes of the trade's own, and of those that bear on the whole book or scenario.
    """

    scenario: str
    trade: str
    measure: str
    by: float | str
    value: float
    std_error: float | str
    status: str
    warnings: str
    asset: str = ""
    strike: float | str = ""
    pillar: str = ""
    method: str = ""


def price_rows(reply: Document, with_total: bool) -> Iterator[Row]:
    """The total's come last, and always if it alone has Greeks."""
    own = [_codes(trade.get("warnings", ())) for trade in reply["trades"]]  # An older server gives none.
    owned = {"scenario_warnings"}.union(*own)
    shared = [code for code in _codes(reply["warnings"]) if code not in owned]
    for part in (reply, *reply.get("scenarios", ())):
        shifted = _codes(part["warnings"]) if part is not reply else []
        status = "inaccurate" if "inaccurate" in shifted else reply["status"]
        owners = [
            (f"trades[{number}]" if trade["id"] is None else str(trade["id"]), trade, own[number])
            for number, trade in enumerate(part["trades"])
        ]
        if part.get("total") and (with_total or not reply["trades"][0]["greeks"]):
            owners.append((TOTAL, part["total"], [code for codes in own for code in codes]))
        for name, owner, codes in owners:
            warnings = " ".join(dict.fromkeys([*codes, *shifted, *shared]))
            for measure, by, value, error, *labels in _figures(owner):
                yield Row(part.get("name", ""), name, measure, by, value, error, status, warnings, *labels)


def prices_csv(reply: Document) -> bytes:
    rows = (
        (text_cell(cell) if isinstance(cell, str) and cell else str(cell) for cell in row)
        for row in price_rows(reply, with_total=False)
    )
    return "".join(",".join(row) + "\n" for row in (Row._fields, *rows)).encode()


def _figures(owner: Document) -> Iterator[tuple[Any, ...]]:
    yield "price", "", owner["price"], owner["std_error"]
    if owner.get("paid"):
        yield "paid", "", owner["paid"], ""
    for name, greeks in owner["greeks"].items():
        for greek in greeks if isinstance(greeks, list) else [greeks]:
            pair, delta = "/".join(greek.get("assets", ())), greek.get("delta")
            by = next((greek[key] for key in ("expiry", "time", "parameter", "asset") if key in greek), pair)
            pillar = greek.get("pillar", "") + (f" {delta:g}" if delta else "")
            labels = greek.get("asset") or "", greek.get("strike", ""), pillar, greek.get("method", "")
            yield name, "" if by is None else by, greek["value"], greek["std_error"], *labels
    for flow in owner.get("cash_flows") or ():
        if flow["present_value"]:
            yield "paid" if flow["past"] else "cash_flow", flow["time"], flow["present_value"], ""
        if flow["end_probability"]:
            yield "end_probability", flow["time"], flow["end_probability"], ""


def _codes(warnings: list[Document]) -> list[str]:
    return [warning["code"] for warning in warnings if warning["level"] == "warning"]
