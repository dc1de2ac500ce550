"""Models with a known leverage, and a check against a value within the noise."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import simpson

import lsv
from lsv.calibration.results import inputs_and_model
from lsv.devices.backends import choose_backend
from lsv.pricing.engine import Engine
from lsv.pricing.monte_carlo import Estimates, value_portfolio
from lsv.reporter import Reporter
from lsv.runs.price import resolve_on
from tests.cases import MODELS, quick, skewed_market

PATHS = 2**17
DEVIATIONS = 5  # a standard error from 32 batches is itself noisy: chance passes this once in 50,000


def pure(model, horizon, spot=100.0, leverage=1.0, short_rate=None, vol=0.2, **curves):
    """The model alone: a result on the default grid, whose leverage is then set to a constant."""
    market = lsv.Market(spot, lsv.LocalVolGrid([horizon], [spot], [[vol]]), **curves)
    result = lsv.calibrate(market, model, short_rate, lsv.Numerics(particles=100, repricing_paths=0))
    flat = np.full_like(result.dynamics.leverage, leverage)
    return replace(result, dynamics=replace(result.dynamics, leverage=flat))


def black_scholes(vol, horizon, **market):
    return pure(lsv.LocalVol(), horizon, leverage=vol, vol=vol, **market)


def flat_pair(spots=(100.0, 50.0), vols=(0.2, 0.3), correlation=0.5, horizon=1.0, **curves):
    """Assets "A" and "B" at constant vols."""
    markets = [
        lsv.Market(s, lsv.Quotes(horizon, s, vol), **curves) for s, vol in zip(spots, vols, strict=True)
    ]
    assets = [lsv.Asset(name, market=m, model=lsv.LocalVol()) for name, m in zip("AB", markets, strict=True)]
    numerics = lsv.Numerics(particles=100, repricing_paths=0, steps_per_year=12, time_grid="uniform")
    return lsv.calibrate_basket(assets, [[1, correlation], [correlation, 1]], numerics=numerics)


def script(do, times=(1.0,), **members):
    return {"type": "script", "events": [{"times": list(times), "do": do}], **members}


def heston(parameters, horizon, **market):
    model = lsv.Heston(**dict(zip(("v0", "kappa", "theta", "xi", "rho"), parameters, strict=True)))
    return pure(model, horizon, **market)


@cache
def calibrated(name):
    market = replace(skewed_market(rate=0.03, dividend_yield=0.01), as_of="2026-01-02")
    return lsv.calibrate(market, MODELS[name], None, quick(particles=2**17, tolerance_bp=30))


def values(result, trades, paths=PATHS, **settings):
    """The prices, and their standard errors."""
    return np.array([(t.price, t.std_error) for t in result.price(trades, paths=paths, **settings).trades]).T


def assert_prices(result, trades, expected, bias=0.0, paths=PATHS, **settings):
    """Within the noise and `bias`, which together must be small enough to tell."""
    prices, errors = values(result, trades, paths, **settings)
    misses, bounds = prices - expected, DEVIATIONS * errors + bias
    assert (np.abs(misses) <= bounds).all(), f"missed by {misses}, with errors of {errors}"
    assert (bounds <= 0.03 * np.abs(expected) + 1e-6).all(), f"bounds of {bounds} say little of {expected}"


def assert_same_prices(result, trades, expected, paths=PATHS):
    """`expected` are from the same random numbers, so the noise cancels."""
    prices, errors = values(result, trades, paths)
    assert (np.abs(prices - expected) <= 0.25 * errors).all(), f"{prices} against {expected} ± {errors}"


def estimates(result, trades, on=None, backend=None, paths=PATHS):
    portfolio, backend = resolve_on(result, trades), backend or choose_backend("cpu")[0]
    engine = Engine(inputs_and_model(result)[1], backend, lsv.Numerics(), Reporter(None))
    return value_portfolio(portfolio, engine.bumped(inputs_and_model(on or result)[1]), paths)


def assert_log_contract(result, expiry, forward, paths, **terms):
    """The variance swap is worth as much as a strip of options on the same paths."""
    k, terms = np.sinh(np.linspace(-3.0, 3.0, 121)) / 2, terms | {"expiry": expiry}
    strip = [lsv.European(strike=forward * np.exp(x), option="put" if x < 0 else "call", **terms) for x in k]
    found = estimates(result, [lsv.VarianceSwap(**terms), *strip], paths=paths).batches
    density = 2 * found[:, 1:] * np.exp(-k) / forward / expiry
    gap = Estimates(
        found[:, 0] - simpson(density[:, :61], x=k[:61]) - simpson(density[:, 60:], x=k[60:]), paths
    )
    assert gap.std_error < 2e-4 and abs(gap.mean) < DEVIATIONS * gap.std_error + 1e-5


MIXED = [
    lsv.European(expiry=0.7, strike=105, option="call"),
    lsv.Digital(expiry=0.5, strike=95, option="put"),
    lsv.Barrier(expiry=1, strike=100, option="put", knock="out", lower=75, rebate=2),
    lsv.Barrier(expiry=1, strike=100, option="call", knock="in", upper=115, monitoring=[0.25, 0.5]),
    lsv.Touch(expiry=0.5, lower=88, upper=110, pays_on="no_touch"),
    lsv.Asian(fixings=[0.25, 0.5, 0.75], strike=100, option="call"),
    lsv.ForwardStart(start=0.5, expiry=1, moneyness=1, option="put"),
    lsv.Cliquet(fixings=[0.25, 0.5, 0.75, 1], local_floor=-0.05, local_cap=0.05, global_floor=0),
    lsv.VarianceSwap(expiry=1),
    lsv.Autocall(observations=[0.5, 1], call_level=1, coupon=0.04, memory=True, protection_level=0.8),
]
