"""`lsv price`."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict

import orjson

from lsv.diagnostics import InputError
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
from service.price_rows import price_rows, prices_csv
from service.report import render_report

BOOK_FIELDS = ("history", "greeks", "greeks_of", "greeks_by", "sticky", "scenarios", "cash_flows", "scripts")


def run(options: Namespace) -> Exit:
    name, chosen = outputs.main_output(options, ["json", "csv"])
    outputs.check_writable([own for own in (name, options.report) if own is not None], input_names(options))
    with explained():
        reply = _price(options)
    if name is not None:
        outputs.write(name, prices_csv(reply) if chosen == "csv" else orjson.dumps(reply))
    if options.report is not None:
        outputs.write(options.report, render_report(orjson.dumps(reply)).encode())
    if not options.quiet:
        is_taken = outputs.STANDARD_OUTPUT in (name, options.report)
        print(_as_text(reply), file=sys.stderr if is_taken else sys.stdout, flush=True)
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
        name: own
        for name in ("sticky", "greeks_of", "greeks_by", "cash_flows", "scripts")
        if (own := getattr(options, name))
    }


def _as_text(reply: Document) -> str:
    rows = [("trade", "", "value", "std error")]
    for row in price_rows(reply, with_total=len(reply["trades"]) > 1):
        labels = row.asset * (row.asset != row.by), row.by, row.strike, row.pillar
        parts = (
            own if isinstance(own, str) else f"{own:.{digits}g}"
            for own, digits in zip(labels, (0, 4, 6, 0), strict=True)
        )
        about = f"under {row.scenario}" if row.scenario else " ".join(filter(None, parts))
        names = (row.trade if row.measure == "price" else "", f"{row.measure} {about}".strip())
        error = "" if row.std_error == "" else f"{row.std_error:.2g}"
        rows.append((printable(names[0]), printable(names[1]), f"{row.value:.6g}", error))
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [printable(reply["label"]), ""] if reply["label"] else []
    lines += [f"{row[0]:<{first}}  {row[1]:<{second}}{row[2]:>14}{row[3]:>11}" for row in rows]
    run, paths = reply["run"], reply["inputs"]["numerics"]["pricing_paths"]
    ending = f"calibration {reply['status']}; {paths:,} paths, {sum(run['seconds'].values()):.2f} s"
    scripts = [trade["script"] for trade in reply["trades"] if trade.get("script")]
    printed = ["", json.dumps(scripts, indent=2)] if scripts else []
    return "\n".join([*lines, "", printable(ending), *printed])
