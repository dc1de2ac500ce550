"""Quanto and composite assets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import lsv
import schemas
from benchmarks.hybrids import MODELS, converted_calls
from schemas.examples import load_example
from tests.calibration.test_two_rates import black
from tests.cases import codes, skewed_market
from tests.models.simulation import assert_mean
from tests.pricing.cases import assert_prices, script

RATE = lsv.HullWhite(kappa=0.05, sigma=0.03, rho_spot=0.4)
FEW = {"particles": 2000, "repricing_paths": 0, "steps_per_year": 10}


@cache
def flat(expiry=0.5, rate=None):
    """The quanto of QuantLib's test suite, from Haug. The stock comes first, so it must wait for its FX."""
    stock = lsv.Market(100, lsv.Quotes(expiry, 100, 0.2), dividend_yield=0.04)
    fx = lsv.Market(1.5, lsv.LocalVolGrid([expiry], [1.5], [[0.1]]), 0.08, 0.05)
    assets = [lsv.Asset("S", None, stock, lsv.LocalVol(), "X"), lsv.Asset("X", None, fx, lsv.LocalVol())]
    result = lsv.calibrate_basket(
        assets, [[1, 0.3], [0.3, 1]], None, rate, lsv.Numerics(particles=999, repricing_paths=0)
    )
    own, currency = result.dynamics.assets
    currency = replace(currency, leverage=np.full_like(currency.leverage, 0.1))
    return replace(result, dynamics=replace(result.dynamics, assets=(own, currency)))


def option(kind, expiry=0.5):
    return lsv.European(underlying="S", expiry=expiry, strike=105, option=kind)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_the_flat_quanto_and_composite_have_their_closed_forms(backend):
    composite = script("pay(max(spot('S') * spot('X') - 150, 0))", [0.5])
    by_black = np.exp(-0.04) * black(150 * np.exp(0.02), 150, 0.5 * (0.04 + 0.01 + 0.012))
    trades, paths = [option("call"), option("put"), composite], {"cpu": 2**18, "numpy": 2**15}[backend]
    assert_prices(flat(), trades, [3.5520, 8.1636, by_black], 1e-4, paths, backend=backend)


def test_a_short_rate_discounts_a_quanto_and_does_not_drive_it():
    """Under the payment's forward measure, the stock's drift gains its covariance with the bond."""
    bond_vol = RATE.sigma * (3 + np.expm1(-3 * RATE.kappa) / RATE.kappa) / RATE.kappa
    forward = 100 * np.exp(3 * (0.05 - 0.04 - 0.3 * 0.2 * 0.1) - RATE.rho_spot * 0.2 * bond_vol)
    assert_prices(
        flat(3.0, RATE), [option("call", 3.0)], np.exp(-0.24) * black(forward, 105, 0.12), paths=2**18
    )


@pytest.mark.slow
def test_a_quanto_s_greeks_are_black_s():
    def value(spot=100.0, vol=0.0, rate=0.0):
        forward = spot * np.exp(0.5 * (0.01 - 0.3 * (0.2 + vol) * (0.1 + vol)))
        return np.exp(-0.5 * (0.08 + rate)) * black(forward, 105, 0.5 * (0.2 + vol) ** 2)

    found = flat().price([option("call")], ["delta_by_asset", "vega", "rho"], paths=2**18)
    (delta, fx_delta), vega, rho = found.trades[0].greeks.values()
    expected = [(value(100 + 1e-6) - value()) * 1e6, (value(vol=1e-6) - value()) * 1e4, -0.005 * value()]
    assert [delta.value, vega.value, rho.value] == pytest.approx(expected, rel=0.01)
    assert abs(fx_delta.value) < 0.01 and "inaccurate_greeks" not in codes(found)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rate"), [*((name, None) for name in MODELS), ("heston", RATE)])
def test_a_converted_call_is_worth_its_market_price(name, rate):
    misses, noises = converted_calls(MODELS[name], rate and rate.model_copy(update={"sigma": 0.015}), 2**19)
    assert (np.abs(misses) <= 5 + 3 * noises).all() and noises.max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston", "bergomi_2f", "rough_bergomi"])
def test_under_the_foreign_measure_the_spot_and_its_variance_have_their_own_means(name):
    """On plain paths, with no control variate that assumes it."""
    stock, fx = skewed_market((1.0,), rate=0.04, vol=0.3), skewed_market((1.0,), 1.0, 0.0, 0.04, vol=0.3)
    assets = [lsv.Asset("X", None, fx, MODELS[name]), lsv.Asset("S", None, stock, MODELS[name], "X")]
    result = lsv.calibrate_basket(
        assets,
        [[1, -0.7], [-0.7, 1]],
        None,
        RATE.model_copy(update={"rho_spot": 0.2}),
        lsv.Numerics(repricing_paths=0),
    )
    spot, variance, discount = (
        np.concatenate(part)[:, 0] for part in zip(*result.simulate([1.0], 2**19), strict=True)
    )
    weight, mean = (
        discount * spot[:, 0] * np.exp(0.04),
        result.assets["S"].model.expected_variance(np.ones(1))[0],
    )
    assert_mean(weight * spot[:, 1], 100 * np.exp(0.04))
    assert_mean(weight * variance[:, 1], mean)
    assert variance[:, 1].mean() < 0.92 * mean


def request(*changes):
    document = load_example("quanto_autocall") | {"numerics": FEW | {"pricing_paths": 2048}}
    for *path, last, value in changes:
        node = document
        for key in path:
            node = node[key]
        node[last] = value
    return document


@pytest.mark.parametrize(
    ("changes", "zero_rate"),
    [
        ([], 0.038),
        ([("assets", 1, "market", "rate", 0.045)], 0.045),
        (
            [
                ("assets", 3, "market", "dividend_yield", None),
                ("assets", 3, "market", "forwards", {"times": [3], "values": [0.86 * np.exp(-0.03)]}),
            ],
            0.03,
        ),
    ],
)
def test_an_asset_s_rate_is_by_default_its_currency_s_yield(changes, zero_rate):
    result = schemas.parse_request(request(*changes)).calibrate()
    own = result.assets["SPX"]
    assert own.curves.discount_factors[-1] == pytest.approx(np.exp(-3 * zero_rate)) and own.short_rate is None
    assert result.curves.discount_factors[-1] == pytest.approx(np.exp(-3 * 0.02))


def test_a_reply_and_a_saved_result_keep_the_currencies(tmp_path):
    document = request(
        ("rate", None), ("short_rate", {"type": "vasicek", "r0": 0.02, "kappa": 1, "sigma": 0.01})
    )
    result = schemas.parse_request(document).calibrate()
    lsv.save(result, tmp_path / "quanto.lsv")
    shift = [{"name": "up", "rate_shift": 0.01}]
    expected = result.price(document["trades"], scenarios=shift)
    for copy in (lsv.load(tmp_path / "quanto.lsv"), schemas.decode_reply(schemas.encode_reply(result))):
        found = copy.price(document["trades"], scenarios=shift)
        assert copy.fx == {"SPX": "USD", "NKY": "JPY"} and copy.table("assets")["fx"][:2] == [None, "USD"]
        assert (found.trades, found.scenarios[0].trades) == (expected.trades, expected.scenarios[0].trades)
    moved = expected.scenarios[0].calibration.assets
    assert moved["SPX"].curves.forwards[-1] == result.assets["SPX"].curves.forwards[-1]
    assert moved["USD"].curves.forwards[-1] == pytest.approx(
        result.assets["USD"].curves.forwards[-1] * np.exp(0.03)
    )


def test_a_trade_that_takes_in_the_exchange_rates_by_default_is_warned_of():
    trades = [
        lsv.European(underlying=name, expiry=0.5, strike=1, option="put", initial_levels=levels)
        for name, levels in (("worst_of", None), ("index", None), ("worst_of", {"S": 100, "X": 1.5}))
    ]
    found = flat().price(trades, paths=128).trades
    assert ["includes_fx_assets" in codes(trade) for trade in found] == [True, True, False]


INDEX = {"type": "grid", "expiries": [1], "strikes": [60_000], "vols": [[0.2]]}
FOREIGN = {"type": "hull_white", "kappa": 0.1, "sigma": 0.01}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ([("assets", 1, "fx", "UDS")], r"assets\[1\].fx: .*USD"),
        ([("assets", 1, "fx", "SPX")], r"assets\[1\].fx: .*not another asset"),
        ([("assets", 4, "fx", "USD")], r"assets\[2\].fx: .*cannot be chained"),
        (
            [("index_surface", INDEX), *(("assets", i, "weight", 1) for i in range(5))],
            "fx: cannot go with an index",
        ),
        ([("foreign_rate", FOREIGN)], "^foreign_rate: is for one asset"),
        ([("assets", 3, "foreign_rate", FOREIGN)], r"assets\[3\].foreign_rate: is for one asset"),
        ([("assets", 0, "market", "rate", 0.05)], r"assets\[0\].market.rate: differs.*`fx`"),
    ],
)
def test_what_is_left_out_is_refused_by_name(changes, named):
    with pytest.raises(schemas.RequestError, match=named):
        schemas.parse_request(request(*changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prdc", "quanto_autocall"])
def test_the_examples_run_as_they_are(name):
    answer = schemas.parse_request(load_example(name)).answer()
    assert answer.result.status == "converged" and not codes(answer.result)
    assert 0.9 < answer.trades[0].price < 1 and answer.trades[0].std_error < 5e-4
