"""`lsv price`."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import orjson

from lsv.diagnostics import InputError
from lsv.exports.csv_tables import text_cell
from lsv.storage.records import Document
from lsv.validation.explain import validate
from schemas import PriceRequest, StoredPriceRequest, parse_request
from schemas.pricing import PricingNumerics, StoredPricing
from service.commands import outputs
from service.commands.exits import CommandError, Exit
from service.commands.inputs import Input, input_names, json_file
from service.commands.messages import explained, print_reply_warnings, printable, shown_on_failure
from service.commands.progress import progress_bar
from service.commands.remote import Server

COLUMNS = ("scenario", "trade", "measure", "by", "value", "std_error", "status", "warnings")
BOOK_FIELDS = ("history", "greeks", "sticky", "scenarios", "cash_flows", "scripts")


def run(options: Namespace) -> Exit:
    name, chosen = outputs.main_output(options, ["json", "csv"])
    outputs.check_writable([] if name is None else [name], input_names(options))
    with explained():
        reply = _price(options)
    if name is not None:
        outputs.write(name, _as_csv(reply) if chosen == "csv" else orjson.dumps(reply))
    if not options.quiet:
        print(_as_text(reply), file=sys.stderr if name == outputs.STANDARD_OUTPUT else sys.stdout, flush=True)
    print_reply_warnings(reply)
    return Exit.INACCURATE if reply["status"] == "inaccurate" else Exit.OK


def _price(options: Namespace) -> Document:
    server = Server(options.url) if options.url is not None else None
    given = Input(options)
    result = given.result()
    if result and server:
        raise CommandError(
            Exit.BAD_INPUT, f"{options.file} is a result, which is priced here; leave out --url"
        )
    allowed = PricingNumerics.model_fields, StoredPriceRequest.model_fields
    document, notices = (given.result_settings(*allowed), ()) if result else given.request()
    document |= _pricing_fields(options)
    if "trades" not in document:
        raise CommandError(
            Exit.BAD_INPUT, "no trades were given; add --trades FILE, or put them in the request"
        )
    with shown_on_failure(notices), progress_bar(not options.quiet) as progress:
        if server:
            content = server.run(document, progress)
        elif result:
            content = StoredPricing(validate(StoredPriceRequest, document), result).answer(progress).encode()
        else:
            content = parse_request(document, PriceRequest).answer(progress).encode()
    reply = orjson.loads(content)
    return reply | {"warnings": [*map(asdict, notices), *reply["warnings"]]}


def _pricing_fields(options: Namespace) -> Document:
    fields = {} if options.trades is None else json_file(options.trades)
    if isinstance(fields, list) or (isinstance(fields, dict) and "type" in fields):
        fields = {"trades": fields if isinstance(fields, list) else [fields]}
    if not isinstance(fields, dict) or fields.keys() - {*BOOK_FIELDS, "trades"}:
        remedy = f"give a list of trades, or an object with trades and any of {', '.join(BOOK_FIELDS)}"
        raise InputError(options.trades, f"does not hold trades; {remedy}")
    if options.greeks is not None:
        fields["greeks"] = [name for word in options.greeks for name in word.split(",") if name]
    if options.history is not None:
        series = json_file(options.history)
        fields["history"] = series.get("history", [series]) if isinstance(series, dict) else series
    return fields | {
        name: own for name in ("sticky", "cash_flows", "scripts") if (own := getattr(options, name))
    }


def _rows(reply: Document) -> Iterator[tuple[str, str, str, Any, float, Any, str, str]]:
    """A row of `COLUMNS` for each number. A trade without an id goes by its place.

    Its warnings are the codes of the trade's own, and of those that bear on the whole book or scenario.
    """
    own = [_codes(trade.get("warnings", ())) for trade in reply["trades"]]  # An older server gives none.
    owned = {"scenario_warnings"}.union(*own)
    shared = [code for code in _codes(reply["warnings"]) if code not in owned]
    for part in (reply, *reply.get("scenarios", ())):
        shifted = _codes(part["warnings"]) if part is not reply else []
        status = "inaccurate" if "inaccurate" in shifted else reply["status"]
        for number, trade in enumerate(part["trades"]):
            place = part.get("name", ""), f"trades[{number}]" if trade["id"] is None else str(trade["id"])
            verdict = status, " ".join(dict.fromkeys([*own[number], *shifted, *shared]))
            yield *place, "price", "", trade["price"], trade["std_error"], *verdict
            for name, greeks in trade["greeks"].items():
                for greek in greeks if isinstance(greeks, list) else [greeks]:
                    by = greek.get("expiry", greek.get("asset", ""))
                    yield *place, name, by, greek["value"], greek["std_error"], *verdict
            for flow in trade.get("cash_flows") or ():
                if flow["present_value"]:
                    yield (
                        *place,
                        "paid" if flow["past"] else "cash_flow",
                        flow["time"],
                        flow["present_value"],
                        "",
                        *verdict,
                    )
                if flow["end_probability"]:
                    yield *place, "end_probability", flow["time"], flow["end_probability"], "", *verdict


def _codes(warnings: list[Document]) -> list[str]:
    return [warning["code"] for warning in warnings if warning["level"] == "warning"]


def _as_csv(reply: Document) -> bytes:
    rows = (
        (text_cell(cell) if isinstance(cell, str) and cell else str(cell) for cell in row)
        for row in _rows(reply)
    )
    return "".join(",".join(row) + "\n" for row in (COLUMNS, *rows)).encode()


def _as_text(reply: Document) -> str:
    rows = [("trade", "", "value", "std error")]
    for scenario, trade, measure, by, value, error, *_ in _rows(reply):
        about = f"under {scenario}" if scenario else by if isinstance(by, str) else f"{by:.4g}"
        names = (trade if measure == "price" else "", f"{measure} {about}".strip())
        rows.append(
            (printable(names[0]), printable(names[1]), f"{value:.6g}", "" if error == "" else f"{error:.2g}")
        )
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [printable(reply["label"]), ""] if reply["label"] else []
    lines += [f"{row[0]:<{first}}  {row[1]:<{second}}{row[2]:>14}{row[3]:>11}" for row in rows]
    run, paths = reply["run"], reply["inputs"]["numerics"]["pricing_paths"]
    ending = f"calibration {reply['status']}; {paths:,} paths, {sum(run['seconds'].values()):.2f} s"
    scripts = [trade["script"] for trade in reply["trades"] if trade.get("script")]
    printed = ["", json.dumps(scripts, indent=2)] if scripts else []
    return "\n".join([*lines, "", printable(ending), *printed])
