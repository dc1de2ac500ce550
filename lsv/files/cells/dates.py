"""Dates and tenors as people and spreadsheets write them."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache

from lsv.diagnostics import InputError
from lsv.files.formats.sheet import Cell, fold
from lsv.market.times import tenor_years

# The months in the languages of western Europe, Polish and Russian, without accents.
_MONTHS = (
    "january janvier januar janner januari enero gennaio janeiro stycznia января",
    "february fevrier februar februari febrero febbraio fevereiro lutego февраля",
    "march mars marz maerz mrz maart mrt marts marzo marco marca марта",
    "april avril abril aprile kwietnia апреля",
    "may mai mei maj mayo maggio maio maja мая",
    "june juin juni junio giugno junho czerwca июня",
    "july juillet juli julio luglio julho lipca июля",
    "august aout augustus augusti agosto sierpnia августа",
    "september septembre septiembre settembre setembro wrzesnia сентября",
    "october octobre oktober octubre ottobre outubro pazdziernika октября",
    "november novembre noviembre novembro listopada ноября",
    "december decembre dezember desember diciembre dicembre dezembro grudnia декабря",
)
_WORD, _YEAR = r"(?<![^\W\d_])(?P<name>[^\W\d_]{3,12})\.?", r"(?P<year>\d{4}|\d\d)(?![\d:])"
_UNAMBIGUOUS = [
    re.compile(pattern)
    for pattern in (
        r"(?<!\d)(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)(?!\d)",
        rf"(?<!\d)(?P<year>\d{{4}})[-/ ]{_WORD}[-/ ](?P<day>\d\d?)(?![\d:])",
        rf"(?<![\d:])(?P<day>\d\d?)(?:st|nd|rd|th|er)?[-/. ]*(?:de )?{_WORD}[-/, ']*(?:de )?{_YEAR}",
        rf"{_WORD}[-/ ]?(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ']+{_YEAR}",
    )
]
_DAY_AND_MONTH = re.compile(rf"(?<![\d.])(\d\d?)([-/.])(\d\d?)\2{_YEAR}")
_MONTH_ONLY = [
    re.compile(pattern)
    for pattern in (
        rf"{_WORD}[-/ ']*{_YEAR}",
        r"(?P<year>(?:19|20)\d\d|[1-7]\d(?=\d\d$))[-/]?(?P<month>\d\d)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"[ t](\d\d?):(\d\d)(?::(\d\d))?(?:\.\d+)? ?([ap]m\b)? ?([a-z]{1,4}\b)? ?(?:([+-]\d\d?):?(\d\d)?)?(?:$|,)"
)
# Hours from UTC. A name that is absent, such as ET or IST, has no one offset, and is taken as local time.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2, "bst": 1, "hkt": 8, "jst": 9}
_ORDINALS = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_TENOR_UNITS = {
    "D": "d|days?|j|jours?|tage?",
    "W": "w|wks?|weeks?|semaines?|wochen?",
    "M": "m|mos?|mths?|months?|mois|monate?",
    "Y": "y|yrs?|years?|ans?|jahre?",
}
_ANY_UNIT = "|".join(f"(?P<{unit}>{words})" for unit, words in _TENOR_UNITS.items())
_TENOR = re.compile(rf"(\d{{1,5}}(?:[.,]\d{{1,9}})?)[ -]?(?:{_ANY_UNIT})\.?", re.ASCII)
_NAMED_TENORS = {"overnight": "1D", "sw": "1W", "s/w": "1W"}


def as_tenor(text: str) -> str | None:
    """The tenor as a request spells it: "2W" for "2 weeks". None if the text is no tenor."""
    if match := _TENOR.fullmatch(text.lower()):
        return f"{match[1].replace(',', '.')}{match.lastgroup}"
    tenor = _NAMED_TENORS.get(text.lower(), text.upper().replace(" ", ""))
    return None if tenor_years(tenor) is None else tenor


def has_date(text: str) -> bool:
    return bool(date_readings(text))


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, date]:
    """The date within the text under each order of day and month that fits it."""
    text = fold(text[:200])
    for pattern in _UNAMBIGUOUS:
        for match in pattern.finditer(text):
            parts = match.groupdict()
            month = int(parts["month"]) if "month" in parts else month_number(parts["name"])
            if found := _date(parts["year"], month, int(parts["day"])):
                return {"day_first": found, "month_first": found}
    if not (numeric := _DAY_AND_MONTH.search(text)):
        return {}
    first, second = int(numeric[1]), int(numeric[3])
    candidates = {
        "day_first": _date(numeric["year"], second, first),
        "month_first": _date(numeric["year"], first, second),
    }
    return {order: found for order, found in candidates.items() if found}


def as_month(text: str) -> date | None:
    """The first day of the month that "June-2026", "JUN26", "2026-06", "202606" or "2606" names."""
    for pattern in _MONTH_ONLY:
        if match := pattern.fullmatch(fold(text)):
            parts = match.groupdict()
            return _date(parts["year"], int(parts.get("month") or month_number(parts["name"])), 1)
    return None


def day_in_month(month: date, rule: str) -> date:
    """The day that a rule such as "third_friday" or "15" picks."""
    days = [month.replace(day=day + 1) for day in range(calendar.monthrange(month.year, month.month)[1])]
    ordinal, _, weekday = re.sub("[ -]", "_", rule.lower()).partition("_")
    if re.fullmatch("0?[1-9]|[12][0-9]|3[01]", rule):
        return days[min(int(rule), len(days)) - 1]
    if ordinal in _ORDINALS and weekday in _WEEKDAYS:
        return [day for day in days if _WEEKDAYS[day.weekday()] == weekday][_ORDINALS[ordinal]]
    raise InputError(
        "expiry_day", f"{rule!r} is no day of a month; set `expiry_day` to third_friday, last_thursday or 15"
    )


def date_from_number(value: float) -> date | None:
    """A spreadsheet's serial day, 20261218, or a Unix time in seconds down to nanoseconds."""
    if 25_000 <= value <= 80_000:
        moment = datetime(1899, 12, 30) + timedelta(seconds=round(86_400 * value))
        return moment.date() if moment.time() == time() else moment
    if 19_700_101 <= value <= 21_991_231 and value.is_integer():
        return _date(str(int(value) // 10_000), int(value) // 100 % 100, int(value) % 100)
    for seconds in (value, value / 1e3, value / 1e6, value / 1e9):
        if 5e8 <= seconds <= 5e9:
            moment = datetime.fromtimestamp(int(seconds), UTC)
            return moment if seconds % 86_400 else moment.date()
    return None


def shown_order(texts: Iterable[str]) -> str | None:
    """The one order of day and month that fits all the dates among the texts."""
    orders = {"day_first", "month_first"}
    for text in texts:
        orders &= set(date_readings(text) or orders)
    return orders.pop() if len(orders) == 1 else None


def read_date(cell: Cell, order: str | None) -> date:
    """The cell's date, as a datetime if it has a time of day other than midnight."""
    found = date_readings(cell.text)
    if not found:
        raise InputError("file", f"{cell} is not a date; write it as 2026-12-18")
    if order is None and len(set(found.values())) > 1 and not re.search(r"\d\.\d+\.\d", cell.text):
        raise InputError(
            "date_order",
            f"{cell} could be {found['day_first']:%d %B} or {found['month_first']:%d %B}; "
            "set `date_order` to day_first or month_first",
        )
    fitting = next(iter(found))  # With dots the day comes first, unless something says otherwise.
    if order and order not in found:
        raise InputError("date_order", f"{cell} is no date in that order; set `date_order` to {fitting}")
    day = found[order or fitting]
    if not (clock := _CLOCK.search(cell.text.lower())):
        return day
    hour, minute, second, half, zone, hours, minutes = clock.groups()
    hour = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = int(hours) + int(hours[0] + (minutes or "0")) / 60 if hours else _ZONES.get(zone)
    try:
        tzinfo = None if offset is None else timezone(timedelta(hours=offset))
        moment = datetime.combine(day, time(hour, int(minute), int(second or 0)), tzinfo)
    except ValueError:
        raise InputError("file", f"{cell} has an impossible time of day; correct it") from None
    return day if moment.time() == time() else moment


def instant(moment: date) -> datetime:
    """For putting moments in order, whether or not they have a time or a zone."""
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def day_of(moment: date) -> date:
    return moment.date() if isinstance(moment, datetime) else moment


def month_number(word: str) -> int:
    """The month that the word names or abbreviates, or 0."""
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _date(year: str, month: int, day: int) -> date | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 80 else 1900
    with suppress(ValueError):
        return date(number, month, day) if 1900 <= number < 2200 else None
    return None
