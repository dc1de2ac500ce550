"""American chains give the European vols and forwards behind QuantLib's prices."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

from benchmarks.pricers.american import KINDS, SPOT, STOCKS, Stock
from lsv.market.black import otm_price
from lsv.market.curves import Curve
from lsv.market.market import Dividend, MarketCurves
from lsv.quoting.american.exercise import ANCHORS, Premiums, RoughSmiles
from lsv.quoting.chain import Chain, chain_market
from schemas import parse_request
from tests.market.chains import as_options, synthetic
from tests.market.test_chain import notices

REQUESTS = Path(__file__).parents[1] / "requests"
SIDES = ("call_bid", "call_ask", "put_bid", "put_ask")


@cache
def chain_of(stock):
    return replace(stock, grid=150 if stock.escrowed else 300).chain((30, 365, 730), 9)


def only(chain, calls, puts):
    kept = {name: np.where(calls if "call" in name else puts, getattr(chain, name), np.nan) for name in SIDES}
    return replace(chain, **kept)


@pytest.mark.parametrize(("rate", "premium"), [(0.05, 0.1069527), (0.075, 0.367111)])
def test_andersen_and_lakes_premiums(rate, premium):
    market, one = MarketCurves(100.0, rate, 0.05), np.ones(1)
    smiles = RoughSmiles(one, 0.25 * one, np.full((1, len(ANCHORS)), 0.25))
    k, first = np.log(100 / market.forward(one)), np.zeros(1, dtype=int)
    ratio = Premiums.of(market, smiles).log_ratio(first, first > 0, k, 0.25 * one, smiles.weights(first, k))
    european = 100 * np.exp(-0.05) * otm_price(k, 0.25)
    assert european * np.expm1(ratio) == pytest.approx(premium, abs=0.003)  # under 1 bp of vol


@pytest.mark.parametrize("name", STOCKS)
def test_vols_and_implied_forwards(name):
    stock = STOCKS[name]
    market = chain_market(chain_of(stock), SPOT, stock.rate, dividends=stock.dividends)
    assert len(market.surface) == 27
    assert max(stock.errors_bp(market)) < 10


@pytest.mark.parametrize("name", ["quarterly cash", "large cash, low rate"])
def test_prices_from_the_spot_model_of_dividends(name):
    stock = replace(STOCKS[name], escrowed=False)
    assert (
        max(stock.errors_bp(chain_market(chain_of(stock), SPOT, stock.rate, dividends=stock.dividends))) < 5
    )


@pytest.mark.parametrize(("name", "days"), [("special dividend", 30), ("late special dividend", 182)])
def test_an_expiry_just_after_a_special_dividend_in_the_spot_model(name, days):
    stock = replace(STOCKS[name], escrowed=False)
    chain = stock.chain((days, 365))
    assert max(stock.errors_bp(chain_market(chain, SPOT, stock.rate, dividends=stock.dividends))) < 10
    alone = only(chain, chain.expiry < 1, chain.expiry < 1)
    assert "doubtful_premiums" in notices(chain_market(alone, SPOT, stock.rate, dividends=stock.dividends))


def test_a_chain_that_may_be_american_is_not_read_as_european_in_silence():
    chain = replace(Stock().chain((7,)), american=None)
    outside = only(chain, chain.strike >= SPOT, chain.strike < SPOT)
    for given, level in ((outside, "warning"), (Chain(**synthetic([0.1], noise=0.9, seed=0)), "note")):
        found = {notice.code: notice.level for notice in chain_market(given, SPOT, 0.05).notices}
        assert found["assumed_european"] == level
    assert "assumed_european" not in notices(chain_market(replace(outside, american=False), SPOT, 0.05))


@pytest.mark.parametrize("name", ["no dividends", "large cash, low rate"])
def test_the_rate_is_implied(name):
    stock = STOCKS[name]
    market = chain_market(chain_of(stock), SPOT, dividends=stock.dividends)
    assert -np.log(market.discount(2.0)) / 2 == pytest.approx(stock.rate, abs=5e-4)
    assert max(stock.errors_bp(market)) < 5
    assert all(notice.level == "note" for notice in market.notices)


@pytest.mark.parametrize("dividend_yield", [None, 0.0])
def test_a_rate_that_exercise_hides_is_asked_for(dividend_yield):
    stock = STOCKS["special dividend"]
    market = chain_market(chain_of(stock), SPOT, None, dividend_yield, dividends=stock.dividends)
    assert "market.rate" in notices(market)["assumed_rate"]


def test_true_curves_are_not_questioned():
    stock, times = STOCKS["quarterly cash"], np.array([30, 365, 730]) / 365
    for curves in ({"dividend_yield": 0.0}, {"forwards": Curve(times, SPOT / stock.forward(times))}):
        market = chain_market(chain_of(stock), SPOT, stock.rate, dividends=stock.dividends, **curves)
        assert set(notices(market)) == {"early_exercise"}
        assert stock.errors_bp(market)[0] < 5


def test_bids_and_asks_have_their_own_american_vols():
    stock, strikes = Stock(), np.array([70.0, 85.0, 100.0])
    bid, ask = ([stock.price(KINDS[1], 730, strike, vol) for strike in strikes] for vol in (0.24, 0.26))
    quotes = chain_market(
        Chain(2.0, strikes, put_bid=bid, put_ask=ask, american=True), SPOT, 0.05, 0.0
    ).surface
    assert quotes.bid_vol == pytest.approx(0.24, abs=3e-4)
    assert quotes.ask_vol == pytest.approx(0.26, abs=3e-4)


def test_proportional_dividends_are_a_yield_paid_at_once():
    stock = STOCKS["yield above the rate"]
    days = np.arange(0.5, 24) * 365 / 24
    paid = tuple(Dividend(day / 365, 0.0, -np.expm1(-stock.dividend_yield / 24)) for day in days)
    market = chain_market(stock.chain((365,), 9), SPOT, stock.rate, 0.0, dividends=paid)
    assert stock.errors_bp(market)[0] < 10


def test_one_side_a_strike_gives_the_forward():
    stock = STOCKS["skew"]
    chain = stock.chain((365,))
    market = chain_market(only(chain, chain.strike >= SPOT, chain.strike < SPOT), SPOT, stock.rate)
    assert max(stock.errors_bp(market)) < 3


def test_puts_at_their_exercise_value_are_recognised_and_dropped():
    stock = Stock()
    puts = replace(only(stock.chain((730,)), False, True), american=None)
    market = chain_market(puts, SPOT, stock.rate, 0.0)
    assert {"early_exercise", "dropped_exercised"} == set(notices(market))
    assert stock.errors_bp(market)[0] < 10


def test_dividends_without_dates_are_asked_for():
    stock = STOCKS["quarterly cash"]
    assert "market.dividends" in notices(chain_market(chain_of(stock), SPOT, stock.rate))["undated_dividends"]


def test_a_smile_that_moves_the_exercise_boundary():
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, no_yield = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (0.05, 0.0))
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    heston = ql.HestonModel(ql.HestonProcess(rate, no_yield, spot, 0.0625, 1.5, 0.0625, 0.5, -0.6))

    def price(kind, strike, exercise):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
        option.setPricingEngine(ql.FdHestonVanillaEngine(heston, 50, 100, 20))
        return option.NPV()

    strikes, european = np.arange(70.0, 121.0, 10.0), ql.EuropeanExercise(today + 365)
    calls, puts = np.array([[price(kind, strike, european) for strike in strikes] for kind in KINDS])
    early = np.array([price(KINDS[1], strike, ql.AmericanExercise(today, today + 365)) for strike in strikes])
    found, expected = (
        chain_market(Chain(1.0, strikes, calls - 0.02, calls + 0.02, p - 0.02, p + 0.02, flag), SPOT, 0.05)
        for p, flag in ((early, True), (puts, False))
    )
    assert found.surface.vol == pytest.approx(expected.surface.vol, abs=1e-3)
    assert found.forward(1.0) == pytest.approx(SPOT * np.exp(0.05), rel=1e-3)


def test_a_binomial_trees_chain():
    market = parse_request(json.loads((REQUESTS / "american_chain_5pct.json").read_text())).to_market()
    assert market.forward([1, 2]) == pytest.approx(100 * np.exp([0.05, 0.1]), rel=1e-4)
    assert market.surface.vol == pytest.approx(np.full(38, 0.25), abs=2e-4)


@pytest.mark.parametrize("exercise", ["american", None, "european"])
def test_what_a_request_says_about_exercise(exercise):
    stock = Stock()
    columns = {name: getattr(chain_of(stock), name) for name in ("expiry", "strike", *SIDES)}
    surface = {"type": "chain", "options": as_options(columns)} | ({"exercise": exercise} if exercise else {})
    request = {"spot": SPOT, "rate": 0.05, "dividend_yield": 0.0, "surface": surface}
    market = parse_request({"market": request, "model": {"type": "local_vol"}}).to_market()
    if exercise == "european":
        assert set(notices(market)) == {"american_as_european"}
        assert "market.surface.exercise" in notices(market)["american_as_european"]
        assert stock.errors_bp(market)[0] > 100
    else:
        assert set(notices(market)) == {"early_exercise"}
        assert stock.errors_bp(market)[0] < 2


@pytest.mark.parametrize("name", ["skew", "quarterly cash", "special dividend"])
def test_early_exercise_is_noticed_without_rate_or_dividends(name):
    market = chain_market(replace(chain_of(STOCKS[name]), american=None), SPOT)
    assert {"early_exercise", "american_as_european"} & set(notices(market))


@pytest.mark.parametrize("seed", range(12))
def test_noisy_european_chains_stay_european(seed):
    columns = synthetic([0.1, 1.0], strikes=[7, 12, 40][seed % 3], noise=0.9, seed=seed)
    for side in ("put_bid", "put_ask"):
        columns[side][seed] += 0.5
    unsaid, said = (chain_market(Chain(**columns, american=flag), SPOT) for flag in (None, False))
    np.testing.assert_equal(vars(unsaid.surface), vars(said.surface))
    assert "american_as_european" not in notices(unsaid)


def test_solving_the_early_rounds_on_fewer_strikes_changes_next_to_nothing(monkeypatch):
    stock = STOCKS["skew"]
    chain = stock.chain((30, 365), 90)
    thinned = chain_market(chain, SPOT, stock.rate)
    monkeypatch.setattr("lsv.quoting.american.curves.EARLY_UPDATES", dict.fromkeys((0, 1, 3), (1000, 1000)))
    whole = chain_market(chain, SPOT, stock.rate)
    assert 0 < np.abs(thinned.surface.vol - whole.surface.vol).max() < 1e-5
    assert max(stock.errors_bp(thinned)) < 2


def test_close_expiries_with_cash_dividends_settle_on_the_rate():
    stock = replace(STOCKS["quarterly cash"], grid=100)
    chain = stock.chain(tuple(np.geomspace(30, 730, 18).astype(int).tolist()), 13)
    market = chain_market(chain, SPOT, dividends=stock.dividends)
    assert "unsettled_curves" not in notices(market) and max(stock.errors_bp(market)) < 10
