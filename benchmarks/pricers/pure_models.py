"""Smiles of the pure models, by pricers that share nothing with the product. The spot is 100."""

import numpy as np
import QuantLib as ql
from scipy.signal import fftconvolve
from scipy.special import ndtr

import lsv
from benchmarks.pricers.euler import implied_vol
from lsv.arrays import Floats

TODAY = ql.Date(1, 1, 2025)
DAYS = np.array([30, 61, 91, 182, 273, 365, 547, 730])
DEVIATIONS = np.array([-2.0, -1.5, -1.0, -0.5, 0.0, 0.4, 0.8, 1.2, 1.6])


def _strikes(variance: float, days: np.ndarray) -> Floats:
    return 100 * np.exp(DEVIATIONS * np.sqrt(variance * days[:, None] / 365))


def heston_vols(model: lsv.Heston, days: np.ndarray, strikes: Floats) -> Floats:
    """By QuantLib's analytic engine. `strikes` has a row for each of `days`."""
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    parameters = model.v0, model.kappa, model.theta, model.xi, model.rho
    process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(100.0)), *parameters)
    engine, vols = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 1_000_000), np.empty(strikes.shape)
    for (row, column), strike in np.ndenumerate(strikes):
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < 100 else ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(days[row])))
        option.setPricingEngine(engine)
        vols[row, column] = implied_vol(option.NPV(), 100.0, strike, days[row] / 365)
    return vols


def heston_market(model: lsv.Heston, days: np.ndarray = DAYS) -> lsv.Market:
    strikes = _strikes((model.v0 + model.theta) / 2, days)
    return lsv.Market(100, lsv.Quotes(days[:, None] / 365, strikes, heston_vols(model, days, strikes)))


def rough_market(model: lsv.RoughBergomi, steps: int, paths: int, days: np.ndarray = DAYS) -> lsv.Market:
    """The hybrid scheme (Bennedsen, Lunde and Pakkanen, 2017), with Black's price given the variance's path.

    Without damping the model is self-similar, so one set of paths over [0, 1] is rescaled to every expiry.
    """
    assert isinstance(model.xi0, float) and not model.beta
    hurst, rho, random, block = model.hurst, model.rho, np.random.default_rng(1), 2048
    power, t, strikes = hurst + 0.5, np.arange(steps)[:, None] / steps, _strikes(model.xi0, days)
    weights = np.diff(np.arange(steps + 1) ** power)[:, None] / power
    prices, side = np.zeros(strikes.shape), np.where(strikes < 100, -1.0, 1.0)[..., None]
    for _ in range(paths // (2 * block)):
        normals, nearest = random.standard_normal((2, steps, block))
        y = fftconvolve(weights, normals, axes=0)[:steps] + np.sqrt(1 / (2 * hurst) - 1 / power**2) * nearest
        y = np.sqrt(2 * hurst) * steps**-hurst * np.vstack([np.zeros(block), y[:-1]])
        y, normals = np.hstack([y, -y]), np.hstack([normals, -normals])
        for row, expiry in enumerate(days / 365):
            nu = model.nu * expiry**hurst
            root = np.sqrt(model.xi0 * expiry / steps) * np.exp(nu * y / 2 - nu**2 * t ** (2 * hurst) / 4)
            integral = np.sum(root**2, axis=0)
            forward = 100 * np.exp(rho * np.sum(root * normals, axis=0) - rho**2 * integral / 2)
            forward *= 100 / forward.mean()  # or else the smile would step where puts give way to calls
            s, strike, sign = np.sqrt((1 - rho**2) * integral), strikes[row, :, None], side[row]
            d = np.log(forward / strike) / s + s / 2
            prices[row] += np.sum(sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - s))), axis=1)
    prices /= paths // (2 * block) * 2 * block
    vols = np.vectorize(implied_vol)(prices, 100.0, strikes, days[:, None] / 365)
    return lsv.Market(100, lsv.Quotes(days[:, None] / 365, strikes, vols))
