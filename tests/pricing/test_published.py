"""Published prices, and those in QuantLib's test suite, at the default steps and a leverage of 1.

A tolerance is the source's own, or its noise or bias. For an exact value it is a basis point of the spot, or
10 of a touch's notional. Where our own noise is near that, the bound is the noise and a smaller bias.
"""

from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import lsv
from lsv.market import black
from tests.pricing.cases import DEVIATIONS, assert_prices, black_scholes, heston, pure, values

pytestmark = pytest.mark.slow


def prices(result, trades):
    return values(result, trades, paths=None)[0]


def assert_within_noise(result, trades, expected, bias=0.003, paths=None):
    found, errors = values(result, trades, paths)
    assert_allclose((found - expected) / (DEVIATIONS * errors + bias), 0, atol=1)
    assert errors.max() < 0.002 * np.max(expected)


def calls(kind, strikes, **terms):
    return [kind(strike=strike, option="call", **terms) for strike in strikes]


def test_lewis_s_vanillas():
    result = heston((0.04, 4, 0.25, 1, -0.5), 1, rate=0.01, dividend_yield=0.02)
    trades = [lsv.European(expiry=1, strike=k, option=o) for o in ("put", "call") for k in range(80, 121, 10)]
    puts = [7.958878, 12.017967, 17.055271, 23.017826, 29.811026]
    assert_within_noise(result, trades, [*puts, 26.774759, 20.933349, 16.070155, 12.132212, 9.024913])


def test_an_up_and_out_call():
    result = heston((0.04, 2.5, 0.04, 0.66, -0.8), 1, rate=0.05)
    assert_within_noise(result, calls(lsv.Barrier, [100], expiry=1, upper=135, knock="out"), 9.1530)


def test_a_down_and_out_put_with_a_rebate():
    days = np.array([13, 41, 75, 165, 256, 345, 524, 703])
    rate = lsv.Curve.from_zero_rates(
        days / 365, [0.0357, 0.0349, 0.0341, 0.0355, 0.0359, 0.0368, 0.0386, 0.0401]
    )
    result = heston((0.195662, 5.6628, 0.0745911, 1.1619, -0.511493), 609 / 365, spot=4500.0, rate=rate)
    trade = lsv.Barrier(expiry="609D", strike=4500, option="put", lower=3000, knock="out", rebate=100)
    assert_within_noise(result, [trade], 111.5, bias=0.8)


def test_barriers_with_rebates():
    result = heston((0.0625, 1, 0.0625, 0.001, 0), 0.5, rate=0.08, dividend_yield=0.04)
    terms = {"expiry": 0.5, "strike": 90, "option": "call", "lower": 95, "rebate": 3}
    trades = [lsv.Barrier(knock=knock, **terms) for knock in ("out", "in")]
    assert_within_noise(result, trades, [9.0246, 7.7627])


def test_zeng_and_kwok_s_arithmetic_asians():
    result = heston((0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 10, rate=0.03)
    trades = calls(lsv.Asian, range(60, 141, 20), fixings=np.arange(1, 121) / 12, average="arithmetic")
    assert_within_noise(result, trades, [42.5990, 29.3698, 18.2360, 10.0565, 4.9609], 0.01, 2**18)


def test_ballestra_pacelli_and_zirilli_s_arithmetic_asian():
    fixings = np.floor(365.25 * np.arange(1, 13) / 12) / 360
    result = heston((0.09, 11.35, 0.022, 0.618, -0.5), fixings[-1], spot=120.0, rate=0.05)
    assert_allclose(
        prices(result, calls(lsv.Asian, [100], fixings=fixings, average="arithmetic")), 22.5, atol=0.05
    )


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        (
            (0.09, 1.15, 0.348, 0.39, -0.64),
            [
                [10.6571, 6.5871, 3.4478, 1.4552, 0.4724],
                [16.5030, 13.7625, 11.3374, 9.2245, 7.4122],
                [20.5102, 18.3060, 16.2895, 14.4531, 12.7882],
            ],
        ),
        (
            (0.09, 2, 0.09, 1, -0.3),
            [
                [10.6425, 6.4362, 3.1578, 1.1936, 0.3609],
                [14.9955, 11.6707, 8.7767, 6.3818, 4.5118],
                [18.1219, 15.2009, 12.5707, 10.2539, 8.2611],
            ],
        ),
    ],
)
def test_kim_and_wee_s_continuous_geometric_asians(parameters, expected):
    """The average is taken by the midpoint rule, whose last fixing is half a step before the payment."""
    expiries, middles, trades = np.array([0.2, 1.5, 3.0]), (np.arange(100) + 0.5) / 100, []
    for expiry in expiries:
        trades += calls(lsv.Asian, range(90, 111, 5), fixings=expiry * middles, average="geometric")
    paid_early = expected * np.exp(0.05 * expiries / 200)[:, None]
    assert_within_noise(heston(parameters, 3, rate=0.05), trades, paid_early.ravel(), paths=2**18)


def test_kim_kim_kim_and_wee_s_weekly_geometric_asians():
    """Their schedule is a guess, which the 30-day prices feel most. QuantLib's formula takes it as given."""
    parameters, today, days = (0.09, 1.15, 0.0348, 0.39, -0.64), ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.05, 0.0)]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *parameters)
    trades, analytic = [], []
    for last, strike in product((30, 91, 182, 365, 730, 1095), (90, 100, 110)):
        fixings = last - 7 * np.arange(last // 7)[::-1]
        trades += calls(lsv.Asian, [strike], fixings=fixings / 365, average="geometric")
        terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + last)
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Geometric, 1.0, 0, [today + int(day) for day in fixings], *terms
        )
        option.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process))
        analytic.append(option.NPV())
    expected = [
        [10.2732, 10.9554, 11.9916, 13.6950, 16.1773, 18.0146],
        [2.4389, 3.7881, 5.2132, 7.2243, 9.9948, 12.0639],
        [0.1012, 0.5949, 1.4444, 2.9479, 5.3531, 7.3315],
    ]
    assert_within_noise(heston(parameters, 3, rate=0.05), trades, analytic, paths=2**18)
    assert (np.abs(np.reshape(analytic, (6, 3)).T - expected) < [0.08, 0.01, 0.01, 0.04, 0.04, 0.04]).all()


def test_giese_s_autocall_under_hull_white():
    rates = lsv.HullWhite(kappa=0.00883, sigma=0.00526, rho_spot=-0.4)
    result = heston((0.0625, 1, 0.0576, 0.0001, 0), 7, rate=0.04, dividend_yield=0.04, short_rate=rates)
    trade = lsv.Autocall(observations=range(1, 8), call_level=1, coupon=0.07 + 0.03 * np.arange(7))
    assert_allclose(prices(result, [trade]), 0.938, atol=0.002)


@pytest.mark.parametrize(
    ("rho", "log_strikes", "vols"),
    [
        (-0.9, [-0.1787, 0, 0.1041], [0.2961, 0.2061, 0.1576]),
        (0, [-0.1475, 0, 0.1656], [0.2417, 0.2173, 0.2466]),
    ],
)
def test_mccrickerd_and_pakkanen_s_rough_smiles(rho, log_strikes, vols):
    result = pure(lsv.RoughBergomi(nu=1.9, xi0=0.235**2, hurst=0.07, rho=rho), 0.25, spot=1.0)
    trades = [
        lsv.European(expiry=0.25, strike=np.exp(k), option="put" if k < 0 else "call") for k in log_strikes
    ]
    # The table has the bias of its 312 steps. Its hybrid scheme gives the skewed call 15.59% on 1,248.
    misses = 2 * black.implied_total_vol(log_strikes, prices(result, trades)) - vols
    assert (np.abs(misses) < [1e-3, 1e-3, 2.5e-3 if rho else 1e-3]).all()


@pytest.mark.parametrize(
    ("model", "strikes", "expected"),
    [
        ({"hurst": 0.07, "nu": 1.9, "rho": -0.9, "xi0": 0.235**2}, [1], [0.0791]),
        ({"hurst": 0.02, "nu": 0.4, "rho": -0.7, "xi0": 0.1}, [1, 0.8, 1.2], [0.1246, 0.2412, 0.0570]),
    ],
)
def test_bayer_ben_hammouda_and_tempone_s_rough_calls(model, strikes, expected):
    result = pure(lsv.RoughBergomi(**model), 1, spot=1.0)
    assert_allclose(prices(result, calls(lsv.European, strikes, expiry=1)), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("vol", "expected"),
    [
        (0.1, [9.8716, 9.7961, 8.9054, 3.6323]),
        (0.2, [8.9307, 7.2300, 3.6752, 0.0911]),
        (0.3, [6.3272, 3.7100, 0.7960, 0.0002]),
        (0.5, [1.9094, 0.4271, 0.0059, 0.0000]),
    ],
)
def test_haug_s_double_no_touches(vol, expected):
    trades = [
        lsv.Touch(expiry=0.25, lower=100 - w, upper=100 + w, pays_on="no_touch") for w in (20, 15, 10, 5)
    ]
    found = prices(black_scholes(vol, 0.25, rate=0.05, dividend_yield=0.02), trades)
    assert_allclose(10 * found, expected, atol=0.01)


@pytest.mark.parametrize(
    ("final_payment", "expected"),
    [("remainder", [0.24454, 0.38181, 0.50610, 0.61998]), ("full", [0.29777, 0.43862, 0.56441, 0.67895])],
)
def test_bandelier_s_target_redemption_forwards(final_payment, expected):
    terms = {
        "fixings": np.arange(1, 21) * 30 / 365,
        "strike": 1,
        "leverage": 0,
        "final_payment": final_payment,
    }
    trades = [lsv.Tarf(target=target, **terms) for target in (0.3, 0.5, 0.7, 0.9)]
    assert_prices(black_scholes(0.2, 2.0, spot=1.05), trades, expected, bias=3e-4)


def test_forward_starts():
    trades = [
        lsv.ForwardStart(start=0.25, expiry=1, moneyness=1.1, option=option) for option in ("call", "put")
    ]
    result = black_scholes(0.3, 1, spot=60.0, rate=0.08, dividend_yield=0.04)
    assert_allclose(prices(result, trades), [4.4064, 8.2971], atol=0.006)


def test_forward_starts_under_heston_against_quantlib_s_formula():
    parameters, today, days = (0.09, 11.35, 0.022, 0.618, -0.5), ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.005, 0.03)]
    process, trades, analytic = (
        ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *parameters),
        [],
        [],
    )
    for moneyness in (0.8, 1.0, 1.2):
        trades.append(lsv.ForwardStart(start=0.5, expiry=1, moneyness=moneyness, option="call"))
        terms = ql.PlainVanillaPayoff(ql.Option.Call, 0.0), ql.EuropeanExercise(today + 360)
        option = ql.ForwardVanillaOption(moneyness, today + 180, *terms)
        option.setPricingEngine(ql.AnalyticHestonForwardEuropeanEngine(process))
        analytic.append(option.NPV())
    assert_allclose(
        prices(heston(parameters, 1, rate=0.005, dividend_yield=0.03), trades), analytic, atol=0.01
    )
