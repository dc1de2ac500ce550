"""The spot, date and rates that title rows state."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import role_of, squash
from lsv.files.cells.dates import has_date
from lsv.files.cells.numbers import is_number
from lsv.files.formats.sheet import Cell, Row, fold, text_of

EXPIRY_LABEL = re.compile(r"\b(?:expir[a-z]*|exp|maturity)\b(?: date| on)?[ .:=,]*", re.IGNORECASE)
_AS_OF = re.compile(r"\bas (?:of|on|at)\b", re.IGNORECASE)
_NAMED_SPOT = re.compile(r"(?!.*\b(?:of|to|over|vs)\b)[\w ]+ spot")
_SAVED_ON = re.compile(r"export|generat|creat|print|download|saved|updated|modified|expir|matur|settle|divid")
_LABELLED = re.compile(
    r"(?P<label>[^\W\d][\w ()%-]{0,30}?) ?[:=] ?(?P<value>[$€£¥]?-?\d(?:[\d.,' ]*\d)? ?%?)(?![\w/:-])"
)


def titled_number(notes: list[Row], role: str) -> Cell | None:
    """The number in "Spot: 100", or beside or under a cell "Spot"."""
    for row in notes:
        filled = [cell for cell in row if cell.text]
        for cell, following in pairwise([*filled, Cell("", 0, 0)]):
            if _names(cell.text, role) and is_number(following.text) and not is_number(filled[0].text):
                return following
            for match in _LABELLED.finditer(cell.text[:300]):
                if not (_names(match["label"], role) and is_number(value := match["value"].strip())):
                    continue
                if following.text[:1].isdigit() and is_number(f"{value},{following.text}"):
                    raise InputError(role, f"a comma may have split {cell} from {following}; set `{role}`")
                return cell._replace(text=value)
    for labels, values in pairwise(notes):
        stacked = values[0].line == labels[0].line + 1 and not any(is_number(c.text) for c in labels)
        if stacked and _names(labels[0].text, role) and is_number(values[0].text):
            return values[0]
    return _cboe_last(notes) if role == "spot" else None


def labelled_dates(notes: list[Row]) -> Iterator[Cell]:
    """The rows that say that they date the quotes."""
    for row in notes:
        text = EXPIRY_LABEL.split(text_of(row))[0]
        if said := _AS_OF.search(text):
            text = text[said.start() :]
        if has_date(text) and (said or role_of(re.split(r"[:=,\d]", text)[0])[0] == "as_of"):
            yield row[0]._replace(text=text)


def titled_date(notes: list[Row]) -> Cell | None:
    """The row that dates the quotes: one that says so, or else the first with a date and no other purpose."""
    dated = [row for row in notes if has_date(text_of(row)) and not _SAVED_ON.search(fold(text_of(row)))]
    if sum(map(holds_numbers, dated)) > 1:  # Those are a table's, and hold expiries.
        dated = [row for row in dated if not holds_numbers(row)]
    return next(chain(labelled_dates(notes), (row[0]._replace(text=text_of(row)) for row in dated)), None)


def holds_numbers(row: Row) -> bool:
    return sum(is_number(cell.text) for cell in row) > 1


def _names(label: str, role: str) -> bool:
    if role == "spot" and re.fullmatch("last(?:price)?", squash(label)):
        return True
    return role_of(label)[0] == role or (role == "spot" and bool(_NAMED_SPOT.fullmatch(fold(label))))


def _cboe_last(notes: list[Row]) -> Cell | None:
    """Cboe's older tables open with "SPX (S&P 500 INDEX),2811.87,-69.53"."""
    first = [cell for cell in notes[0] if cell.text] if notes else []
    if len(first) == 3 and re.fullmatch(r"\^?[A-Z.]+ \(.+\)", first[0].text) and is_number(first[1].text):
        return first[1]
    return None
