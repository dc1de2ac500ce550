"""The `lsv` command."""

import argparse
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="lsv")
    commands = parser.add_subparsers(required=True)
    serve_parser = commands.add_parser("serve", help="run the HTTP service")
    serve_parser.add_argument("--host")
    serve_parser.add_argument("--port", type=int)
    options = parser.parse_args(arguments)

    from service.server import serve

    serve(options.host, options.port)
    return 0
