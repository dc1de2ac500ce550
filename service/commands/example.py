"""`lsv example`."""

from argparse import Namespace

from schemas.examples import EXAMPLES, load_example
from service.commands.exits import Exit
from service.commands.messages import explained
from service.commands.outputs import print_json


def run(options: Namespace) -> Exit:
    if options.list:
        width = max(map(len, EXAMPLES))
        print(*(f"{name:<{width}}  {description}" for name, description in EXAMPLES.items()), sep="\n")
        return Exit.OK
    with explained():
        print_json(load_example(options.name or next(iter(EXAMPLES))))
    return Exit.OK
