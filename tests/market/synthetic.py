"""Markets with known smiles."""

import numpy as np
from scipy.special import ndtr

from lsv.market import black
from lsv.market.market import Market
from lsv.market.quotes import Quotes


def ssvi_vol(t, k, atm=0.18, rho=-0.7, eta=1.0, gamma=0.45):
    """Gatheral and Jacquier's power-law SSVI; `atm` may depend on the expiry."""
    theta = atm**2 * t
    shift = k * eta / (theta**gamma * (1 + theta) ** (1 - gamma))
    return np.sqrt(theta / t / 2 * (1 + rho * shift + np.sqrt((shift + rho) ** 2 + 1 - rho**2)))


def ssvi_market(expiries, deviations, spot=100.0, atm=0.18, rate=None, **shape):
    """Quotes at each expiry and each number of at-the-money standard deviations."""
    t, atm = np.reshape(expiries, (-1, 1)), np.reshape(atm, (-1, 1))
    k = atm * np.sqrt(t) * np.asarray(deviations)
    strikes = spot * np.exp(k + (rate or 0.0) * t)
    return Market(spot, Quotes(t, strikes, ssvi_vol(t, k, atm, **shape)), rate=rate)


def noisy_chain(expiries, strikes_each, seed, stale=0):
    """Mids scattered within their spreads, `stale` of them far off; with the true vols and the stale rows."""
    rng = np.random.default_rng(seed)
    deviations = np.linspace(-4, 2.5, strikes_each)
    true = ssvi_market(expiries, deviations, atm=0.3, rho=-0.4).surface
    half_spread = 0.002 * np.tile(1 + deviations**2 / 2, len(expiries))
    mid = true.vol + half_spread * rng.uniform(-0.7, 0.7, len(true))
    rows = rng.choice(len(true), stale, replace=False)
    mid[rows] += rng.choice([-1, 1], stale) * (0.03 + 5 * half_spread[rows])
    return (
        Market(100.0, Quotes(true.expiry, true.strike, mid, mid - half_spread, mid + half_spread)),
        true.vol,
        rows,
    )


def mixture_vols(expiry, k, weights, jumps, total_vols):
    """The exact smile of a mixture of lognormals."""
    forwards, side = np.exp(jumps) / (weights @ np.exp(jumps)), np.where(k < 0, -1, 1)[:, None]
    d1 = (np.log(forwards) - k[:, None]) / total_vols + total_vols / 2
    prices = side * (forwards * ndtr(side * d1) - np.exp(k)[:, None] * ndtr(side * (d1 - total_vols)))
    return black.implied_total_vol(k, prices @ weights) / np.sqrt(expiry)
