"""Greeks against Black's formulas, the reflection principle and a separate PDE."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import lsv
from benchmarks.greeks import without_hedges
from benchmarks.pricers.barrier_pde import down_and_out_put
from benchmarks.pricers.black import call_greeks
from lsv.risk import bumps
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import MODELS, codes, skewed_market
from tests.pricing.cases import DEVIATIONS

UNCHECKED = lsv.Numerics(particles=2**15, repricing_paths=0)
ALL = ["delta", "gamma", "vega", "rho"]
RATE = 0.03


def flat(vol=0.2, expiries=(0.25, 0.5), spot=100.0, rate=RATE):
    market = lsv.Market(spot, lsv.Quotes(expiries, spot, vol), rate)
    return lsv.calibrate(market, lsv.LocalVol(), numerics=lsv.Numerics(particles=100, repricing_paths=0))


def differences(value, spot=100.0, vol=0.2, rate=RATE):
    """The Greeks of `value(spot, vol, rate)`."""
    h = 1e-4 * spot * vol
    low, middle, high = (value(spot + step, vol, rate) for step in (-h, 0, h))
    return {
        "delta": (high - low) / (2 * h),
        "gamma": (high - 2 * middle + low) / h**2,
        "vega": (value(spot, vol + 1e-6, rate) - value(spot, vol - 1e-6, rate)) / 2e-4,
        "rho": (value(spot, vol, rate + 1e-6) - value(spot, vol, rate - 1e-6)) / 2e-4,
    }


def no_touch(level, expiry):
    def value(spot, vol, rate):
        sign, drift, s = np.sign(spot - level), rate - vol**2 / 2, vol * expiry**0.5
        x = np.log(spot / level)
        mirrored = np.exp(-2 * drift * x / vol**2) * norm.cdf(sign * (drift * expiry - x) / s)
        return np.exp(-rate * expiry) * (norm.cdf(sign * (x + drift * expiry) / s) - mirrored)

    return value


def digital(strike, expiry):
    def value(spot, vol, rate):
        d2 = (np.log(spot / strike) + (rate - vol**2 / 2) * expiry) / (vol * expiry**0.5)
        return np.exp(-rate * expiry) * norm.cdf(d2)

    return value


def assert_near(greeks, expected, bias, **own_biases):
    """Within the noise and this share of the value, which together must be small enough to tell."""
    for name, greek in greeks.items():
        size = abs(expected[name])
        bound = DEVIATIONS * greek.std_error + own_biases.get(name, bias) * size
        assert abs(greek.value - expected[name]) < bound < (0.3 if name == "gamma" else 0.1) * size, name


def calls(quotes, rows, **terms):
    return [
        lsv.European(expiry=quotes.expiry[i], strike=quotes.strike[i], option="call", **terms) for i in rows
    ]


def assert_black(found, market, quotes, rows):
    for trade, row in zip(found, rows, strict=True):
        expected = call_greeks(market, quotes.expiry[row], quotes.strike[row], quotes.vol[row])
        assert trade.greeks["delta"].value == pytest.approx(expected["delta"], abs=0.003)
        assert trade.greeks["gamma"].value == pytest.approx(expected["gamma"], rel=0.05)
        assert trade.greeks["vega"].value == pytest.approx(expected["vega"], rel=0.02)


def assert_black_unhedged(result, market, rows, **settings):
    """Their hedges are the calls themselves, and would hide any fault of the model's."""
    with without_hedges():
        pricing = result.price(calls(market.surface, rows), ALL[:3], **settings)
    assert not codes(pricing) & {"inaccurate_greeks", "doubtful_greeks"}
    assert_black(pricing.trades, market, market.surface, rows)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_quoted_european_has_black_s_greeks(model):
    market = skewed_market((0.1, 0.5), rate=RATE, dividend_yield=0.01)
    result = lsv.calibrate(market, MODELS[model], numerics=lsv.Numerics(repricing_paths=0))
    assert_black_unhedged(result, market, [8, 10, 12], paths=2**18)


@pytest.mark.slow
def test_so_it_has_with_cash_dividends_or_a_short_rate():
    market = skewed_market((0.1, 0.5), rate=RATE)
    paying = replace(market, dividends=(lsv.Dividend(0.3, cash=2.0),))
    assert_black_unhedged(
        lsv.calibrate(paying, MODELS["heston"], numerics=UNCHECKED), paying, [9, 11], paths=2**18
    )
    rates = lsv.HullWhite(kappa=0.1, sigma=0.02, rho_spot=0.4)
    assert_black_unhedged(
        lsv.calibrate(market, MODELS["heston"], rates, UNCHECKED), market, [9, 11], paths=2**18
    )


@pytest.mark.slow
def test_bumps_follow_the_market_s_scale_and_each_trade_s_own():
    """A pegged currency, with an overnight option beside a year's."""
    expiries = [1 / 365, 1.0]
    market = lsv.Market(7.8, lsv.Quotes(expiries, 7.8, 0.004), 0.0)
    assert_black_unhedged(flat(0.004, expiries, 7.8, 0.0), market, [0, 1], paths=2**17)


def test_rho_is_black_s():
    terms, market = {"expiry": 0.5, "strike": 105}, lsv.Market(100, lsv.Quotes(0.5, 100, 0.2), RATE)
    trades = [lsv.European(option=option, **terms) for option in ("call", "put")]
    call = call_greeks(market, vol=0.2, **terms)["rho"]
    put = call - 105 * 0.5 * np.exp(-RATE * 0.5) / 100
    found = flat().price(trades, ["rho"], paths=2**14).trades
    assert [trade.greeks["rho"].value for trade in found] == pytest.approx([call, put], rel=0.01)


def test_an_index_option_s_greeks_by_asset_follow_from_the_weights():
    """Its vol sticks to its strike, so its price depends on the assets only through the index."""
    markets = [lsv.Market(spot, lsv.Quotes(0.25, spot, 0.25)) for spot in (100, 50)]
    weights, index = np.array([0.3, 1.4]), lsv.Quotes(0.25, 100, 0.22)
    assets = [lsv.Asset(*each, lsv.LocalVol()) for each in zip("ab", weights, markets, strict=True)]
    numerics = lsv.Numerics(particles=2**10, repricing_paths=0, steps_per_year=5)
    result = lsv.calibrate_basket(assets, constant(0.5, 2), index, numerics=numerics)
    trades = [*calls(index, [0], underlying="index"), *calls(markets[1].surface, [0], underlying="b")]
    found = result.price(trades, ["delta_by_asset", "gamma_by_asset"], paths=2**14).trades
    blacks = call_greeks(lsv.Market(100, index), 0.25, 100, 0.22), call_greeks(markets[1], 0.25, 50, 0.25)
    for trade, black, shares in zip(found, blacks, (weights, np.array([0, 1])), strict=True):
        for name, power in (("delta", 1), ("gamma", 2)):
            for greek, expected in zip(
                trade.greeks[f"{name}_by_asset"], black[name] * shares**power, strict=True
            ):
                # An adjoint has no hedge, so its zeros hold only within its noise.
                noise = 4 * greek.std_error * (greek.method == "adjoint" and not expected)
                assert greek.value == pytest.approx(expected, rel=0.02, abs=1e-5 + noise) and noise < 0.005


@pytest.mark.slow
def test_digital_features_have_their_closed_form_s_greeks(monkeypatch):
    monkeypatch.setattr("lsv.risk.path_counts.WATCHED_SWEEP_FACTOR", 2)  # Only rho needs so many paths.
    trades = {
        lsv.Digital(expiry=0.5, strike=112, option="call"): digital(112, 0.5),
        lsv.Touch(expiry=0.5, lower=85, pays_on="no_touch"): no_touch(85, 0.5),
        lsv.Touch(expiry=0.5, upper=115, pays_on="no_touch"): no_touch(115, 0.5),
    }
    found = flat().price(list(trades), ALL, paths=2**19).trades
    for trade, value in zip(found, trades.values(), strict=True):
        assert_near(trade.greeks, differences(value), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "levels", "rate", "gamma_bias"),
    [("lower", [99.9, 98], 0.3, 0.03), ("upper", [100.1, 104], -0.3, 0.08)],
)
def test_no_bump_crosses_a_barrier(side, levels, rate, gamma_bias):
    """A strong drift away from its barrier gives a no-touch a gamma there, which would otherwise vanish.

    The price then bends so fast that one-sided differences are biased.
    """
    trades = [lsv.Touch(expiry=0.5, pays_on="no_touch", **{side: level}) for level in levels]
    found = flat(rate=rate).price(trades, ALL[:2], paths=2**18).trades
    for trade, level in zip(found, levels, strict=True):
        assert_near(trade.greeks, differences(no_touch(level, 0.5), rate=rate), 0.02, gamma=gamma_bias)


@pytest.mark.parametrize("distance", [-3.0, -2.2, -1.7, -1.2, -0.01, 0.5, 0.999, 1.999])
def test_the_differences_are_exact_for_a_cubic_and_stay_on_the_living_side(distance):
    weights = bumps.stencil(np.array([0.1 * distance]), 0.1)
    np.testing.assert_allclose(weights @ np.polyval([4, 3, 2, 1], 0.1 * bumps.NODES), [2, 6])
    assert not weights[:, bumps.NODES / distance >= 1].any()


def test_the_differences_alone_keep_a_no_touch_s_gamma_ladder_smooth():
    """On the closed form, so without noise, from the barrier out to three standard deviations."""
    total_vol = bumps.TotalVol(np.array([0, 0.5]), np.array([0, 0.02]))
    value, found, exact = no_touch(85, 0.5), [], []
    for spot in np.linspace(85.1, 130, 450):
        distances = np.log([85 / spot])
        step = bumps.spot_step(0.5, distances, [], total_vol)
        values = [value(max(spot * np.exp(node * step), 85.001), 0.2, RATE) for node in bumps.NODES]
        slope, bend = bumps.stencil(distances, step) @ values
        found.append((bend - slope) / spot**2)
        exact.append(differences(value, spot)["gamma"])
    errors = (np.array(found) - exact) / np.abs(exact).max()
    assert np.abs(errors).max() < 0.03 and np.abs(errors[40:]).max() < 0.002


def test_a_barrier_that_is_hit_stays_hit():
    terms = {"expiry": 0.5, "strike": 100, "option": "call"}
    trades = [
        lsv.European(**terms),
        *(lsv.Barrier(**terms, upper=100, knock=knock) for knock in ("in", "out")),
    ]
    vanilla, knocked_in, knocked_out = flat().price(trades, ALL, paths=2**12).trades
    assert knocked_in.greeks == vanilla.greeks
    assert {greek.value for greek in knocked_out.greeks.values()} == {0.0}
    (alone,) = flat().price(trades[2:], [*ALL, "vega_by_expiry"], paths=2**12).trades
    assert alone.greeks["delta"].value == alone.greeks["vega_by_expiry"][1].value == 0


def test_levels_and_fixings_of_today_stay_at_the_base_s_spot():
    note = {"observations": [0.25, 0.5], "call_level": 1, "coupon": 0.02, "protection_level": 0.9}
    trades = [
        lsv.Autocall(**note),
        lsv.Autocall(**note, reference=100),
        lsv.ForwardStart(start=0, expiry=0.5, moneyness=1, option="call"),
        lsv.European(expiry=0.5, strike=100, option="call"),
        lsv.Touch(expiry=0.5, lower=99.9, pays_on="no_touch", monitoring=[0, 0.25]),
        lsv.Touch(expiry=0.5, lower=99.9, pays_on="no_touch", monitoring=[0.25]),
        lsv.ForwardStart(start=0.25, expiry=0.5, moneyness=1, option="call"),
    ]
    *pairs, later = flat().price(trades, ["delta"], paths=2**14).trades
    deltas = [trade.greeks["delta"].value for trade in pairs]
    assert deltas[::2] == pytest.approx(deltas[1::2], rel=1e-4) and min(deltas) > 1e-3
    assert later.greeks["delta"].value == pytest.approx(later.price / 100, rel=0.02)


def test_sticky_moneyness_makes_a_price_homogeneous():
    """Then price = spot × delta − strike × digital."""
    result = lsv.calibrate(skewed_market((0.25,)), MODELS["heston"], numerics=UNCHECKED)
    terms = {"expiry": 0.25, "strike": 100, "option": "call"}
    trades = [lsv.European(**terms), lsv.Digital(**terms)]
    call, pays_one = result.price(trades, ["delta"], "moneyness", paths=2**16).trades
    assert call.greeks["delta"].value == pytest.approx(call.price / 100 + pays_one.price, abs=0.004)
    assert call.greeks["delta"].value > 0.55  # Black's is 0.52


@pytest.mark.slow
def test_a_barrier_s_greeks_on_a_skew_are_those_of_a_pde():
    market = skewed_market((0.25, 0.5, 1.0, 2.0, 3.0), rate=RATE)
    quotes, numerics = market.surface, lsv.Numerics(particles=100, repricing_paths=0)

    def by_pde(spot=0.0, vols=0.0):
        """The change in price for this shift, by central differences."""
        prices = []
        for sign in (1, -1):
            surface = lsv.Quotes(quotes.expiry, quotes.strike, quotes.vol + sign * vols)
            shifted = replace(market, spot=100 + sign * spot, surface=surface)
            prices.append(
                down_and_out_put(lsv.calibrate(shifted, lsv.LocalVol(), None, numerics), 130, 88, 1)
            )
        return (prices[0] - prices[1]) / 2

    put = lsv.Barrier(expiry=1, strike=130, option="put", knock="out", lower=88)
    result = lsv.calibrate(market, lsv.LocalVol(), None, numerics)
    (found,) = result.price([put], ["delta", "vega", "vega_by_expiry"], paths=3 * 2**17).trades
    buckets = found.greeks.pop("vega_by_expiry")
    expected = {"delta": by_pde(spot=0.5) / 0.5, "vega": 100 * by_pde(vols=1e-4)}
    assert_near(found.greeks, expected, 0.005)
    assert [bucket.expiry for bucket in buckets] == [0.25, 0.5, 1.0, 2.0, 3.0]
    assert sum(bucket.value for bucket in buckets) == pytest.approx(found.greeks["vega"].value)
    for bucket in buckets[:3]:
        alone = 100 * by_pde(vols=1e-4 * (quotes.expiry == bucket.expiry))
        assert abs(bucket.value - alone) < DEVIATIONS * bucket.std_error < 0.15 * abs(expected["vega"])
    assert buckets[-1].value == buckets[-1].std_error == 0


@pytest.mark.slow
def test_a_european_s_vega_lies_at_its_own_expiry():
    market = skewed_market((0.1, 0.25, 0.5), rate=RATE)
    result = lsv.calibrate(market, MODELS["heston"], numerics=UNCHECKED)
    call = lsv.European(expiry=0.25, strike=market.surface.strike[10], option="call")
    with without_hedges():
        (found,) = result.price([call], ["vega", "vega_by_expiry"], paths=2**17).trades
    shares = [bucket.value / found.greeks["vega"].value for bucket in found.greeks["vega_by_expiry"]]
    assert shares == pytest.approx([0, 1, 0], abs=0.01)


@pytest.mark.slow
def test_a_basket_s_greeks_are_by_the_trade_s_underlying_or_by_asset():
    assets = flat_assets()
    index = index_quotes(assets, constant(0.6), [0.25])
    result = lsv.calibrate_basket(
        assets,
        constant(0.5),
        index,
        numerics=lsv.Numerics(particles=2**13, repricing_paths=0, horizon=0.25, steps_per_year=25),
    )
    terms = {"expiry": 0.25, "option": "call"}
    trades = [
        lsv.European(underlying="index", strike=index.strike[5], **terms),
        lsv.European(underlying="asset 1", strike=50, **terms),
        lsv.European(underlying="worst_of", strike=0.9, **terms),
    ]
    with without_hedges():
        pricing = result.price(trades, [*ALL[:3], "delta_by_asset"], paths=2**16)
    assert "inaccurate_greeks" not in codes(pricing)
    found = pricing.trades
    by_asset = [np.array([greek.value for greek in trade.greeks.pop("delta_by_asset")]) for trade in found]
    on_index = call_greeks(lsv.Market(100.0, index), 0.25, index.strike[5], index.vol[5])
    on_asset = call_greeks(assets[1].market, 0.25, 50, 0.3)
    assert_near(found[0].greeks, on_index, 0.005)
    assert_near(found[1].greeks, on_asset, 0.005)
    assert by_asset[0] == pytest.approx(on_index["delta"] * result.weights, rel=0.01)
    assert by_asset[1] == pytest.approx([0, on_asset["delta"], 0, 0], abs=0.003)
    spots = [asset.market.spot for asset in assets]
    assert by_asset[2] @ spots == pytest.approx(found[2].greeks["delta"].value, rel=0.01)


def test_trades_are_priced_under_scenarios_at_their_own_levels():
    trades = [
        lsv.Digital(expiry=0.5, strike=100, option="call"),
        lsv.Touch(expiry=0.5, lower=95, pays_on="no_touch"),
    ]
    scenarios = [lsv.Scenario(name="base"), lsv.Scenario(name="crash", spot_shift=-0.1, vol_shift=0.05)]
    pricing = flat().price(trades, scenarios=scenarios, paths=2**15)
    base, (pays_one, knocked) = (scenario.trades for scenario in pricing.scenarios)
    assert base == pricing.trades and knocked.price == 0
    expected = digital(100, 0.5)(90, 0.25, RATE)
    assert abs(pays_one.price - expected) < DEVIATIONS * pays_one.std_error < 0.02 * expected


def test_progress_rises_through_the_greeks_and_can_cancel_them():
    reports = []

    def progress(stage, done):
        reports.append((stage, done))
        if done > 0.9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        flat().price([lsv.VarianceSwap(expiry=0.5)], ALL, paths=2**12, progress=progress)
    stages, shares = zip(*reports, strict=True)
    assert stages[-1] == "greeks" and (np.diff(shares) > -1e-12).all()


def test_a_bumped_fit_that_stops_short_is_reported(monkeypatch):
    result = lsv.calibrate(skewed_market((0.1,)), lsv.LocalVol(), numerics=UNCHECKED)
    trades = [lsv.VarianceSwap(expiry=0.1)]
    assert "doubtful_greeks" not in codes(result.price(trades, ["vega"], paths=2**10, greeks_by="bump"))
    monkeypatch.setattr("lsv.surface.optimiser._MOST_LINEARISATIONS", 1)
    monkeypatch.setenv("LSV_SURFACE_CACHE_MB", "0")
    assert "doubtful_greeks" in codes(result.price(trades, ["vega"], paths=2**10, greeks_by="bump"))


@pytest.mark.parametrize(
    ("greeks", "field", "words"),
    [
        (["delta", "vaga"], "greeks[1]", "did you mean `vega`"),
        (["delta_by_asset"], "greeks[0]", "for a basket"),
    ],
)
def test_an_unknown_greek_is_named(greeks, field, words):
    with pytest.raises(lsv.InputError, match=words) as caught:
        flat().price([lsv.VarianceSwap(expiry=0.5)], greeks)
    assert caught.value.field == field
