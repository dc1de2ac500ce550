"""Prices and Greeks of scripts, against closed forms and the named trades."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import lsv
from tests.cases import codes
from tests.pricing.cases import (
    DEVIATIONS,
    MIXED,
    assert_prices,
    black_scholes,
    calibrated,
    flat_pair,
    script,
    values,
)
from tests.pricing.test_black_scholes import black
from tests.pricing.test_greeks import ALL, assert_near, differences, digital, flat, no_touch

LOWER, EXPIRY = 88.0, 0.5
WATCHED = {"barriers": {"hit": {"lower": LOWER}}}


def call(strike):
    return lambda spot, vol, rate: (
        np.exp(-rate * EXPIRY) * black(spot * np.exp(rate * EXPIRY), strike, vol**2 * EXPIRY)
    )


def down_and_in_call(strike):
    """Struck above the barrier, by the reflection principle."""
    return lambda spot, vol, rate: (
        (LOWER / spot) ** (2 * rate / vol**2 - 1) * call(strike)(LOWER**2 / spot, vol, rate)
    )


def restruck(*market):
    return call(110)(*market) - down_and_in_call(110)(*market) + down_and_in_call(90)(*market)


RESTRIKE = script(
    ["strike = 110", "if hit: strike = 90", "pay(max(spot() - strike, 0))"], [EXPIRY], **WATCHED
)


def coarse():
    """So few steps that most paths near the barrier are neither surely hit nor surely not."""
    result = black_scholes(0.2, EXPIRY, rate=0.03)
    slices = replace(result.dynamics.slices, repricing_times=result.dynamics.slices.times)
    return replace(result, dynamics=replace(result.dynamics, slices=slices))


def test_scripts_that_are_not_linear_in_a_barrier_s_flag_are_right():
    market, bond = (100.0, 0.2, 0.03), np.exp(-0.03 * EXPIRY)
    touched = bond - no_touch(LOWER, EXPIRY)(*market)
    early = bond - no_touch(LOWER, 0.25)(*market) * np.exp(-0.03 * 0.25)
    looks = [{"times": [0.25], "do": "early = hit"}, {"times": [EXPIRY], "do": "pay(hit and not early)"}]
    twins = {"barriers": {"hit": {"lower": LOWER}, "twin": {"lower": LOWER}}}
    cases = [
        (RESTRIKE, restruck(*market)),
        (script("pay(exp(3 * hit))", [EXPIRY], **WATCHED), bond + np.expm1(3) * touched),
        (script("pay(1 + 100 * (hit and not twin))", [EXPIRY], **twins), bond),
        ({"type": "script", "events": looks, **WATCHED}, touched - early),
        (
            script(["if hit: pay(time == 0.5); stop()", "pay(100 * hit)"], [0.25, EXPIRY], **WATCHED),
            touched - early,
        ),
    ]
    assert_prices(coarse(), *zip(*cases, strict=True), bias=1e-6, paths=2**19)


@pytest.mark.slow
def test_their_greeks_are_right_too():
    """Its delta is a small difference of large parts, for which bumps need far fewer paths."""
    for names, way, paths in ((ALL[:2], "bump", 2**19), (ALL[2:], "auto", 2**17)):
        (found,) = flat().price([RESTRIKE], names, paths=paths, greeks_by=way).trades
        assert_near(found.greeks, differences(restruck), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        ["if spot() >= 112: pay(1)"],
        ["if spot() / 112 - 1 >= 0: pay(1)"],
        ["if max(spot() - 112, 0) > 0: pay(1)"],
        ["flag = 0", "if spot() >= 112: flag = 1", "if flag == 1: pay(1)"],
        ["if spot() >= 112: pay(6); stop()", "if spot() < 112: pay(5)", "pay(0)"],
        ["if spot() > 112: pay(1 + 0 * log(spot() - 112))"],
    ],
    ids=["plain", "return", "ties", "counter", "twice", "no number"],
)
def test_a_digital_has_its_greeks_however_it_is_written(lines):
    cash = 5 * any("pay(5)" in line for line in lines)
    expected = differences(lambda *m: digital(112, EXPIRY)(*m) + cash * np.exp(-m[2] * EXPIRY))
    paths = 2**21 if "log" in lines[0] else 2**19  # What is no number cannot be blended, and is bumped.
    (found,) = flat().price([script(lines, [EXPIRY])], ["delta", "vega"], paths=paths).trades
    vega = found.greeks.pop("vega")
    assert_near(found.greeks, expected, 0.02)
    assert abs(vega.value - expected["vega"]) < DEVIATIONS * vega.std_error + 0.02 * expected["vega"]
    assert vega.std_error < 0.08 * expected["vega"]  # Unsmoothed, it is 0.2 of it.


@pytest.mark.slow
def test_a_daily_knock_out_has_the_greeks_of_a_barrier_further_away():
    """By Broadie, Glasserman and Kou's correction."""
    times = np.arange(1, 127) * EXPIRY / 126
    expected = differences(
        lambda s, vol, r: no_touch(85 * np.exp(-0.5826 * vol * times[0] ** 0.5), EXPIRY)(s, vol, r)
    )
    trades = [lsv.Touch(expiry=EXPIRY, lower=85, pays_on="no_touch", monitoring=times)]
    trades.append(
        {
            "type": "script",
            "state": {"low": 100},
            "events": [
                {"times": times, "do": "low = min(low, spot())"},
                {"times": [EXPIRY], "do": "pay(low > 85)"},
            ],
        }
    )
    for found in flat().price(trades, ["delta", "vega"], paths=2**18).trades:
        assert_near(found.greeks, expected, 0.02)


def test_a_named_trade_s_script_prices_as_it_does():
    result, quarters = calibrated("heston"), [0.25, 0.5, 0.75, 1]
    trades = [
        *MIXED,
        lsv.Bermudan(exercise_times=quarters, strike=100, option="put", notional=-3, pay_lag="2B"),
        lsv.Tarf(fixings=quarters, strike=95, target=15, leverage=2, loss_level=90),
        lsv.Accumulator(fixings=quarters, settlements=[0.5, 1], strike=92, knock_out=108),
        lsv.VolatilitySwap(expiry=1, fixings=quarters, annualisation=4, cap=0.3),
    ]
    named = result.price(trades, scripts=True, paths=2**10).trades
    scripts = json.loads(json.dumps([trade.script for trade in named]))
    assert {each["type"] for each in scripts} == {"script"}
    assert values(result, scripts, 2**10)[0].tolist() == [trade.price for trade in named]


@pytest.mark.slow
def test_an_exchange_option_has_margrabe_s_price_and_greeks():
    result, variance = flat_pair(rate=0.03), 0.2**2 + 0.3**2 - 0.2 * 0.3
    trade, d = script("pay(max(spot('A') - 2 * spot('B'), 0))"), variance**0.5 / 2
    assert_prices(result, [trade], black(100, 100, variance))
    (found,) = result.price([trade], ["delta", "delta_by_asset"], paths=2**16).trades
    assert [each.value for each in found.greeks["delta_by_asset"]] == pytest.approx(
        [ndtr(d), -2 * ndtr(-d)], rel=0.01
    )
    assert found.greeks["delta"].value == pytest.approx(found.price, rel=0.01)


def test_barriers_on_the_worst_of_independent_assets_multiply():
    """Each trade has its own assets and initial levels."""
    result = flat_pair(correlation=0.0, rate=0.0)
    alone = {"A": no_touch(0.8 * 105, 1.0)(100, 0.2, 0.0), "B": no_touch(0.8 * 45, 1.0)(50, 0.3, 0.0)}
    levels = [{"A": 105, "B": 45}, {"B": 45}]
    trades = [
        lsv.Touch(expiry=1, lower=0.8, pays_on="no_touch", underlying="worst_of", initial_levels=own)
        for own in levels
    ]
    assert_prices(result, trades, [alone["A"] * alone["B"], alone["B"]], bias=1e-3)


def test_a_standard_error_can_be_asked_for_in_place_of_paths():
    result, trades = black_scholes(0.2, 0.1), [lsv.Touch(expiry=0.1, lower=95, pays_on="touch")]
    rough, fine = (result.price(trades, std_error=error) for error in (5e-3, 6e-4))
    assert 2e-4 < fine.trades[0].std_error <= 6e-4 and rough.paths < fine.paths / 4
    assert result.price(trades, paths=fine.paths).trades == fine.trades
    assert "std_error_not_reached" in codes(result.price(trades, std_error=1e-6, paths=1000))
