"""Small real calibrations for the tests of exports."""

import functools

import numpy as np

import lsv
import schemas
from schemas.examples import load_example

SMALL = lsv.Numerics(
    particles=4096, repricing_paths=4096, steps_per_year=12, time_grid="uniform", max_refinements=0
)
HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.4, rho=-0.6)
VOLS = np.array([[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]])


def market(**changes):
    """Only the first expiry has bids and asks."""
    spread = np.array([[0.005], [np.nan]])
    quotes = lsv.Quotes([[0.5], [1.0]], [85, 100, 115], VOLS, VOLS - spread, VOLS + spread)
    return lsv.Market(**{"spot": 100, "surface": quotes, "rate": 0.03} | changes)


@functools.cache
def heston():
    return lsv.calibrate(market(), HESTON, numerics=SMALL)


@functools.cache
def unchecked():
    return lsv.calibrate(market(), lsv.LocalVol(), numerics=SMALL.model_copy(update={"repricing_paths": 0}))


@functools.cache
def hybrid():
    """With every optional part: a short rate, a forward variance curve and a dividend."""
    model = lsv.Bergomi1F(nu=1, kappa=2, rho=-0.5, xi0=lsv.ForwardVariance(times=(0, 1), values=(0.04, 0.05)))
    rate = lsv.HullWhite(kappa=0.1, sigma=0.01, rho_factors=(0.1,))
    numerics = SMALL.model_copy(update={"seed": 2**63 - 1})
    return lsv.calibrate(market(dividends=(lsv.Dividend(0.3, proportional=0.02),)), model, rate, numerics)


def basket_request(*names):
    """The shipped basket, with its first assets renamed."""
    request = load_example("basket") | {"numerics": SMALL.model_dump()}
    for asset, name in zip(request["assets"], names, strict=False):
        asset["name"] = name
    return request


@functools.cache
def basket():
    return schemas.parse_request(basket_request()).calibrate()
