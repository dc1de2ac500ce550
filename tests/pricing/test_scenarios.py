"""A scenario against the calibration of a market that was shifted by hand."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
import schemas
from benchmarks.pricers.barrier_pde import down_and_out_put
from lsv.market import black
from schemas.examples import load_example
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import MODELS, codes, skewed_market

SMALL = lsv.Numerics(particles=4096, repricing_paths=0, steps_per_year=24, time_grid="uniform")
HESTON, TIMES = MODELS["heston"], np.array([0.1, 0.45, 0.6, 1.0, 1.5])
DIVIDENDS = (lsv.Dividend(0.5, cash=3.0), lsv.Dividend(0.75, proportional=0.01), lsv.Dividend(1.2, cash=3.0))


def calibrated(market, model=HESTON, short_rate=None, **settings):
    return lsv.calibrate(market, model, short_rate, SMALL.model_copy(update=settings))


def under(base, **shift):
    (found,) = base.scenarios([{"name": "shifted"} | shift])
    assert np.array_equal(found.calibration.curves.times, base.curves.times)
    return found


def assert_same(found, expected, rtol=2e-4):
    np.testing.assert_allclose(found.curves.forwards, expected.curves.forwards, rtol=1e-12)
    np.testing.assert_allclose(found.curves.discount_factors, expected.curves.discount_factors, rtol=1e-12)
    np.testing.assert_allclose(found.leverage.strikes, expected.leverage.strikes, rtol=rtol)
    np.testing.assert_allclose(found.leverage.values, expected.leverage.values, rtol=rtol)


def moved(quotes, strikes=1.0, vols=0.0):
    sides = quotes.bid_vol + vols, quotes.ask_vol + vols
    return lsv.Quotes(quotes.expiry, quotes.strike * strikes, quotes.vol + vols, *sides)


@pytest.fixture(scope="module")
def market():
    plain = skewed_market(rate=0.03, dividend_yield=0.01)
    quotes = plain.surface
    sided = lsv.Quotes(quotes.expiry, quotes.strike, quotes.vol, quotes.vol - 0.002, quotes.vol + 0.002)
    return replace(plain, surface=sided, dividends=DIVIDENDS)


@pytest.fixture(scope="module")
def base(market):
    return calibrated(market)


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
@pytest.mark.parametrize("vols", [0.01, np.linspace(0.0, 0.004, 14)], ids=["parallel", "by row"])
def test_a_scenario_is_the_shifted_market_s_calibration(market, base, sticky, vols):
    found = under(base, spot_shift=0.02, vol_shift=vols, rate_shift=0.005, sticky=sticky)
    quotes = moved(market.surface, 1.02 if sticky == "moneyness" else 1.0, vols)
    assert_same(found.calibration, calibrated(replace(market, spot=102.0, rate=0.035, surface=quotes)))


def test_a_zero_shift_is_the_base_and_a_small_one_keeps_its_correction(market, tmp_path):
    refined = calibrated(market, repricing_paths=20_000, tolerance_bp=0.01, max_refinements=1, particles=500)
    assert np.abs(refined.dynamics.correction - 1).max() > 1e-3
    lsv.save(refined, tmp_path / "base.lsv")
    loaded = lsv.load(tmp_path / "base.lsv")
    assert np.array_equal(under(loaded, vol_shift=[0.0] * 14).leverage.values, refined.leverage.values)
    assert_same(under(loaded, vol_shift=1e-9).calibration, refined)


def test_the_grid_and_defaulted_parameters_stay_the_base_s(market):
    model = lsv.Bergomi1F(nu=1.0, kappa=1.0, rho=-0.5)
    base = calibrated(market, model, time_grid="graded")
    rows = 0.08 * (market.surface.expiry == 1)
    afresh = calibrated(replace(market, surface=moved(market.surface, vols=rows)), model, time_grid="graded")
    assert under(base, vol_shift=rows).calibration.model == base.model != afresh.model


def test_given_forwards_move_as_the_yield_that_they_imply(market, base):
    times = np.array([0.25, 1.0])
    given = replace(market, dividend_yield=None, forwards=lsv.Curve(times, 100 / market.forward(times)))
    shift = {"spot_shift": -0.05, "rate_shift": 0.01}
    found, expected = (under(each, **shift).calibration for each in (calibrated(given), base))
    assert_same(found, expected)
    np.testing.assert_allclose(found.dynamics.market.forward(TIMES), expected.dynamics.market.forward(TIMES))


def test_vasicek_on_a_shifted_curve_is_hull_white():
    factor = {"kappa": 0.3, "sigma": 0.01, "rho_spot": 0.2}
    market = skewed_market(rate=None)
    base = calibrated(market, short_rate=lsv.Vasicek(r0=0.02, **factor))
    assert under(base, spot_shift=0.01).calibration.short_rate == base.short_rate
    found = under(base, rate_shift=0.01).calibration
    assert found.short_rate == lsv.HullWhite(**factor)
    times, factors = base.curves.times, base.curves.discount_factors
    curve = lsv.Curve(times, factors * np.exp(-0.01 * times))
    assert_same(found, calibrated(replace(market, rate=curve), short_rate=found.short_rate), 1e-3)


@pytest.mark.parametrize("shift", [{"vol_shift": 0.01}, {"spot_shift": 0.03}])
def test_a_local_vol_grid_s_own_prices_are_its_quotes(shift):
    strikes = np.geomspace(30, 300, 40)
    vols = np.outer([1.2, 1.1, 1.0], 0.2 * (strikes / 100) ** -0.7)
    market = lsv.Market(100.0, lsv.LocalVolGrid([0, 0.5, 1], strikes, vols))
    base = calibrated(market, lsv.LocalVol(), particles=100)
    assert_same(under(base, vol_shift=1e-9).calibration, base)
    found, quotes = under(base, **shift).calibration, base.repricing.quotes
    for row in np.flatnonzero(quotes.expiry == 1)[3:7]:
        strike, spot = quotes.strike[row], found.curves.spot
        put = down_and_out_put(found, strike, 0.2 * strike, 1.0)
        vol = black.implied_total_vol(np.log(strike / spot), (put - max(strike - spot, 0)) / spot)
        assert vol == pytest.approx(quotes.vol[row] + shift.get("vol_shift", 0.0), abs=2e-4)


def test_fx_quotes_keep_the_strikes_that_their_deltas_made():
    base = schemas.parse_request(load_example("usdjpy_heston") | {"numerics": SMALL.model_dump()}).calibrate()
    found = under(base, spot_shift=0.01).calibration
    assert found.curves.spot == pytest.approx(1.01 * base.curves.spot)
    assert np.array_equal(found.repricing.quotes.strike, base.repricing.quotes.strike)
    np.testing.assert_allclose(found.repricing.surface_vol, base.repricing.quotes.vol, atol=2e-4)


def test_new_warnings_are_the_scenario_s(market, base):
    assert under(base, vol_shift=0.01).warnings == ()
    crossed = under(base, vol_shift=0.3 * (market.surface.expiry < 1))
    assert {"calendar_arbitrage", "inaccurate"} <= codes(crossed)


@pytest.mark.parametrize(
    ("scenarios", "field", "words"),
    [
        ([{"name": "a", "vol_shift": -0.5}], "scenarios[0].vol_shift", "must stay above 0"),
        ([{"name": "a"}, {"name": "b", "vol_shift": [0.01]}], "scenarios[1].vol_shift", "has 14 rows"),
        ([{"name": "a", "spot_shift": -0.99}], "scenarios[0]", "the cash is worth"),
        ([{"name": "a", "spot_shift": 5}], "scenarios[0].spot_shift", "write 0.05"),
        ([{"name": "a"}, {"name": "a"}], "scenarios[1].name", "its own"),
        ([{"name": "a", "underlying": "index"}], "scenarios[0].underlying", "no basket"),
        ({"name": "a"}, "scenarios", "a list"),
    ],
)
def test_what_cannot_be_honoured_is_named(base, scenarios, field, words):
    with pytest.raises(lsv.InputError, match=words) as caught:
        base.scenarios(scenarios)
    assert caught.value.field == field


def test_a_basket_s_shift_moves_all_underlyings_or_the_one_named():
    assets = flat_assets(model=HESTON)
    index = index_quotes(assets, constant(0.6), [0.5, 1.0])
    base = lsv.calibrate_basket(assets, constant(0.5), index, numerics=SMALL)

    def assert_is(found, spots, vols, index):
        markets = [asset.market for asset in assets]
        shifted = [
            replace(asset, market=replace(market, spot=market.spot * s, surface=moved(market.surface, s, v)))
            for asset, market, s, v in zip(assets, markets, spots, vols, strict=True)
        ]
        expected = lsv.calibrate_basket(shifted, constant(0.5), index, numerics=SMALL)
        for name, asset in found.calibration.assets.items():
            assert_same(asset, expected.assets[name])
        blends = found.calibration.local_correlation.values, expected.local_correlation.values
        np.testing.assert_allclose(*blends, atol=2e-3)

    shift, rows = {"spot_shift": 0.1, "vol_shift": 0.01, "sticky": "moneyness"}, 0.01 * index.expiry
    assert_is(under(base, **shift), [1.1] * 4, [0.01] * 4, moved(index, 1.1, 0.01))
    one = under(base, underlying="asset 1", **shift)
    assert_is(one, [1, 1.1, 1, 1], [0, 0.01, 0, 0], moved(index, 1.02))
    assert_is(under(base, vol_shift=rows), [1] * 4, [0] * 4, moved(index, vols=rows))
    (clipped,) = (w for w in under(base, underlying="index", vol_shift=0.1).warnings if "clipped" in w.code)
    assert clipped.level == "warning"
