import pytest
import QuantLib as ql

from lsv.diagnostics import InputError
from lsv.market.times import DayCounter, parse_moment


@pytest.mark.parametrize(
    ("time", "years"),
    [
        (0.5, 0.5),
        ("ON", 1 / 365),
        ("10d", 10 / 365),
        ("1W", 7 / 365),
        ("1M", 1 / 12),
        (" 18m ", 1.5),
        ("1.5Y", 1.5),
        ("1Y6M", 1.5),
    ],
)
def test_years_and_tenors(time, years):
    assert DayCounter().years(time, "t") == years


@pytest.mark.parametrize(
    ("day_count", "reference"),
    [("ACT/365F", ql.Actual365Fixed()), ("ACT/360", ql.Actual360()), ("ACT/365.25", ql.Actual36525())],
)
def test_dates_across_a_leap_day_match_quantlib(day_count, reference):
    years = DayCounter(parse_moment("2023-11-10"), day_count).years("2025-01-17", "t")
    assert years == pytest.approx(reference.yearFraction(ql.Date(10, 11, 2023), ql.Date(17, 1, 2025)))


@pytest.mark.parametrize(
    ("as_of", "time", "hours"),
    [
        ("2026-05-21T10:00:00Z", "2026-05-22T08:00:00Z", 22),
        ("2026-05-21T10:00:00Z", "2026-05-21T16:00:00-04:00", 10),
        ("2026-05-21T10:00:00-04:00", "2026-05-21 16:00", 6),
        ("2026-05-21T23:00:00-04:00", "2026-05-23", 48),
        ("2026-05-21", "2026-05-22T08:00:00+09:00", 32),
        ("2026-05-21", "2026-05-20", -24),
    ],
)
def test_times_of_day(as_of, time, hours):
    assert DayCounter(parse_moment(as_of)).years(time, "t") * 365 * 24 == pytest.approx(hours)


@pytest.mark.parametrize(
    "time", ["", "0.5", "1Q", "-1M", "20260320", "03/04/2026", "9999-12-31", "500Y", 1e-300]
)
def test_unclear_times_are_refused(time):
    with pytest.raises(InputError) as caught:
        DayCounter(parse_moment("2026-01-01")).years(time, "t")
    assert caught.value.field == "t"
