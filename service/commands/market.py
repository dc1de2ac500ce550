"""`lsv market`."""

from argparse import Namespace

from schemas.files import read_market
from service.commands.exits import Exit
from service.commands.inputs import asking_at_once, file_options, read_bytes
from service.commands.messages import explained, print_warnings
from service.commands.outputs import print_json


def run(options: Namespace) -> Exit:
    data, asked = read_bytes(options.file), file_options(options)
    with explained(), asking_at_once(data, asked):
        read = read_market(data, asked)
    print_json({"market": read.market})
    print_warnings(read.notices)
    return Exit.OK
