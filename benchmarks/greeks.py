"""The accuracy, noise and cost of Greeks at default numerics: `python -m benchmarks.greeks [PART...]`."""

import sys
from contextlib import AbstractContextManager
from dataclasses import replace
from time import process_time
from unittest.mock import patch

import numpy as np
import orjson

import lsv
import schemas
from benchmarks.bumps import distance_from_line
from benchmarks.markets import models_for
from benchmarks.pricers.black import call_greeks
from benchmarks.table import header, row
from lsv.arrays import Floats
from lsv.models.partial import stand_in
from lsv.pricing.results import Greek, TradePrice
from lsv.products.portfolio import TradeLike
from lsv.results import Pricing
from lsv.risk.orders import GreekName
from lsv.runtime import warm_up
from schemas.examples import load_example

NAMES: tuple[GreekName, ...] = ("delta", "gamma", "vega")
SEEDS = 6


def values(trade: TradePrice, field: str = "value") -> Floats:
    return np.array([getattr(trade.greeks[name], field) for name in NAMES])


def example(name: str) -> schemas.CalibrationRequest:
    request = schemas.parse_request(load_example(name))
    assert isinstance(request, schemas.CalibrationRequest)
    return request


def without_hedges() -> AbstractContextManager[object]:
    """Within it, Greeks are the model's alone."""
    return patch("lsv.risk.bumping.find_hedges", lambda portfolio, *_: [{}] * len(portfolio.trades))


def black() -> None:
    """The worst misses, over the quotes within 1.5 standard deviations at a short and a one-year expiry."""
    header("Market", "Model", "Calls", "Delta", "Gamma", "Vega", "Unhedged: delta", "Gamma", "Vega")
    skew, sx5e, usdjpy = example("heston_feller"), example("sx5e_heston"), example("usdjpy_heston")
    cases = [
        ("SSVI", skew, lsv.LocalVol()),
        ("SSVI", skew, skew.model),
        ("SSVI", skew, lsv.Bergomi1F(nu=2.0, kappa=2.0, rho=-0.7)),
        ("SSVI", skew, example("paper_bergomi_2f").model),
        ("SSVI", skew, models_for(skew.to_market())["rough_bergomi"]),
        ("SX5E", sx5e, sx5e.model),
        ("USDJPY", usdjpy, usdjpy.model),
    ]
    for name, request, model in cases:
        market = request.to_market()
        result = lsv.calibrate(market, model)
        t, strikes, vols = (getattr(market.surface, column) for column in ("expiry", "strike", "vol"))
        chosen = np.isin(t, [t[np.argmin(np.abs(t - near))] for near in (0.1, 1.0)])
        chosen &= np.abs(np.log(strikes / market.forward(t))) < 1.5 * vols * np.sqrt(t)
        terms = list(zip(t[chosen], strikes[chosen], vols[chosen], strict=True))
        calls = [lsv.European(expiry=expiry, strike=strike, option="call") for expiry, strike, _ in terms]
        expected = np.array([[call_greeks(market, *own)[greek] for greek in NAMES] for own in terms])
        hedged = result.price(calls, NAMES, paths=2**16)  # their noise is gone
        with without_hedges():
            unhedged = result.price(calls, NAMES)
        row(name, stand_in(model).type, len(calls), *_misses(hedged, expected), *_misses(unhedged, expected))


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


def noise() -> None:
    """The spread over the particles' seeds, which the standard error leaves out. Both are relative."""
    request = example("usdjpy_heston")
    market, spot = request.to_market(), request.market.spot
    trades: list[TradeLike] = [
        lsv.European(id="call", expiry=0.5, strike=spot, option="call"),
        lsv.Touch(id="no-touch", expiry=0.5, lower=0.9 * spot, pays_on="no_touch"),
    ]
    runs = []
    for seed in range(SEEDS):
        result = lsv.calibrate(market, request.model, numerics=lsv.Numerics(seed=seed, repricing_paths=0))
        runs.append(result.price(trades, NAMES, seed=0).trades)
    header("Trade", *(f"{name}: {figure}" for name in NAMES for figure in ("std error", "particles")))
    for own in zip(*runs, strict=True):
        found = np.array([values(trade) for trade in own])
        errors = np.column_stack([values(own[0], "std_error"), found.std(axis=0, ddof=1)])
        row(own[0].id, *(f"{share:.2%}" for share in (errors / np.abs(found.mean(axis=0))[:, None]).ravel()))


def cost() -> None:
    """On SX5E, which has 12 expiries. Times are of the CPU, from the request to the reply."""
    warm_up()
    request = load_example("sx5e_heston")
    spot, last = request["market"]["spot"], float(example("sx5e_heston").market.expiries()[-1])
    header("Down-and-out put", "Priced calibration, s", "With Greeks, s", "Ratio", "Vega", "Sum by expiry")
    for expiry in (1.0, last):
        put = lsv.Barrier(expiry=expiry, strike=spot, option="put", knock="out", lower=0.7 * spot)
        seconds = []
        for greeks in ([], [*NAMES, "vega_by_expiry"]):
            began = process_time()
            answer = schemas.parse_request(request | {"trades": [put], "greeks": greeks}).answer()
            seconds.append(process_time() - began)
        found = orjson.loads(answer.encode())["trades"][0]["greeks"]
        vegas = found["vega"]["value"], sum(bucket["value"] for bucket in found["vega_by_expiry"])
        row(
            f"{expiry:.3g} years",
            *(f"{x:.1f}" for x in (*seconds, seconds[1] / seconds[0])),
            *(f"{x:.4f}" for x in vegas),
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (black, ladder, noise, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
