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
    The call wing converges slowly: at H = 0.07 its last vol is 30 bp higher on 1,024 steps than on 8,192.
    """
    assert isinstance(model.xi0, float) and not model.beta
    rho, strikes = model.rho, _strikes(model.xi0, days)
    random, block = np.random.default_rng(1), 2**18 // steps
    sums = [_integrals(model, days / 365, random, block, steps) for _ in range(paths // (2 * block))]
    prices = np.empty(strikes.shape)
    for row, (integral, driven) in enumerate(np.concatenate(sums, axis=-1)):
        forward = 100 * np.exp(rho * driven - rho**2 * integral / 2)
        forward *= 100 / forward.mean()  # or else the smile would step where puts give way to calls
        s, strike = np.sqrt((1 - rho**2) * integral), strikes[row, :, None]
        d, sign = np.log(forward / strike) / s + s / 2, np.where(strike < 100, -1.0, 1.0)
        prices[row] = np.mean(sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - s))), axis=1)
    vols = np.vectorize(implied_vol)(prices, 100.0, strikes, days[:, None] / 365)
    return lsv.Market(100, lsv.Quotes(days[:, None] / 365, strikes, vols))


def _integrals(
    model: lsv.RoughBergomi, expiries: Floats, random: np.random.Generator, pairs: int, steps: int
) -> Floats:
    """Expiries × 2 × paths: ∫V dt and ∫√V dZ, on antithetic pairs."""
    assert isinstance(model.xi0, float)
    hurst, power = model.hurst, model.hurst + 0.5
    weights = (np.diff(np.arange(steps + 1) ** power) / power).astype(np.float32)
    normals, nearest = random.standard_normal((2, pairs, steps), dtype=np.float32)
    y = fftconvolve(weights[None], normals, axes=1)[:, :steps] + (0.5 / hurst - power**-2) ** 0.5 * nearest
    y = (2 * hurst) ** 0.5 * steps**-hurst * np.pad(y[:, :-1], [(0, 0), (1, 0)])
    y, normals = np.vstack([y, -y]), np.vstack([normals, -normals])
    variance_of_y, sums = np.linspace(0, 1, steps, endpoint=False, dtype=np.float32) ** (2 * hurst), []
    for expiry in expiries.tolist():
        nu, level = model.nu * expiry**hurst, model.xi0 * expiry / steps
        root = np.exp(nu / 2 * y - nu**2 / 4 * variance_of_y)
        sums.append([level * np.vecdot(root, root), level**0.5 * np.vecdot(root, normals)])
    return np.array(sums, dtype=float)
