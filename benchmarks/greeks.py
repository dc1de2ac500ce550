"""The accuracy and cost of Greeks at default numerics: `python -m benchmarks.greeks [PART...]`."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np

import lsv
import schemas
from benchmarks.bumps import distance_from_line
from benchmarks.exotic_greeks import MODEL, skew
from benchmarks.markets import models_for
from benchmarks.pricers.black import call_greeks
from benchmarks.table import header, row
from lsv.arrays import Floats
from lsv.models.partial import stand_in
from lsv.pricing.results import Greek, TradePrice
from lsv.products.portfolio import TradeLike
from lsv.results import Pricing
from lsv.risk.orders import GreekName, GreeksOf
from lsv.runtime import warm_up
from schemas.examples import load_example

NAMES: tuple[GreekName, ...] = ("delta", "gamma", "vega")


def values(trade: TradePrice, field: str = "value") -> Floats:
    return np.array([getattr(trade.greeks[name], field) for name in NAMES])


def example(name: str) -> schemas.CalibrationRequest:
    request = schemas.parse_request(load_example(name))
    assert isinstance(request, schemas.CalibrationRequest)
    return request


def without_hedges() -> AbstractContextManager[object]:
    """Within it, bumped Greeks are the model's alone."""
    return patch("lsv.risk.bumping.find_hedges", lambda portfolio, *_: [{}] * len(portfolio.trades))


def black() -> None:
    """The worst misses, over the quotes within 1.5 standard deviations at a short and a one-year expiry."""
    header("Market", "Model", "Calls", "Delta", "Gamma", "Vega")
    ssvi, sx5e = example("heston_feller"), example("sx5e_heston")
    cases = [
        ("SSVI", ssvi, lsv.LocalVol()),
        ("SSVI", ssvi, ssvi.model),
        ("SSVI", ssvi, example("paper_bergomi_2f").model),
        ("SSVI", ssvi, models_for(ssvi.to_market())["rough_bergomi"]),
        ("SX5E", sx5e, sx5e.model),
    ]
    for name, request, model in cases:
        market = request.to_market()
        t, strikes, vols = (getattr(market.surface, column) for column in ("expiry", "strike", "vol"))
        chosen = np.isin(t, [t[np.argmin(np.abs(t - near))] for near in (0.1, 1.0)])
        chosen &= np.abs(np.log(strikes / market.forward(t))) < 1.5 * vols * np.sqrt(t)
        terms = list(zip(t[chosen], strikes[chosen], vols[chosen], strict=True))
        calls = [lsv.European(expiry=expiry, strike=strike, option="call") for expiry, strike, _ in terms]
        expected = np.array([[call_greeks(market, *own)[greek] for greek in NAMES] for own in terms])
        row(
            name,
            stand_in(model).type,
            len(calls),
            *_misses(lsv.calibrate(market, model).price(calls, NAMES), expected),
        )


def _misses(pricing: Pricing, expected: Floats) -> list[str]:
    found = np.array([values(trade) for trade in pricing.trades])
    _, gamma, vega = np.abs(found / expected - 1).max(axis=0)
    return [f"{np.abs(found - expected)[:, 0].max():.4f}", f"{gamma:.1%}", f"{vega:.1%}"]


def ladder() -> None:
    """A six-month no-touch on USDJPY, from near its barrier upwards, with the quotes fixed in strike."""
    request = example("usdjpy_heston")
    market, gammas = request.to_market(), []
    trade = lsv.Touch(expiry=0.5, lower=0.9 * market.spot, pays_on="no_touch")
    header("Spot", "Price", "Delta", "Gamma", "Its std error")
    for share in np.arange(0.91, 1.035, 0.01):
        result = lsv.calibrate(replace(market, spot=share * market.spot), request.model)
        (found,) = result.price([trade], NAMES[:2]).trades
        delta, gamma = found.greeks["delta"], found.greeks["gamma"]
        assert isinstance(delta, Greek) and isinstance(gamma, Greek)
        gammas.append(gamma.value)
        row(
            f"{result.curves.spot:.2f}",
            *(f"{x:.5f}" for x in (found.price, delta.value, gamma.value, gamma.std_error)),
        )
    off = max(distance_from_line(np.array(gammas[i : i + 3])) for i in range(len(gammas) - 2))
    print(f"\nOff a line through three neighbours by {off / np.abs(gammas).max():.1%} of the largest gamma.")


def cost() -> None:
    """In seconds, on calibrations that are made, and after a first pricing."""
    warm_up()
    header("Quotes", "Trades", "Prices", "Greeks", "Of", "Seconds with them", "Times the prices")
    by_quote: list[GreekName] = ["delta", "vega_by_quote"]
    for market in (skew(), example("sx5e_heston").to_market(), _dense_skew()):
        result, spot = lsv.calibrate(market, MODEL, numerics=lsv.Numerics(repricing_paths=0)), market.spot
        put = lsv.Barrier(expiry=1, strike=spot, option="put", knock="out", lower=0.75 * spot)
        asian = lsv.Asian(fixings=np.arange(1, 13) / 12, strike=spot, option="call")
        strikes = np.linspace(0.9 * spot, 1.1 * spot, 25).tolist()
        book: list[TradeLike] = [
            put.model_copy(update={"strike": own, "lower": 0.75 * own}) for own in strikes
        ]
        book += [asian.model_copy(update={"strike": own}) for own in strikes]
        cases: list[tuple[str, list[TradeLike], GreeksOf]] = [
            ("A barrier", [put], "trades"),
            ("An Asian", [asian], "trades"),
        ]
        if len(result.repricing.quotes) < 100:
            cases += [("25 of each", book, "total"), ("25 of each", book, "trades")]
        for name, trades, whose in cases:
            result.price(trades, paths=100)
            plain = _seconds(partial(result.price, trades))
            risk = _seconds(partial(result.price, trades, by_quote, greeks_of=whose))
            figures = f"{plain:.1f}", ", ".join(by_quote), whose, f"{risk:.1f}", f"{risk / plain:.1f}"
            row(len(result.repricing.quotes), name, *figures)


def _dense_skew() -> lsv.Market:
    """7,000 quotes: 200 at each of 35 expiries, on an SSVI surface."""
    t = np.geomspace(0.02, 2.0, 35)[:, None]
    k, variance = 0.2 * np.sqrt(t) * np.linspace(-3.0, 2.0, 200), 0.04 * t
    scaled = 0.8 * k / np.sqrt(variance)
    total = variance / 2 * (1 - 0.6 * scaled + np.sqrt((scaled - 0.6) ** 2 + 0.64))
    return lsv.Market(100.0, lsv.Quotes(t, 100 * np.exp(k), np.sqrt(total / t)))


def _seconds(work: Callable[[], object]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


if __name__ == "__main__":
    parts = {part.__name__: part for part in (black, ladder, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
