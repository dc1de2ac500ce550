"""Several assets with no index smile, whose spots have the correlation that is given."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import lsv
import schemas
from schemas.exports import errors_csv, local_correlation_csv
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import MODELS, message, quick, skewed_market
from tests.service.live import quick_request

FLAT = lsv.Market(100, lsv.Quotes(1.0, [80, 100, 125], 0.3), rate=0.05)
UNCHECKED = lsv.Numerics(particles=2**15, repricing_paths=0)


def pair(correlation, model=MODELS["local_vol"], numerics=UNCHECKED):
    assets = [lsv.Asset(name, market=FLAT, model=model) for name in "AB"]
    return lsv.calibrate_basket(assets, constant(correlation, 2), numerics=numerics)


def request(**changes):
    one = quick_request(repricing_paths=4096, max_refinements=0)
    assets = [{"name": name, "market": one["market"], "model": one["model"]} for name in "AB"]
    return {"assets": assets, "correlation": [[1, 0.5], [0.5, 1]], "numerics": one["numerics"]} | changes


@cache
def small():
    return schemas.parse_request(request()).calibrate()


def option(underlying, kind):
    return lsv.European(expiry=1, strike=1, option=kind, underlying=underlying)


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [(0.9, (10.898, 11.369, 17.565)), (0.5, (6.844, 13.890, 21.619)), (0.1, (4.413, 15.485, 24.049))],
)
def test_options_on_the_least_and_the_greatest_have_the_prices_in_quantlib_s_test_suite(
    correlation, expected
):
    trades = [option("worst_of", "call"), option("worst_of", "put"), option("best_of", "call")]
    for trade, value in zip(pair(correlation).price(trades, paths=2**18).trades, expected, strict=True):
        assert 100 * trade.std_error < 0.01
        assert 100 * trade.price == pytest.approx(value, abs=500 * trade.std_error + 0.001)


@pytest.mark.parametrize("correlation", [-1.0, -0.6, 1.0])
def test_a_digital_on_the_worst_has_the_bivariate_normal_price_up_to_a_singular_matrix(correlation):
    d = (np.log(1 / 0.8) + 0.05 - 0.3**2 / 2) / 0.3
    singular = {1: norm.cdf(d), -1: 2 * norm.cdf(d) - 1}
    chance = singular.get(correlation) or multivariate_normal(cov=constant(correlation, 2)).cdf([d, d])
    digital = lsv.Digital(expiry=1, strike=0.8, option="call", underlying="worst_of")
    (trade,) = pair(correlation).price([digital], paths=2**18).trades
    assert trade.std_error < 5e-4
    assert trade.price == pytest.approx(np.exp(-0.05) * chance, abs=1e-3)


def test_the_spots_of_many_assets_under_a_short_rate_have_the_matrix():
    matrix = np.array([[1, 0.7, -0.2, 0.3], [0.7, 1, 0.1, 0.4], [-0.2, 0.1, 1, 0.5], [0.3, 0.4, 0.5, 1]])
    rate = lsv.HullWhite(kappa=0.1, sigma=0.01, rho_spot=0.3)
    result = lsv.calibrate_basket(flat_assets(), matrix, short_rate=rate, numerics=UNCHECKED)
    returns = np.log(np.concatenate([block.spot[:, 0] for block in result.simulate([0.05], 200_000)]))
    np.testing.assert_allclose(np.corrcoef(returns.T), matrix, atol=0.012)  # five standard errors


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston", "rough_bergomi"])
def test_an_asset_keeps_its_smile_on_the_joint_paths(name):
    market = skewed_market(rate=0.02)
    assets = [
        lsv.Asset("A", market=market, model=MODELS["bergomi_1f"]),
        lsv.Asset("B", 2, market, MODELS[name]),
    ]
    result = lsv.calibrate_basket(
        assets, constant(0.8, 2), numerics=quick(particles=2**17, repricing_paths=0)
    )
    t, strikes, vols = 1.0, market.surface.strike[8:13], market.surface.vol[8:13]
    calls = [lsv.European(expiry=t, strike=strike, option="call", underlying="B") for strike in strikes]
    d = np.log(market.forward(t) / strikes) / vols + vols / 2
    black = 100 * norm.cdf(d) - strikes * market.discount(t) * norm.cdf(d - vols)
    prices = np.array([trade.price for trade in result.price(calls, paths=2**19).trades])
    assert np.abs((prices - black) / (100 * norm.pdf(d))).max() < 15e-4  # in vol


def test_a_price_is_smooth_in_the_correlation_where_eigenvectors_are_not():
    def price(bump):
        matrix = constant(0.5)
        matrix[0, 2] = matrix[2, 0] = 0.5 + bump
        result = lsv.calibrate_basket(flat_assets(), matrix, numerics=UNCHECKED)
        return result.price([option("worst_of", "put")], paths=2**14).trades[0]

    down, base, up = map(price, (-1e-3, 0.0, 1e-3))
    assert up.price < base.price < down.price
    assert abs(up.price + down.price - 2 * base.price) < 0.01 * base.std_error


def test_an_index_smile_says_which_correlation_it_leaves():
    assets = flat_assets()
    result = lsv.calibrate_basket(
        assets, constant(0.3), index_quotes(assets, constant(0.7)), numerics=UNCHECKED
    )
    note = message(result, "correlation_in_effect")
    found = float(note.split(" up to 1 years")[0].split()[-1])
    assert found == pytest.approx(0.7, abs=0.021) and "averages 0.30" in note


def test_the_reply_has_no_index_and_every_view_of_it_works():
    result, reply = small(), json.loads(schemas.encode_reply(small()))
    schemas.BasketReply.model_validate(reply)
    assert (reply["repricing"], reply["local_correlation"], reply["inputs"]["spot"]) == (None, None, 200)
    assert [asset["weight"] for asset in reply["assets"]] == [1, 1]
    assert all(asset["repricing"]["summary"]["core_rms_bp"] > 0 for asset in reply["assets"])
    assert "given correlation" in repr(result) and "given correlation" in result._repr_html_()
    assert result.table("assets")["asset"] == ["A", "B"] and len(errors_csv(result).splitlines()) == 13
    for view in (result.table, result.plot, lambda: local_correlation_csv(result)):
        with pytest.raises(lsv.InputError, match="has no index smile"):
            view()


def test_one_inaccurate_asset_makes_the_basket_so():
    rough = lsv.Market(100, lsv.Quotes(1.0, [90, 95, 100, 105, 110], [0.2, 0.3, 0.2, 0.3, 0.2]))
    assets = [
        lsv.Asset("A", None, replace(FLAT, rate=None), "local_vol"),
        lsv.Asset("B", None, rough, "local_vol"),
    ]
    result = lsv.calibrate_basket(assets, constant(0.5, 2), numerics=UNCHECKED)
    assert (result.status, result.assets["A"].status) == ("inaccurate", "unchecked")
    assert "inaccurate: B." in message(result, "inaccurate_assets")


def test_greeks_and_scenarios_move_each_asset():
    call = lsv.European(expiry=0.8, strike=110, option="call", underlying="B")
    shifts = [{"name": name, "underlying": name, "spot_shift": 0.01} for name in "AB"]
    pricing = pair(0.4).price([call], ["delta_by_asset", "vega"], scenarios=shifts, paths=2**16)
    d = (np.log(100 / 110) + (0.05 + 0.3**2 / 2) * 0.8) / (0.3 * 0.8**0.5)
    (trade,), (other, own) = pricing.trades, (scenario.trades[0].price for scenario in pricing.scenarios)
    assert [greek.value for greek in trade.greeks["delta_by_asset"]] == pytest.approx(
        [0, norm.cdf(d)], abs=3e-3
    )
    assert trade.greeks["vega"].value == pytest.approx(norm.pdf(d) * 0.8**0.5, rel=0.02)
    assert (other - trade.price, own - trade.price) == pytest.approx((0, norm.cdf(d) + 0.007), abs=5e-3)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"index_surface": quick_request()["market"]["surface"]}, "assets[0].weight", "is required with"),
        ({"scenarios": [{"name": "up", "underlying": "index"}]}, "scenarios[0].underlying", "are A, B"),
        ({"scenarios": [{"name": "up", "vol_shift": [0.01] * 6}]}, "scenarios[0].underlying", "whose quotes"),
    ],
)
def test_what_needs_an_index_smile_is_refused_by_name(changes, field, words):
    with pytest.raises(schemas.RequestError) as refusal:
        schemas.parse_request(request(**changes))
    assert refusal.value.errors[0].field == field and words in refusal.value.errors[0].message


@pytest.mark.parametrize("missing", ["market", "model"])
def test_an_asset_without_its_market_or_model_is_refused(missing):
    whole = lsv.Asset("A", market=FLAT, model=MODELS["heston"])
    with pytest.raises(lsv.InputError) as refusal:
        lsv.calibrate_basket([whole, replace(whole, name="B", **{missing: None})], constant(0.5, 2))
    assert refusal.value.field == f"assets[1].{missing}"
