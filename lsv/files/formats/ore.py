"""The equity options in a market data file of ORE, the Open Source Risk Engine, as a table."""

import re

from lsv.diagnostics import InputError, Notice
from lsv.files.formats.sheet import Cell, Sheet

_LINE = re.compile(r"\s*(\d{4}-?\d\d-?\d\d)[\s,;]+([A-Z_]+/[A-Z_]+/[^\s,;]+)[\s,;]+([^\s,;]+)\s*")
_HEADER = ("as of", "symbol", "spot", "expiry", "strike", "type", "price", "implied vol")


def read_ore(text: str, notices: list[Notice]) -> Sheet | None:
    """None unless the text is ORE's: lines of a date, a key such as EQUITY/PRICE/XYZ/EUR, and a value."""
    sample = [line for line in text[:20_000].splitlines() if line.strip() and not line.startswith("#")]
    if 2 * sum(bool(_LINE.fullmatch(line[:200])) for line in sample) <= len(sample):
        return None
    matches = ((number, _LINE.fullmatch(line[:200])) for number, line in enumerate(text.splitlines(), 1))
    entries = [(number, match[1], match[2].split("/"), match[3]) for number, match in matches if match]
    spots = {(day, key[2]): value for _, day, key, value in entries if key[:2] == ["EQUITY", "PRICE"]}
    rows = []
    for line, day, key, value in entries:
        if key[0] == "EQUITY_OPTION" and key[1] in ("PRICE", "RATE_LNVOL") and len(key) in (6, 7):
            quotes = (value, "") if key[1] == "PRICE" else ("", value)
            texts = (day, key[2], spots.get((day, key[2]), ""), key[4], key[5], [*key, "C"][6], *quotes)
            rows.append([Cell(text, line, column, typed=True) for column, text in enumerate(texts, 1)])
    if not rows:
        raise InputError(
            "file",
            "this is market data for ORE, of which only EQUITY_OPTION prices and vols by strike are read, "
            "and it has none; save the quotes as a table",
        )
    lines = sum(bool(line.strip()) and not line.startswith("#") for line in text.splitlines())
    if others := lines - len(rows) - len(spots):
        message = f"Of this ORE file, only equity options and spots were read, and not {others} other lines."
        notices.append(Notice("file_lines_skipped", f"{message} Its curves are among those.", "warning"))
    return Sheet([[Cell(name, 1, column) for column, name in enumerate(_HEADER, 1)], *rows])
