"""Knock-outs under Heston against a PDE that calibrates its own leverage, and their gamma ladders.

python -m benchmarks.exotic_greeks [greeks] [ladders]
"""

import sys
from collections.abc import Iterable
from itertools import product

import numpy as np

import lsv
from benchmarks.bumps import LADDER, SPOT_STEP, distance_from_line
from benchmarks.pricers.heston_knock_outs import KnockOut, KnockOutPde
from benchmarks.table import header, row
from lsv.arrays import Floats
from lsv.risk.orders import GreekName
from lsv.surface.fit import fit_surface
from schemas import CalibrationRequest
from schemas.examples import load_example

SPOT, VOL_BUMP, QUOTE_BUMP, SEEDS = 100.0, 1e-3, 5e-5, 4
MODEL = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
TRADES = {
    "Up-and-out call": (
        KnockOut("call", 100.0, 125.0),
        lsv.Barrier(expiry=1.0, strike=100.0, option="call", knock="out", upper=125.0),
    ),
    "Down-and-out put": (
        KnockOut("put", 100.0, 75.0),
        lsv.Barrier(expiry=1.0, strike=100.0, option="put", knock="out", lower=75.0),
    ),
    "No-touch": (KnockOut("cash", barrier=85.0), lsv.Touch(expiry=1.0, lower=85.0, pays_on="no_touch")),
}
GREEKS: list[GreekName] = ["delta", "gamma", "vega"]


def skew(spot_shift: float = 0.0, vol_shift: float | Floats = 0.0) -> lsv.Market:
    """The shipped skew without rates. The quotes keep their strikes."""
    given = CalibrationRequest.model_validate(load_example("heston_feller")).to_market()
    quotes = given.surface
    assert isinstance(quotes, lsv.Quotes)
    shifted = lsv.Quotes(quotes.expiry, quotes.strike * SPOT / given.spot, quotes.vol + vol_shift)
    return lsv.Market(SPOT * (1 + spot_shift), shifted)


def judge(result: lsv.Calibration) -> KnockOutPde:
    """On the rows of its leverage."""
    assert isinstance(result.model, lsv.Heston)
    times = np.append(result.leverage.times, result.leverage.horizon)
    return KnockOutPde(result.model, [own for own, _ in TRADES.values()], times, SPOT, 0.3)


def true_prices(pde: KnockOutPde, market: lsv.Market) -> Floats:
    """The surface's fit is the product's, as it is part of what a quote's Greek means."""
    local_vol = fit_surface(market).local_vol
    return pde.calibrated_prices(market.spot, lambda t, spots: local_vol(t, np.log(spots / market.spot)))


def true_figures(pde: KnockOutPde) -> Floats:
    """The price and `GREEKS`, by trade."""
    down, price, up = (true_prices(pde, skew(shift)) for shift in (-SPOT_STEP, 0.0, SPOT_STEP))
    lower, higher = (true_prices(pde, skew(0.0, shift)) for shift in (-VOL_BUMP, VOL_BUMP))
    step = SPOT * SPOT_STEP
    delta, gamma = (up - down) / (2 * step), (up - 2 * price + down) / step**2
    return np.array([price, delta, gamma, 0.01 * (higher - lower) / (2 * VOL_BUMP)]).T


def true_vegas(result: lsv.Calibration, rows: Iterable[int]) -> Floats:
    """Trades × these quotes."""
    pde, units = judge(result), np.eye(len(result.repricing.quotes))
    bumped = np.array([true_prices(pde, skew(0.0, QUOTE_BUMP * units[number])) for number in rows])
    return (bumped - true_prices(pde, skew())).T * 0.01 / QUOTE_BUMP


def own_figures(result: lsv.Calibration, paths: int | None = None) -> Floats:
    """Values and standard errors, each by trade: of the price, `GREEKS`, and the vega of each quote."""
    trades = [own for _, own in TRADES.values()]
    found = result.price(trades, [*GREEKS, "vega_by_quote"], paths=paths).table()
    return np.reshape([found["value"], found["std_error"]], (2, len(TRADES), -1))


def greeks() -> None:
    result, norm = lsv.calibrate(skew(), MODEL), np.linalg.norm
    figures, vegas = true_figures(judge(result)), true_vegas(result, range(len(result.repricing.quotes)))
    header("Seed", "Trade", *(name.capitalize() for name in ("price", *GREEKS)), "Vega by quote, in norm")
    for seed in range(SEEDS):
        found = own_figures(lsv.calibrate(skew(), MODEL, None, lsv.Numerics(seed=seed)))
        for name, true, by_quote, own, errors in zip(TRADES, figures, vegas, *found, strict=True):
            cells = zip(true, own, errors, strict=False)
            miss, error = (norm(each) / norm(by_quote) for each in (own[4:] - by_quote, errors[4:]))
            shown = (f"{a:.4g}: {b / a - 1:+.1%} ± {abs(c / a):.1%}" for a, b, c in cells)
            row(seed, name, *shown, f"{miss:.1%} ± {error:.1%}")


def ladders() -> None:
    """As a risk system takes gamma: by calibrating again, and pricing on each leverage by its own PDE."""
    header("ξ", "Seed", *(f"{name}: gamma off its line, over the largest" for name in TRADES))
    for model, seed in product((MODEL, MODEL.model_copy(update={"xi": 1.0})), range(2)):
        numerics = lsv.Numerics(repricing_paths=0, seed=seed)
        results = [lsv.calibrate(skew(shift), model, None, numerics) for shift in LADDER]
        prices = [judge(each).prices(each.curves.spot, each.leverage) for each in results]
        gammas = np.diff(prices, 2, axis=0).T
        row(model.xi, seed, *(f"{distance_from_line(own) / np.abs(own).max():.1%}" for own in gammas))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (greeks, ladders)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
