"""`lsv serve`."""

from argparse import Namespace

from service.commands.exits import Exit
from service.server import serve


def run(options: Namespace) -> Exit:
    serve(options.host, options.port)
    return Exit.OK
