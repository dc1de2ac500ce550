"""Each payoff under a constant vol, against closed forms, QuantLib's formulas and quadrature."""

from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import lsv
from tests.pricing.cases import assert_prices, black_scholes, values

SPOT, VOL, RATE, YIELD = 100.0, 0.25, 0.05, 0.02
DRIFT = RATE - YIELD - VOL**2 / 2
SIGNS = {"call": 1, "put": -1}
TODAY = ql.Date(1, 1, 2025)
QUARTERS = np.array([0.25, 0.5, 0.75, 1.0])


@pytest.fixture(scope="module")
def result():
    return black_scholes(VOL, 1.0, rate=RATE, dividend_yield=YIELD)


def black(forward, strike, variance, sign=1):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - np.sqrt(variance))))


def forward(t):
    return SPOT * np.exp((RATE - YIELD) * t)


def between(times, lower, upper):
    """The probability that the spot lies between these levels at each of the times."""
    with np.errstate(divide="ignore"):
        low, high = (np.log(np.broadcast_to(level, len(times)) / SPOT) for level in (lower, upper))
    covariance = VOL**2 * np.minimum.outer(times, times)
    return multivariate_normal(DRIFT * times, covariance, seed=1).cdf(high, lower_limit=low)


def by_quantlib(option, engine):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)) for rate in (YIELD, RATE)]
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOL, days))
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, vol))
    )
    return option.NPV()


def test_europeans_and_digitals(result):
    t, cases = 0.6, list(product((70.0, 100.0, 125.0), SIGNS))
    vanillas = [black(forward(t), strike, VOL**2 * t, SIGNS[option]) for strike, option in cases]
    digitals = [ndtr(SIGNS[o] * (np.log(SPOT / strike) + DRIFT * t) / VOL / t**0.5) for strike, o in cases]
    for kind, expected in ((lsv.European, vanillas), (lsv.Digital, digitals)):
        trades = [kind(expiry=t, strike=strike, option=option) for strike, option in cases]
        assert_prices(result, trades, np.exp(-RATE * t) * np.array(expected))


@pytest.mark.parametrize("rebate", [0.0, 4.0])
def test_single_barriers(result, rebate):
    trades, expected = [], []
    for (side, level), knock, option in product((("lower", 88), ("upper", 125)), ("in", "out"), SIGNS):
        terms = {"strike": 102, "option": option, "knock": knock, "rebate": rebate, side: level}
        trades.append(lsv.Barrier(expiry=1, **terms))
        kind = getattr(ql.Barrier, ("Down" if side == "lower" else "Up") + knock.title())
        payoff, exercise = ql.PlainVanillaPayoff(SIGNS[option], 102), ql.EuropeanExercise(TODAY + 365)
        expected.append(
            by_quantlib(ql.BarrierOption(kind, level, rebate, payoff, exercise), ql.AnalyticBarrierEngine)
        )
    assert_prices(result, trades, expected, paths=2**17 if rebate else 2**20)


@pytest.mark.parametrize(("days", "lower", "upper"), [(365, 75, 135), (1, 99, 101.2)])
def test_double_barriers_however_short(result, days, lower, upper):
    trades, expected = [], []
    for knock, option in product(("in", "out"), SIGNS):
        trades.append(
            lsv.Barrier(expiry=f"{days}D", strike=100, option=option, knock=knock, lower=lower, upper=upper)
        )
        payoff, exercise = ql.PlainVanillaPayoff(SIGNS[option], 100), ql.EuropeanExercise(TODAY + days)
        kind = getattr(ql.DoubleBarrier, "Knock" + knock.title())
        barrier = ql.DoubleBarrierOption(kind, lower, upper, 0.0, payoff, exercise)
        expected.append(by_quantlib(barrier, ql.AnalyticDoubleBarrierEngine))
    assert_prices(
        result, [*trades, lsv.European(expiry=1, strike=0, option="put")], [*expected, 0.0], bias=1e-9
    )


def test_touches(result):
    h = np.log(1.15)
    touched = ndtr((DRIFT - h) / VOL) + np.exp(2 * DRIFT * h / VOL**2) * ndtr(-(DRIFT + h) / VOL)
    trades = [lsv.Touch(expiry=1, upper=115, pays_on=event) for event in ("touch", "no_touch")]
    assert_prices(result, trades, np.exp(-RATE) * np.array([touched, 1 - touched]))


def test_discrete_monitoring_pays_its_rebate_on_the_date_of_the_hit(result):
    alive = np.array([1.0, *(between(QUARTERS[:count], 85, 120) for count in (1, 2, 3))])
    terms = {"expiry": 1, "lower": 85, "upper": 120, "monitoring": QUARTERS[:3]}
    trades = [
        lsv.Touch(pays_on="no_touch", **terms),
        *(lsv.Barrier(strike=0, option="put", knock=knock, rebate=1, **terms) for knock in ("in", "out")),
    ]
    no_touch = np.exp(-RATE) * alive[-1]
    assert_prices(result, trades, [no_touch, no_touch, -np.diff(alive) @ np.exp(-RATE * QUARTERS[:3])])


def test_asians(result):
    times = np.arange(13) / 12
    variance = VOL**2 * np.minimum.outer(times, times).mean()
    geometric = black(SPOT * np.exp(DRIFT * times.mean() + variance / 2), 101, variance, -1)
    # Given the first of two fixings, the option is a vanilla on the second.
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    first = SPOT * np.exp(DRIFT / 2 + VOL * 0.5**0.5 * z)
    given = black(first * forward(0.5) / SPOT, np.maximum(202 - first, 1e-9), VOL**2 / 2, -1) / 2
    trades = [
        lsv.Asian(fixings=times, strike=101, option="put", average="geometric"),
        lsv.Asian(fixings=[0.5, 1], strike=101, option="put", average="arithmetic"),
        lsv.Asian(fixings=times, strike=0, option="call", average="arithmetic"),
    ]
    expected = [geometric, given @ weights / weights.sum(), forward(times).mean()]
    assert_prices(result, trades, np.exp(-RATE) * np.array(expected))


def test_cliquets(result):
    def bounded(t, floor, cap):
        return floor + np.subtract(*(black(forward(t) / SPOT, 1 + x, VOL**2 * t) for x in (floor, cap)))

    trades = [
        lsv.Cliquet(fixings=QUARTERS, local_floor=-0.03, local_cap=0.06),
        lsv.Cliquet(fixings=[0, *QUARTERS], local_floor=-0.03, local_cap=0.06),
        lsv.Cliquet(start=0.25, fixings=QUARTERS, local_floor=-0.03, local_cap=0.06),
        lsv.Cliquet(fixings=[1], local_cap=0.5, global_floor=0.0, global_cap=0.2),
    ]
    expected = [*(np.array([4, 4, 3]) * bounded(0.25, -0.03, 0.06)), bounded(1.0, 0.0, 0.2)]
    assert_prices(result, trades, np.exp(-RATE) * np.array(expected))


def test_variance_swaps(result):
    trades = [
        lsv.VarianceSwap(expiry=1, strike=0.2),
        lsv.VarianceSwap(start=0.3, expiry=1),
        lsv.VarianceSwap(expiry=1, fixings=QUARTERS[:3]),
    ]
    expected = [VOL**2 - 0.04, VOL**2, VOL**2 + DRIFT**2 / 4]
    assert_prices(result, trades, np.exp(-RATE) * np.array(expected), bias=2e-7)


@pytest.mark.parametrize("memory", [False, True])
def test_an_autocall_against_a_plain_simulation(result, memory):
    calls, reference, count = [1.05, 1.0, 0.95, 0.9], 104.0, 2**20
    steps = DRIFT / 4 + VOL / 2 * np.random.default_rng(0).standard_normal((4, count))
    levels = SPOT / reference * np.exp(np.cumsum(steps, axis=0))
    paid, alive, missed = np.zeros(count), np.ones(count, bool), np.zeros(count)
    for t, call, level in zip(QUARTERS, calls, levels, strict=True):
        paid += np.exp(-RATE * t) * alive * ((level >= 0.92) * 0.05 * (1 + memory * missed) + (level >= call))
        missed = np.where(level >= 0.92, 0, missed + 1)
        alive &= level < call
    paid += np.exp(-RATE) * alive * np.where(levels[-1] >= 0.7, 1.0, levels[-1])
    terms = {"coupon": 0.05, "coupon_level": 0.92, "protection_level": 0.7, "reference": reference}
    trade = lsv.Autocall(observations=QUARTERS, call_level=calls, memory=memory, **terms)
    assert_prices(result, [trade], paid.mean(), bias=3 * paid.std() / count**0.5)


@pytest.mark.parametrize(
    ("called", "earned", "with_memory", "without"),
    [
        ("....", ".x.x", [0, 0.03, 0, 1.12], [0, 0.02, 0, 1.08]),
        ("..x.", "..xx", [0, 0, 1.07, 0], [0, 0, 1.04, 0]),
        ("x...", "xxxx", [1.01, 0, 0, 0], [1.01, 0, 0, 0]),
        (".x..", "..xx", [0, 1, 0, 0], [0, 1, 0, 0]),
        (".x.x", "x..x", [0.01, 1, 0, 0], [0.01, 1, 0, 0]),
    ],
)
def test_an_autocall_pays_missed_coupons_only_while_it_lives(result, called, earned, with_memory, without):
    """Every path passes the levels marked x and none passes the others, so the payments are certain."""
    calls, coupons = ([1e-3 if mark == "x" else 9.0 for mark in marks] for marks in (called, earned))
    terms = {"call_level": calls, "coupon_level": coupons, "coupon": [0.01, 0.02, 0.04, 0.08]}
    trades = [lsv.Autocall(observations=QUARTERS, memory=memory, **terms) for memory in (True, False)]
    expected = np.array([with_memory, without]) @ np.exp(-RATE * QUARTERS)
    assert values(result, trades, paths=256)[0] == pytest.approx(expected, abs=1e-6)


def test_a_barrier_sees_cash_dividends_and_their_drops():
    """Without rates the spot is a geometric motion plus the cash to come, so two bridges are exact."""
    dividends = (lsv.Dividend(0.5, cash=6.0), lsv.Dividend(1.0, cash=2.0), lsv.Dividend(3.0, cash=22.0))
    result, random = black_scholes(VOL, 3.0, dividends=dividends), np.random.default_rng(0)
    x = np.cumsum(VOL * 0.5**0.5 * random.standard_normal((2, 2**21)) - VOL**2 / 4, axis=0)
    first, second, last = np.log((85 - np.array([30.0, 24.0, 22.0])) / 70)

    def misses(a, b, level):
        return -np.expm1(-4 * np.maximum(a - level, 0) * np.maximum(b - level, 0) / VOL**2)

    alive = misses(0.0, x[0], first) * misses(x[0], x[1], second) * (x[1] > last)
    trade = lsv.Touch(expiry=1, lower=85, pays_on="no_touch")
    assert_prices(result, [trade], alive.mean(), bias=3 * alive.std() / alive.size**0.5)


def test_the_noise_is_far_below_that_of_plain_paths(result):
    trades = [
        lsv.European(expiry=1, strike=100, option="call"),
        lsv.Touch(expiry=1, upper=115, pays_on="touch"),
    ]
    _, errors = values(result, trades, paths=2**18)
    assert (errors * 2**9 < [17.0 / 15, 0.48 / 1.5]).all()
