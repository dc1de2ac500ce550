"""Trades that end early, against published prices, QuantLib's PDE and quadrature."""

import numpy as np
import pytest

import lsv
from benchmarks.pricers.quantlib_barriers import pde_price
from tests.cases import skewed_market
from tests.pricing.cases import DEVIATIONS, assert_prices, black_scholes, flat_pair, heston, script, values
from tests.pricing.test_greeks import assert_near, flat

QUARTERS = [0.25, 0.5, 0.75, 1.0]


def by_quadrature(decide, times, spot=100.0, vol=0.2, rate=0.03):
    """Backward on a grid of log spots. `decide(time, spots, value of going on)` is the value at an event."""
    x = np.linspace(-6 * vol, 6 * vol, 1201) + np.log(100.0)
    value = np.zeros(len(x))
    for before, time in zip([*times[-2::-1], 0.0], times[::-1], strict=True):
        value, dt = decide(time, np.exp(x), value), time - before
        starts = x[:, None] if before else np.log([[spot]])
        kernel = np.exp(-((x - starts - (rate - vol**2 / 2) * dt) ** 2) / (2 * vol**2 * dt))
        value = np.exp(-rate * dt) * kernel @ value / kernel.sum(axis=1)
    return value[0]


def put(_, spots, rest):
    return np.maximum(105 - spots, rest)


def test_the_holder_s_and_the_issuer_s_rights_against_quadrature():
    def note(time, spots, rest):
        coupon = 0.03 * (spots >= 90)
        if time == 1:
            return coupon + np.where(spots < 80, spots / 100, 1)
        return coupon + (np.minimum(rest, 1) if time >= 0.5 else rest)

    def cancellable(time, spots, rest):
        return spots - 102 + np.maximum(rest, 0)

    terms = {
        "coupon": 0.03,
        "coupon_level": 0.9,
        "protection_level": 0.8,
        "issuer_call": True,
        "first_call": 0.5,
    }
    trades = [
        lsv.Bermudan(exercise_times=QUARTERS, strike=105, option="put"),
        lsv.Bermudan(exercise_times=QUARTERS, strike=105, option="put", notional=-1),
        lsv.Autocall(observations=QUARTERS, notional=100, **terms),
        script(["pay(spot() - 102)", "exercise(0)"], QUARTERS),
    ]
    expected = [1, -1, 100, 1] * np.array(
        [by_quadrature(each, QUARTERS) for each in (put, put, note, cancellable)]
    )
    assert_prices(black_scholes(0.2, 1.0, rate=0.03), trades, expected, bias=0.015, paths=2**18)


def test_a_rule_sees_the_trade_s_own_state():
    """The holder may take, at 0.5, a coin that was tossed at 0.25 and is paid at 1, or else a half."""
    events = [
        {"times": [0.25], "do": "won = spot() > 99.5"},
        {"times": [0.5], "do": "exercise(0.5)"},
        {"times": [1], "do": "pay(won)"},
    ]
    assert_prices(black_scholes(0.2, 1.0), [{"type": "script", "events": events}], 0.75, bias=1e-4)


@pytest.mark.slow
def test_a_bermudan_s_greeks_hold_its_rule():
    def value(spot=100.0, vol=0.2):
        return by_quadrature(put, [0.1, 0.2, 0.3, 0.4, 0.5], spot, vol)

    expected = {"delta": (value(101) - value(99)) / 2, "gamma": value(101) - 2 * value() + value(99)}
    expected["vega"] = (value(vol=0.21) - value(vol=0.19)) / 2
    trade = lsv.Bermudan(exercise_times=[0.1, 0.2, 0.3, 0.4, 0.5], strike=105, option="put")
    assert_near(flat().price([trade], list(expected), paths=2**18).trades[0].greeks, expected, 0.015)


@pytest.mark.parametrize("coupon_level", [None, 0.9])
def test_an_autocall_s_greeks_against_quadrature(coupon_level):
    def above(spots, level):
        """Spread over a cell of the grid."""
        return np.clip(0.5 + np.log(spots / level) / np.log(spots[1] / spots[0]), 0, 1)

    def note(time, spots, rest):
        rest = rest if time < 0.5 else 1 - (1 - above(spots, 85)) * (1 - spots / 100)
        return 0.03 * above(spots, 100 * (coupon_level or 1)) + rest + above(spots, 100) * (1 - rest)

    def value(spot=100.0, vol=0.2):
        return by_quadrature(note, [0.25, 0.5], spot, vol)

    expected = {"delta": (value(100.5) - value(99.5)), "vega": (value(vol=0.21) - value(vol=0.19)) / 2}
    terms = {"call_level": 1, "coupon": 0.03, "coupon_level": coupon_level, "protection_level": 0.85}
    (found,) = (
        flat().price([lsv.Autocall(observations=[0.25, 0.5], **terms)], list(expected), paths=2**18).trades
    )
    assert_near(found.greeks, expected, 0.015)


@pytest.mark.slow
def test_a_bermudan_under_heston_is_within_2_bp_of_quantlib_s_pde_on_our_leverage():
    market = skewed_market((0.25, 1.0, 1.6), rate=0.06, dividend_yield=0.01)
    result = lsv.calibrate(market, lsv.Heston(v0=0.04, kappa=1, theta=0.05, xi=0.8, rho=-0.7))
    terms = (73, 584, 100), (14, 364, 95)
    trades = [
        lsv.Bermudan(exercise_times=np.arange(d, end + 1, d) / 365, strike=k, option="put")
        for d, end, k in terms
    ]
    assert values(result, trades, 2**21)[0] == pytest.approx(
        [pde_price(result, t, (400, 200, 50)) for t in trades], abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(("spot", "expected"), [(8, 2.0), (9, 1.10763), (10, 0.520038), (12, 0.082046)])
def test_ikonen_and_toivanen_s_american_puts(spot, expected):
    """Within 2 bp of the strike, of which exercise on 64 days alone takes up to half."""
    result = heston((0.0625, 5, 0.16, 0.9, 0.1), 0.25, spot=spot, rate=0.1)
    (price,), (error,) = values(
        result, [lsv.Bermudan(exercise_times=np.linspace(0, 0.25, 65), strike=10, option="put")], 2**19
    )
    assert -0.002 - DEVIATIONS * error < price - expected < 1e-6 + DEVIATIONS * error < 0.0025


@pytest.mark.slow
@pytest.mark.parametrize(("spot", "expected"), [(90, 8.08), (110, 21.34)])
def test_glasserman_s_call_on_the_greater_of_two_assets(spot, expected):
    result = flat_pair((spot, spot), (0.2, 0.2), 0.0, 3.0, rate=0.05, dividend_yield=0.1)
    terms = {"underlying": "best_of", "initial_levels": {"A": 100, "B": 100}, "notional": 100}
    trade = lsv.Bermudan(exercise_times=np.arange(1, 10) / 3, strike=1, option="call", **terms)
    assert_prices(result, [trade], expected, bias=0.02, paths=2**20)
