"""Lists of times that are written as a rule, and the dates of their payments."""

import re
from datetime import date
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, StrictStr, with_config
from typing_extensions import TypedDict

from lsv.arrays import Floats
from lsv.diagnostics import InputError, shown
from lsv.market.calendars import Calendar, add_months, business_days
from lsv.market.times import DAYS_A_YEAR, DayCounter, parse_moment, tenor_parts, tenor_years
from lsv.validation.fields import MAX_ROWS, Array, Time

TIME_DIGITS = 12  # of years. Rounding makes one time of 3 × (1 / 12) and 0.25
STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)

Roll = Literal["following", "modified_following", "preceding", "modified_preceding", "none"]
Schedule = TypedDict(
    "Schedule",
    {
        "from": Time,
        "until": Time,
        "every": Annotated[StrictStr, Field(description="Such as `1W` or `3M`, or `1B` for business days.")],
        "calendar": NotRequired[Calendar],
        "roll": NotRequired[
            Annotated[
                Roll,
                Field(description="Where a closed day moves. With a calendar, `following` by default."),
            ]
        ],
    },
)
Schedule.__doc__ = "The times from `from` to `until`, both included."
with_config(STRICT)(Schedule)
Times = Array[Time] | Schedule


def expand(given: Any, day_counter: DayCounter, field: str) -> list[float | str]:
    """The times of a list or a schedule. A schedule gives dates if it has any, or needs a calendar."""
    if isinstance(given, list):
        return given
    first, last = (day_counter.years(given[end], f"{field}.{end}") for end in ("from", "until"))
    if last < first:
        raise InputError(f"{field}.until", f"{shown(given['until'])} is before `from`")
    if not (every := re.fullmatch(r"([1-9]\d{0,3}) ?([BDWMY])", given["every"].strip().upper())):
        raise InputError(
            f"{field}.every", f"{shown(given['every'])} is no period; write 1B, 1D, 2W, 3M or 1Y"
        )
    count, unit = int(every[1]), every[2]
    roll = given.get("roll", "following" if "calendar" in given else "none")
    if not (unit == "B" or roll != "none" or any(is_date(given[end]) for end in ("from", "until"))):
        parts = [
            tenor_parts(time) if isinstance(time, str) else None
            for time in (given["from"], given["until"], every[0])
        ]
        if day_counter.pair and all(own and not own[1] and own[0] % 1 == 0 for own in parts):
            return [
                *(f"{count}M" for count in range(*(int(own[0]) for own in parts if own))),
                given["until"],
            ]
        step = tenor_years(every[0], day_counter.day_count) or 0.0
        return [*(first + step * np.arange(np.ceil((last - first) / step - 1e-9))).tolist(), last]

    start, end = (_day(given[name], day_counter, f"{field}.{name}") for name in ("from", "until"))
    calendar = business_days(given.get("calendar"), start, end, f"{field}.calendar")
    if unit == "B":
        days = np.arange(start, end + 1)
        days = days[np.is_busday(days, busdaycal=calendar)][::count]
    else:
        if unit in "MY":
            months = np.arange((end - start).astype(int) // 28 + 1, step=count * (12 if unit == "Y" else 1))
            days = add_months(start, months)
        else:
            days = np.arange(start, end, count * (7 if unit == "W" else 1))
        days = np.append(days[days < end], end)
        if roll != "none":
            days = np.unique(np.busday_offset(days, 0, roll.replace("_", ""), busdaycal=calendar))
    if not 0 < len(days) <= MAX_ROWS:
        raise InputError(field, f"has {len(days):,} dates; it needs from 1 to {MAX_ROWS:,}")
    return np.datetime_as_string(days).tolist()


def lagged(times: Floats, lag: float | str | None, calendar: str | None, day_counter: DayCounter) -> Floats:
    """When the amounts that are decided at `times` are paid."""
    if lag is None:
        found = day_counter.delivery(times)
    elif isinstance(lag, str) and (count := re.fullmatch(r"(\d{1,3}) ?B", lag.strip().upper())):
        days = _today(day_counter, "pay_lag") + _whole_days(times, day_counter)
        own = business_days(calendar, days.min(), days.max() + 2 * int(count[1]), "calendar")
        paid = np.busday_offset(
            days, int(count[1]), "preceding" if int(count[1]) else "following", busdaycal=own
        )
        found = times + (paid - days).astype(int) / DAYS_A_YEAR[day_counter.day_count]
    else:
        years = tenor_years(lag, day_counter.day_count) if isinstance(lag, str) else lag
        if years is None or not 0 <= years <= 100:
            raise InputError(
                "pay_lag", f'{shown(lag)} is no delay; give years, a tenor such as "5D", or "2B"'
            )
        found = times + years
    return np.where(
        np.abs(found) < 1e-9, 0.0, found.round(TIME_DIGITS)
    )  # Today must not round into the past.


def is_date(time: Any) -> bool:
    return isinstance(time, str) and parse_moment(time) is not None


def _day(time: float | str, day_counter: DayCounter, field: str) -> np.datetime64:
    """Whole months from today keep the day of the month, unless they lead to a currency pair's expiry."""
    today, years = _today(day_counter, field), day_counter.years(time, field)
    if isinstance(time, str) and (moment := parse_moment(time)):
        return np.datetime64(date(moment.year, moment.month, moment.day))
    if isinstance(time, str) and not day_counter.pair and re.fullmatch(r"(\d+ ?[MY])+", time.strip().upper()):
        return add_months(today, np.array(round(12 * years)))[()]
    return today + _whole_days(np.array(years), day_counter)


def _today(day_counter: DayCounter, field: str) -> np.datetime64:
    if day_counter.as_of is None:
        raise InputError(
            "market.as_of", f"is required because {field} counts calendar days; give the market's date"
        )
    return day_counter.today


def _whole_days(years: Floats, day_counter: DayCounter) -> Any:
    return np.round(years * DAYS_A_YEAR[day_counter.day_count]).astype("timedelta64[D]")
