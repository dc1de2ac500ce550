"""Times as years, tenors or ISO dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.diagnostics import InputError, shown, suggestion
from lsv.market.checks import as_numbers
from lsv.market.pairs import Pair

DayCount = Literal["ACT/365F", "ACT/360", "ACT/365.25"]

DAYS_A_YEAR: dict[DayCount, float] = {"ACT/365F": 365.0, "ACT/360": 360.0, "ACT/365.25": 365.25}
MAX_YEARS = 100.0
SHORTEST = 1e-7  # About three seconds.

_TENOR_PART = r"(\d{1,5}(?:\.\d{1,9})?) ?([DWMY])"
_ISO_DATE = r"\d{4}-\d\d-\d\d"


def tenor_parts(text: str) -> tuple[float, float] | None:
    """The months and the days of `ON`, `3D`, `1W`, `18M` or `1Y6M`; None if it is no tenor."""
    text = text.strip().upper()
    text = "1D" if text in ("ON", "O/N") else text
    if not re.fullmatch(f"(?:{_TENOR_PART}){{1,4}}", text):
        return None
    totals = dict.fromkeys("DWMY", 0.0)
    for count, unit in re.findall(_TENOR_PART, text):
        totals[unit] += float(count)
    return totals["M"] + 12 * totals["Y"], totals["D"] + 7 * totals["W"]


def tenor_years(text: str, day_count: DayCount = "ACT/365F") -> float | None:
    """A month is a twelfth. None if it is no tenor."""
    parts = tenor_parts(text)
    return None if parts is None else parts[0] / 12 + parts[1] / DAYS_A_YEAR[day_count]


def parse_moment(text: str) -> date | datetime | None:
    """An ISO date or date-time; None if it is neither."""
    text = text.strip().upper()
    try:
        if re.fullmatch(_ISO_DATE, text):
            return date.fromisoformat(text)
        return datetime.fromisoformat(text) if re.match(_ISO_DATE + "[T ]", text) else None
    except ValueError:
        return None


def as_text(moment: Any) -> Any:
    """A date or date-time in ISO form, and anything else as it is. Midnight is pandas' way to hold a date."""
    if isinstance(moment, np.datetime64):
        return str(moment.astype("datetime64[s]")).removesuffix("T00:00:00")
    return moment.isoformat().removesuffix("T00:00:00") if isinstance(moment, date) else moment


@dataclass(frozen=True)
class Wing:
    """The call and the put of one delta (0.25 for 25-delta). The risk reversal is call vol minus put vol."""

    delta: float
    risk_reversal: float
    butterfly: float


@dataclass(frozen=True)
class Expiry:
    """How an expiry of `time` years was quoted: its tenor or date, and in FX its conventions and pillars.

    In a market with a `pair`, it also has the ISO dates of the expiry and the delivery.
    """

    time: float
    name: str | None = None
    delta: Literal["spot", "forward"] | None = None
    premium_adjusted: bool | None = None
    date: str | None = None
    delivery: str | None = None
    atm: Literal["delta_neutral", "forward"] | None = None
    strangle: Literal["smile", "market"] | None = None
    atm_vol: float | None = None
    wings: tuple[Wing, ...] = ()


@dataclass(frozen=True)
class DayCounter:
    """Turns a request's times into years from `as_of`.

    With a `pair`, a tenor leads to the expiry of that tenor's option, or `to_delivery` to its delivery.
    """

    as_of: date | datetime | None = None
    day_count: DayCount = "ACT/365F"
    pair: Pair | None = None
    to_delivery: bool = False

    @classmethod
    def of(cls, as_of: date | str | None, day_count: str, pair: Pair | str | None = None) -> "DayCounter":
        as_of = as_text(as_of)
        moment = parse_moment(as_of) if isinstance(as_of, str) else None
        if moment is None and as_of is not None:
            raise InputError(
                "market.as_of",
                f'{shown(as_of)} is not an ISO date; write "2026-03-20" or "2026-03-20T16:00:00Z"',
            )
        if day_count not in DAYS_A_YEAR:
            choices = suggestion(None, list(DAYS_A_YEAR))
            raise InputError("market.day_count", f"{shown(day_count)} is not known; {choices}")
        if pair is not None and moment is None:
            raise InputError("market.as_of", "is required with a `pair`; give the market's date")
        return cls(moment, day_count, Pair.of(pair))

    @property
    def today(self) -> np.datetime64:
        assert self.as_of
        return np.datetime64(date(self.as_of.year, self.as_of.month, self.as_of.day))

    def delivery(self, t: ArrayLike) -> Floats:
        """When a spot that is traded at `t` is paid for: at once without a pair. Linear within a day."""
        t, a_year = np.asarray(t, dtype=float), DAYS_A_YEAR[self.day_count]
        if not (self.pair and t.size):
            return t
        days = np.nan_to_num(t * a_year)
        whole = np.floor(days + 1e-6)
        starts = self.today + whole.astype("m8[D]")
        first, last = (self.pair.delivery(np.array([starts, starts + 1])) - self.today).astype(float)
        return (first + (days - whole) * (last - first)) / a_year + 0 * t

    def dated(self, expiry: Expiry) -> Expiry:
        if not self.pair:
            return expiry
        day = self.today + round(expiry.time * DAYS_A_YEAR[self.day_count])
        if moment := parse_moment(expiry.name or ""):
            day = np.datetime64(moment.isoformat()[:10])
        return replace(expiry, date=str(day), delivery=str(self.pair.delivery(day)))

    def years(self, time: float | str, field: str) -> float:
        """Negative for the past. `field` names the time in errors."""
        years = self._read(time, field) if isinstance(time, str) else time
        if abs(years) > MAX_YEARS:
            raise InputError(
                field,
                f"{shown(time)} is more than {MAX_YEARS:g} years away; numbers are years, so write days "
                'as a tenor such as "30D" and dates as text such as "2026-03-20"',
            )
        if 0 < years < SHORTEST:
            raise InputError(field, f"{shown(time)} is only an instant away; give a later time, or 0")
        return years

    def all_years(self, times: Sequence[float | str], field: str) -> Floats:
        """`field` holds `{}` where an error should give the index."""
        known: dict[float | str, float] = {}
        for index, time in enumerate(times):
            if time not in known:
                known[time] = self.years(time, field.format(index))
        return np.array([known[time] for time in times])

    def array_years(self, times: Any, field: str) -> Floats:
        """Of any shape. They may also be the dates and durations of Python, NumPy or pandas."""
        array = np.asarray(times, dtype=object if isinstance(times, list | tuple) else None)
        if array.dtype.kind in "iuf":
            return array.astype(float)
        entries = [self._plain(time) for time in array.flat]
        for index, time in enumerate(entries):
            if not isinstance(time, str) and as_numbers(field.format(index), time).ndim:
                raise InputError(field.format(index), "is a sequence; give rows of one length")
        # Numbers are left for the caller to judge.
        years = self.all_years([time if isinstance(time, str) else 0.0 for time in entries], field)
        numbers = np.array([0.0 if isinstance(time, str) else time for time in entries], dtype=float)
        return (years + numbers).reshape(array.shape)

    def named(self, times: Any) -> tuple[Expiry, ...]:
        """Those of some valid times that are tenors or dates, rising. The first spelling of each is kept."""
        array = np.asarray(times, dtype=object if isinstance(times, list | tuple) else None)
        names: dict[float, str] = {}
        for time in () if array.dtype.kind in "iuf" else map(self._plain, dict.fromkeys(array.flat)):
            if isinstance(time, str):
                names.setdefault(self._read(time, ""), time.strip())
        return tuple(self.dated(Expiry(*own)) for own in sorted(names.items()))

    def _plain(self, time: Any) -> Any:
        if isinstance(time, timedelta | np.timedelta64):
            return time / np.timedelta64(1, "D") / DAYS_A_YEAR[self.day_count]
        if isinstance(time, str):
            with suppress(ValueError):
                return float(time)
        return as_text(time)

    def future_years(self, times: Sequence[float | str], field: str) -> Floats:
        """As `all_years`, but refuses what is not in the future."""
        years = self.all_years(times, field)
        for index in np.flatnonzero(years <= 0)[:1]:
            raise InputError(
                field.format(index), f"{shown(times[index])} is not in the future; remove it or check `as_of`"
            )
        return years

    def _read(self, text: str, field: str) -> float:
        if (years := tenor_years(text, self.day_count)) is not None:
            is_dated = self.pair and years <= MAX_YEARS
            return self._pair_days(text, field) / DAYS_A_YEAR[self.day_count] if is_dated else years
        if (moment := parse_moment(text)) is None:
            raise InputError(
                field,
                f"{shown(text)} is not a time; give years as a number without quotation marks, "
                'a tenor such as "18M", or an ISO date such as "2026-03-20" or "2026-03-20T16:00:00Z"',
            )
        if self.as_of is None:
            raise InputError(
                "market.as_of",
                f"is required because {field} is the date {shown(text)}; give the market's date",
            )
        return _elapsed(self.as_of, moment) / timedelta(days=DAYS_A_YEAR[self.day_count])

    def _pair_days(self, tenor: str, field: str) -> int:
        pair, today, (months, days) = self.pair, self.today, tenor_parts(tenor) or (0, 0)
        assert pair
        if months % 1 or days % 1 or (months and days):
            message = "has no date in a currency pair's calendar; give whole days or weeks, or whole months"
            raise InputError(field, f"{shown(tenor)} {message}")
        if months:
            delivery = pair.delivery_after_months(today, int(months))
            day = delivery if self.to_delivery else pair.expiry_for(delivery)
        else:
            expiry = pair.expiry_after_days(today, int(days))
            day = pair.delivery(expiry) if self.to_delivery else expiry
        return int((day - today).astype(int))


def _elapsed(start: date | datetime, end: date | datetime) -> timedelta:
    """Whole days up to a date; up to a date-time, from the start of the day if `start` has no time."""
    if not isinstance(end, datetime):
        return timedelta(days=end.toordinal() - start.toordinal())
    if not isinstance(start, datetime):
        start = datetime(start.year, start.month, start.day)
    if start.tzinfo is None or end.tzinfo is None:
        return end.replace(tzinfo=None) - start.replace(tzinfo=None)
    return end - start
