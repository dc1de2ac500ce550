"""Writing results, to files that are checked before the work starts."""

import json
import os
import re
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from service.commands.exits import CommandError, Exit

STANDARD_OUTPUT = "-"
_INNERMOST = re.compile(r"[\[{]\n[^\[\]{}]*\n *[\]}]")


def main_output(options: Namespace, formats: list[str]) -> tuple[str | None, str]:
    """The name that --output or --format asks for, if any, and its format: by default the first."""
    if options.output is None and not options.format:
        return None, formats[0]
    name = STANDARD_OUTPUT if options.output is None else options.output
    suffix = options.format or Path(name).suffix.lower().removeprefix(".")
    if suffix in {"xlsx", "xls", "html", "lsv"} - {*formats}:
        remedy = "; for HTML use --report" if "report" in options else ""
        raise CommandError(Exit.BAD_INPUT, f"--output writes .{' or .'.join(formats)}, not {name}{remedy}")
    return name, suffix if suffix in formats else formats[0]


def check_writable(names: list[str], inputs: list[str]) -> None:
    """Refuses what could not be written, or would overwrite an input or another output."""
    taken = {os.path.realpath(name) for name in inputs if name != STANDARD_OUTPUT}
    for name in names:
        target = name if name == STANDARD_OUTPUT else os.path.realpath(name)
        if target in taken:
            raise CommandError(
                Exit.BAD_INPUT, f"{name} is also an input or another output; choose another name"
            )
        taken.add(target)
        try:
            if name != STANDARD_OUTPUT:
                _probe(name)
        except OSError as error:
            raise CommandError(Exit.BAD_INPUT, f"cannot write {name}: {error.strerror}") from None


def write(name: str, content: bytes | Iterable[bytes]) -> None:
    """A file is replaced whole or not at all, so that a pricer never reads half a result."""
    pieces = [content] if isinstance(content, bytes) else content
    if name == STANDARD_OUTPUT:
        sys.stdout.buffer.writelines(pieces)
        return
    try:
        if _is_device(Path(name)):
            with Path(name).open("wb") as device:
                device.writelines(pieces)
            return
        path = Path(os.path.realpath(name))
        with tempfile.TemporaryDirectory(prefix=".lsv-", dir=path.parent) as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as file:
                file.writelines(pieces)
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise CommandError(Exit.FAILURE, f"cannot write {name}: {error.strerror}") from None


def print_json(document: Any) -> None:
    """Indented for editing, with each quote or row of numbers on one line."""
    text = json.dumps(document, indent=2)
    print(_INNERMOST.sub(lambda block: re.sub(r"\n *", "", block[0].replace(",\n", ", \n")), text))


def _probe(name: str) -> None:
    path = Path(name)
    if _is_device(path):
        return
    if path.exists() or name.endswith(os.sep):
        os.close(os.open(name, os.O_WRONLY))
    tempfile.TemporaryFile(dir=Path(os.path.realpath(name)).parent).close()


def _is_device(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo() or str(path).startswith(("/dev/std", "/dev/fd/"))
