"""`lsv calibrate`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import orjson

from lsv.exports.csv_tables import errors_csv, leverage_csv, local_correlation_csv
from lsv.results import BasketCalibration, Calibration
from lsv.storage.archive import as_archive
from lsv.storage.records import Document
from schemas import decode_reply, encode_reply, parse_request
from service.commands import outputs
from service.commands.exits import CommandError, Exit
from service.commands.inputs import Input, input_names
from service.commands.messages import explained, print_reply_warnings, print_warnings, shown_on_failure
from service.commands.progress import progress_bar
from service.commands.remote import Server
from service.commands.summary import summarise
from service.report import render_report

Result = Calibration | BasketCalibration
Writer = Callable[[Result, list[Document]], bytes]


def run(options: Namespace) -> Exit:
    writers = _writers(options)
    names = [name for name, _ in writers]
    outputs.check_writable(names, input_names(options))
    with explained():
        result, scenarios = _calibrate(options)
    # Files come first: a closed pipe on standard output must not lose them.
    for name, writer in sorted(writers, key=lambda entry: entry[0] == outputs.STANDARD_OUTPUT):
        outputs.write(name, writer(result, scenarios))
    if not options.quiet:
        print(
            summarise(result), file=sys.stderr if outputs.STANDARD_OUTPUT in names else sys.stdout, flush=True
        )
    print_warnings(result.warnings)
    print_reply_warnings({"scenarios": scenarios})
    if not (names or options.quiet):
        print("Nothing was saved; add -o result.json or --report report.html.", file=sys.stderr)
    elif scenarios and all(writer is not encode_reply for _, writer in writers):
        print("The scenarios were not saved; add -o result.json.", file=sys.stderr)
    return Exit.INACCURATE if result.status == "inaccurate" else Exit.OK


def _calibrate(options: Namespace) -> tuple[Result, list[Document]]:
    """The base, and its scenarios as JSON."""
    server = Server(options.url) if options.url is not None else None
    document, notices = Input(options).request()
    if options.local_correlation is not None and not document.get("index_surface"):
        raise CommandError(
            Exit.BAD_INPUT,
            "only a basket with an index_surface has a local correlation; leave out --local-correlation",
        )
    if document.keys() & {"trades", "greeks"}:
        raise CommandError(
            Exit.BAD_INPUT, "the request has trades or greeks; run `lsv price`, or leave them out"
        )
    with shown_on_failure(notices), progress_bar(not options.quiet) as progress:
        if server:
            result = decode_reply(reply := server.run(document, progress))
        else:
            answer = parse_request(document).answer(progress)
            result, reply = answer.result, answer.encode() if answer.scenarios else b""
    scenarios = orjson.loads(reply)["scenarios"] if document.get("scenarios") else []
    inputs = result.inputs and replace(result.inputs, notices=(*notices, *result.inputs.notices))
    return replace(result, warnings=(*notices, *result.warnings), inputs=inputs), scenarios


def _writers(options: Namespace) -> list[tuple[str, Writer]]:
    formats: dict[str, Writer] = {
        "json": encode_reply,
        "csv": _as_text(leverage_csv),
        "lsv": lambda result, _: as_archive(result),
    }
    name, chosen = outputs.main_output(options, list(formats))
    writers = [] if name is None else [(name, formats[chosen])]
    others = (
        (options.errors, errors_csv),
        (options.local_correlation, local_correlation_csv),
        (options.report, lambda result: render_report(encode_reply(result))),
    )
    return writers + [(name, _as_text(render)) for name, render in others if name is not None]


def _as_text(render: Callable[[Any], str]) -> Writer:
    return lambda result, scenarios: render(result).encode()
