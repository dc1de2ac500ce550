"""Lags, windows, touches paid at the hit, schedules, cash flows, and warnings of units and wings."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import lsv
from lsv.market.schedules import expand, lagged
from lsv.market.times import DayCounter
from tests.cases import codes, message
from tests.pricing.cases import (
    DEVIATIONS,
    MIXED,
    assert_prices,
    black_scholes,
    calibrated,
    pure,
    script,
    values,
)
from tests.pricing.test_black_scholes import QUARTERS, RATE, VOL, YIELD, between
from tests.pricing.test_greeks import no_touch

TODAY = DayCounter.of("2026-01-02", "ACT/365F")
CALENDARS = {
    "TARGET": ql.TARGET(),
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "xlon + target": ql.JointCalendar(ql.UnitedKingdom(ql.UnitedKingdom.Exchange), ql.TARGET()),
}
ROLLS = {"following": ql.Following, "modified_following": ql.ModifiedFollowing, "preceding": ql.Preceding}


@pytest.mark.parametrize("name", CALENDARS)
def test_schedules_and_lags_have_quantlib_s_dates(name):
    calendar, ends = CALENDARS[name], {"from": "2026-01-31", "until": "2031-02-15", "calendar": name}
    start, end = (ql.DateParser.parseISO(ends[own]) for own in ("from", "until"))
    days = calendar.businessDayList(start, end)
    assert expand(ends | {"every": "1B"}, TODAY, "") == [day.ISO() for day in days]
    for (roll, rule), every in zip(ROLLS.items(), ("2W", "1M", "1Y"), strict=True):
        schedule = ql.Schedule(
            start, end, ql.Period(every), calendar, rule, rule, ql.DateGeneration.Forward, False
        )
        assert expand(ends | {"every": every, "roll": roll}, TODAY, "") == [day.ISO() for day in schedule]
    today, offsets = ql.Date(2, 1, 2026), np.arange(-30, 400)
    paid = [calendar.advance(today + offset, 2, ql.Days) - today for offset in offsets.tolist()]
    assert 365 * lagged(offsets / 365, "2B", name, TODAY) == pytest.approx(paid)


def test_a_schedule_of_tenors_needs_no_date_unless_it_has_business_days():
    assert expand({"from": "3M", "until": "13M", "every": "3M"}, DayCounter(), "") == pytest.approx(
        [0.25, 0.5, 0.75, 1, 13 / 12]
    )
    assert expand({"from": 0, "until": "1M", "every": "10B"}, TODAY, "") == [
        "2026-01-02",
        "2026-01-16",
        "2026-01-30",
    ]
    with pytest.raises(lsv.InputError, match="as_of"):
        expand({"from": 0, "until": 1, "every": "1B"}, DayCounter(), "fixings")


@pytest.mark.parametrize(("spot", "upper", "rate", "expiry"), [(40, 40.1, 0.18, 5.0), (100, 115, 0.1, 1.0)])
def test_a_touch_paid_at_the_hit_has_the_first_passage_s_value(spot, upper, rate, expiry):
    h, drift = np.log(upper / spot) / 0.15, (rate - 0.02) / 0.15 - 0.15 / 2
    speed, root = np.sqrt(drift**2 + 2 * rate), expiry**0.5
    expected = sum(np.exp(h * (drift + s * speed)) * norm.cdf(-h / root - s * speed * root) for s in (1, -1))
    result = black_scholes(0.15, expiry, spot=spot, rate=rate, dividend_yield=0.02)
    assert_prices(
        result, [lsv.Touch(expiry=expiry, upper=upper, pays_on="touch", paid="at_hit")], expected, 3e-5
    )


def test_a_window_watches_its_own_times_alone():
    def late(z):
        spot = 100 * np.exp((0.03 - 0.02) * 0.4 + 0.2 * 0.4**0.5 * z)
        return norm.pdf(z) * no_touch(102, 0.3)(spot, 0.2, 0.03)

    lowest = (np.log(1.02) - 0.01 * 0.4) / (0.2 * 0.4**0.5)
    trades = [
        lsv.Touch(expiry=1, lower=90, pays_on="no_touch", window={"until": 0.3}),
        lsv.Touch(expiry=1, lower=102, pays_on="no_touch", window={"from": 0.4, "until": 0.7}),
    ]
    expected = np.exp(-0.03 * 0.7) * np.array([no_touch(90, 0.3)(100, 0.2, 0.03), quad(late, lowest, 8)[0]])
    assert_prices(black_scholes(0.2, 1.0, rate=0.03), trades, expected)


def test_a_payment_lag_under_a_short_rate_is_the_same_as_waiting():
    """The lag is long, and the rate wild, so that a deterministic discount would miss by 2%."""
    rates = lsv.HullWhite(kappa=0.1, sigma=0.04, rho_spot=0.7)
    result, amount = (
        pure(lsv.LocalVol(), 3.0, leverage=0.2, short_rate=rates, rate=0.03),
        "max(spot() - 100, 0)",
    )
    waits = [{"times": [1], "do": f"due = {amount}"}, {"times": [3], "do": "pay(due)"}]
    trades = [
        script(f"pay({amount})", pay_lag="2Y"),
        {"type": "script", "events": waits},
        script("pay(1)", pay_lag=2),
    ]
    (late, waited, bond), errors = values(result, trades)
    assert abs(late - waited) < DEVIATIONS * np.hypot(*errors[:2]) < 0.005 * late
    assert bond == pytest.approx(np.exp(-0.09), abs=1e-4)


def test_capped_swaps_on_one_return_have_their_quadrature_s_values():
    def expected(payoff):
        return (
            np.exp(-RATE)
            * quad(
                lambda z: norm.pdf(z) * payoff(2 * abs(RATE - YIELD - VOL**2 / 2 + VOL * z)), -8, 8, limit=200
            )[0]
        )

    terms = {"expiry": 1, "fixings": [1], "annualisation": 4, "strike": 0.1, "cap": 0.6}
    payoffs = (lambda vol: min(vol, 0.6) ** 2 - 0.01), (lambda vol: min(vol, 0.6) - 0.1)
    result = black_scholes(VOL, 1.0, rate=RATE, dividend_yield=YIELD)
    assert_prices(
        result, [lsv.VarianceSwap(**terms), lsv.VolatilitySwap(**terms)], list(map(expected, payoffs))
    )


@pytest.mark.parametrize(("option", "knock_out", "sign"), [("call", 112, 1), ("put", 88, -1)])
def test_strips_of_forwards_against_a_plain_simulation(option, knock_out, sign):
    count, strike = 2**20, 100 - 6 * sign
    steps = (RATE - YIELD - VOL**2 / 2) / 4 + VOL / 2 * np.random.default_rng(0).standard_normal((4, count))
    paid, (units, gains), alive = np.zeros((2, count)), np.zeros((2, count)), np.ones((2, count), bool)
    for time, spot in zip(QUARTERS, 100 * np.exp(np.cumsum(steps, axis=0)), strict=True):
        gain, out = sign * (spot - strike), sign * (spot - knock_out) >= 0
        units += ~out * np.where(gain < 0, 3, 1)
        settles, gains = out | (time % 0.5 == 0), gains + np.maximum(gain, 0)
        loss = 2 * gain * (sign * (spot - (100 - 15 * sign)) <= 0)
        paid += (
            np.exp(-RATE * time)
            * alive
            * [settles * units * gain, (gains < 25) * (np.maximum(gain, 0) + loss)]
        )
        units, alive = units * ~settles, alive & ~np.array([out, gains >= 25])
    terms = {"fixings": QUARTERS, "strike": strike, "option": option}
    trades = [
        lsv.Accumulator(**terms, knock_out=knock_out, leverage=3, settlements=[0.5, 1]),
        lsv.Tarf(**terms, target=25, leverage=2, loss_level=100 - 15 * sign, final_payment="none"),
    ]
    prices, errors = values(black_scholes(VOL, 1.0, rate=RATE, dividend_yield=YIELD), trades)
    bounds = DEVIATIONS * np.hypot(errors, paid.std(axis=1) / count**0.5)
    assert (np.abs(prices - paid.mean(axis=1)) < bounds).all() and (bounds < 0.05 * np.abs(prices)).all()


def test_cash_flows_have_their_dates_values_and_chances():
    note = lsv.Autocall(
        observations=[-0.25, *QUARTERS[:3]],
        call_level=1,
        coupon=0.05,
        coupon_level=0,
        reference=105,
        notional=-10,
        pay_lag=0.1,
    )
    result, history = (
        black_scholes(VOL, 1.0, rate=RATE, dividend_yield=YIELD),
        [{"times": [-0.25], "values": [90]}],
    )
    (found,) = result.price([note], history=history, cash_flows=True, paths=2**18).trades
    past, *flows = found.cash_flows
    alive = np.array([1.0, *(between(QUARTERS[:count], 0, 105) for count in (1, 2))])
    ends, times = -np.diff(alive, append=0.0), QUARTERS[:3] + 0.1
    assert (past.time, past.present_value, past.past, past.end_probability) == (-0.15, -0.5, True, 0)
    assert [flow.time for flow in flows] == pytest.approx(times) and not any(flow.past for flow in flows)
    assert [flow.end_probability for flow in flows] == pytest.approx(ends, abs=1e-3)
    expected = -10 * np.exp(-RATE * times) * (0.05 * alive + ends)
    assert [flow.present_value for flow in flows] == pytest.approx(expected, abs=0.01)


def test_cash_flows_add_up_to_the_price_which_they_do_not_change():
    found = calibrated("heston").price(MIXED, cash_flows=True, paths=2**10).trades
    assert [trade.price for trade in found] == pytest.approx(
        values(calibrated("heston"), MIXED, 2**10)[0], rel=1e-9
    )
    for trade in found:
        assert sum(flow.present_value for flow in trade.cash_flows) == pytest.approx(trade.price)
        assert sum(flow.end_probability for flow in trade.cash_flows) == pytest.approx(1, abs=1e-5)


NOTE = {
    "type": "autocall",
    "observations": QUARTERS,
    "call_level": 1,
    "coupon": 0.025,
    "protection_level": 0.7,
}


@pytest.mark.parametrize(
    ("trade", "wrong", "code"),
    [
        (NOTE, {"coupon": 2.5}, "doubtful_unit"),
        (NOTE, {"call_level": 14, "protection_level": 9.8}, "remote_level"),
        (NOTE | {"pay_lag": "2D"}, {"pay_lag": 2}, "doubtful_unit"),
        ({"type": "cliquet", "fixings": QUARTERS, "local_cap": 0.03}, {"local_cap": 3}, "doubtful_unit"),
        ({"type": "variance_swap", "expiry": 1, "strike": 0.2, "cap": 0.5}, {"cap": 2.5}, "doubtful_unit"),
        ({"type": "tarf", "fixings": QUARTERS, "strike": 14, "target": 2}, {"target": 2000}, "doubtful_unit"),
    ],
)
def test_a_term_in_the_wrong_unit_is_warned_of(trade, wrong, code):
    right, found = black_scholes(0.3, 1.0, spot=14).price([trade, trade | wrong], paths=100).trades
    assert (codes(right), codes(found)) == (set(), {code}) and list(wrong)[-1] in str(found.warnings)


def test_a_price_that_rests_on_the_wings_says_by_how_much():
    """At a constant vol, a tenth more of it beyond the quotes adds 21% of the time that is spent there."""
    market = lsv.Market(100, lsv.Quotes(1.0, [85, 100, 115], 0.2))
    result = lsv.calibrate(market, lsv.LocalVol(), numerics=lsv.Numerics(particles=100, repricing_paths=0))
    within = [
        lsv.European(expiry=1, strike=k, option=o) for k, o in ((85, "put"), (100, "call"), (115, "call"))
    ]
    within += [
        lsv.Digital(expiry=1, strike=110, option="call"),
        lsv.Touch(expiry=1, upper=105, pays_on="touch"),
    ]
    beyond = [lsv.VarianceSwap(expiry=1), lsv.European(expiry=1, strike=130, option="call")]
    found = result.price([*beyond, *within], paths=2**18)
    assert list(map(codes, found.trades)) == [{"rests_on_wings"}] * 2 + [set()] * 5
    outside = quad(lambda t: 1 - np.diff(norm.cdf(np.log([0.85, 1.15]), -0.02 * t, 0.2 * t**0.5))[0], 0, 1)[0]
    share = float(message(found, "rests_on_wings").split(" or ")[1].split("%")[0]) / 100
    assert share == pytest.approx(0.21 * outside, rel=0.2)
