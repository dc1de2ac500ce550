"""The command line's grammar and help."""

import re
import sys
from argparse import Action, ArgumentParser, RawDescriptionHelpFormatter
from typing import Any, NoReturn

from service.commands.exits import Exit

_OVERVIEW = """\
start with:
  lsv example > request.json
  lsv calibrate request.json -o result.json --report report.html"""
_CALIBRATE = """\
examples:
  lsv calibrate vols.csv --spot 100 --model heston --fit -o result.json
  lsv calibrate request.json -o result.json --report report.html
  lsv calibrate vols.csv --spot 2772.7 --rate 1% -o leverage.csv \\
      --model heston --v0 0.05 --kappa 1.5 --theta 0.06 --xi 0.6 --rho -0.7
"""
_PRICE = """\
examples:
  lsv price request.json --trades trades.json --greeks delta,gamma,vega -o prices.csv
  lsv price vols.csv --spot 2772.7 --model local_vol --trades trades.json
"""
_SIMULATE = """\
example:
  lsv simulate request.json --times 3M,6M,1Y --paths 1e6 -o paths.npy
"""
_REQUEST_OR_RESULT = "a JSON request, a CSV or xlsx market file, or a result as .json or .lsv"
_STATUSES = """
exit status:
  0  converged, or unchecked                2  bad input
  1  any other failure                      3  inaccurate; the outputs are still written"""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings)
        # argparse would take -0.5% and -1e-3 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(Exit.BAD_INPUT, f"lsv: {message}\nSee `{self.prog} --help`.\n")


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import PackageNotFoundError, version

        try:
            found = version("lsv")  # much quicker than importing lsv
        except PackageNotFoundError:
            from lsv.version import VERSION as found
        sys.stdout.write(f"lsv {found}\n")
        parser.exit()


def build_parser(chosen: str | None) -> ArgumentParser:
    """Only the `chosen` command gets its generated flags: importing the models takes a second."""
    parser = _Parser(
        prog="lsv",
        description="Calibrates local-stochastic volatility models, and prices on them.",
        epilog=_OVERVIEW,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, **settings: Any) -> ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", **settings
        )

    calibrate = command(
        "calibrate",
        "calibrate to a JSON request or a market file",
        usage="%(prog)s FILE [options]",
        epilog=_CALIBRATE + _STATUSES,
    )
    _add_calibrate(calibrate)

    usage = "%(prog)s FILE [--trades FILE] [options]"
    _add_price(command("price", "price trades, with their Greeks", usage=usage, epilog=_PRICE + _STATUSES))
    usage = "%(prog)s FILE --times TIMES --paths N -o FILE [options]"
    _add_simulate(
        command("simulate", "write a calibrated model's paths", usage=usage, epilog=_SIMULATE + _STATUSES)
    )

    market = command(
        "market", "print the market that a CSV or xlsx file holds, as JSON", usage="%(prog)s FILE [options]"
    )
    market.add_argument("file", metavar="FILE", help="a CSV or xlsx file; - for standard input")

    example = command("example", "print a request to start from")
    example.add_argument("name", metavar="NAME", nargs="?", help="by default, the first of the list")
    example.add_argument("--list", action="store_true", help="list the examples")

    serve = command("serve", "run the HTTP service", epilog="Other settings come from LSV_* variables.")
    serve.add_argument("--host", help="address to listen on; by default LSV_HOST, or 127.0.0.1")
    serve.add_argument("--port", type=int, help="by default LSV_PORT, or 8000")

    doctor = command("doctor", "check the installation: versions, compiler, GPU and timings")
    doctor.add_argument("--require-cuda", action="store_true", help="fail unless CUDA works")
    doctor.add_argument(
        "--benchmark",
        action="store_true",
        help="time calibrations, prices and Greeks on CUDA and the CPU, and compare them",
    )
    doctor.add_argument("--quick", action="store_true", help="run the benchmark on few particles and paths")
    doctor.add_argument(
        "-o", "--output", metavar="FILE", help="the benchmark's report, as JSON; - for standard output"
    )

    if chosen in ("calibrate", "price", "simulate", "market"):
        from service.commands.flags import add_flags

        add_flags(commands.choices[chosen], chosen)
    return parser


def _add_input(parser: ArgumentParser, kinds: str, remote: bool = True) -> None:
    parser.add_argument("file", metavar="FILE", help=f"{kinds}; - for standard input")
    if remote:
        parser.add_argument(
            "--url", "--server", help="run on this server, with the key in LSV_API_KEY if it needs one"
        )
    parser.add_argument("--label", metavar="TEXT", help="a name that the job, result and report repeat")
    parser.add_argument(
        "--settings",
        metavar="FILE",
        help="JSON with model, short_rate, foreign_rate, numerics or market members, laid over FILE",
    )
    parser.add_argument(
        "--set",
        metavar="PATH=VALUE",
        action="append",
        default=[],
        help="set any field of the request, as short_rate.rho_factors=[0.2]; may be repeated",
    )


def _add_output(
    parser: ArgumentParser, content: str, formats: tuple[str, ...], required: bool = False
) -> Any:
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", metavar="FILE", required=required, help=f"{content}; - for standard output"
    )
    output.add_argument("--format", choices=formats, help="format of --output, if its name does not say")
    output.add_argument("-q", "--quiet", action="store_true", help="print only errors, warnings and notes")
    return output


def _add_calibrate(parser: ArgumentParser) -> None:
    _add_input(parser, "a JSON request, or a CSV or xlsx market file")
    output = _add_output(
        parser, "the result as .json or .lsv, or the leverage as .csv", ("json", "csv", "lsv")
    )
    output.add_argument("--errors", metavar="FILE", help="each quote's repricing error, as CSV")
    output.add_argument("--local-correlation", metavar="FILE", help="a basket's local correlation, as CSV")
    output.add_argument("--report", metavar="FILE", help="a self-contained HTML report")


def _add_price(parser: ArgumentParser) -> None:
    _add_input(parser, _REQUEST_OR_RESULT)
    parser.add_argument("--trades", metavar="FILE", help="a JSON list of trades, in place of the request's")
    parser.add_argument("--history", metavar="FILE", help="a JSON list of past fixings, for running trades")
    parser.add_argument("--cash-flows", action="store_true", help="add the expected payments by date")
    parser.add_argument("--scripts", action="store_true", help="print each trade as a script to start from")
    parser.add_argument(
        "--greeks",
        metavar="NAMES",
        action="append",
        help="any of delta, gamma, theta, vega, vega_by_expiry, vega_by_quote, vega_by_pillar, rho, "
        "rho_by_tenor, yield_by_tenor, model and, for a basket, delta_by_asset, gamma_by_asset, cross_gamma, "
        "correlation; parted by commas",
    )
    parser.add_argument(
        "--greeks-of",
        choices=("trades", "total"),
        help="total gives only the whole book's, and is the faster",
    )
    parser.add_argument("--greeks-by", choices=("auto", "bump"), help="bump takes no adjoints")
    parser.add_argument(
        "--sticky",
        choices=("strike", "moneyness"),
        help="what the quotes keep as the spot moves; by default strike",
    )
    _add_output(parser, "the reply as .json, or a line for each price and Greek as .csv", ("json", "csv"))
    parser.add_argument("--report", metavar="FILE", help="a self-contained HTML report")


def _add_simulate(parser: ArgumentParser) -> None:
    _add_input(parser, _REQUEST_OR_RESULT, remote=False)
    parser.add_argument(
        "--times", action="append", required=True, help="years, tenors or dates, rising and parted by commas"
    )
    _add_output(parser, "the paths as .npy or .csv", ("npy", "csv"), required=True)
