"""From a market's quotes to a smooth local vol that is free of arbitrage."""

import numpy as np

from lsv.market.market import Market
from lsv.market.optimiser import optimise
from lsv.market.pde import RESOLVED_DEVIATIONS, remoteness
from lsv.market.pricer import SmilePricer
from lsv.market.prior import slice_priors
from lsv.market.smiles import split_by_expiry
from lsv.market.spline import SplineLocalVol
from lsv.market.surface import Surface


def fit_surface(market: Market) -> Surface:
    q = market.surface
    k = market.log_moneyness(q.expiry, q.strike)
    rows = np.flatnonzero(remoteness(k, q.vol * np.sqrt(q.expiry)) < RESOLVED_DEVIATIONS)
    smiles = split_by_expiry(rows, q.expiry, k, q.vol, (q.ask_vol - q.bid_vol) / (2 * q.vol))
    priors = slice_priors(smiles)
    knots = [prior.knots for prior in priors]
    log_vols = optimise(smiles, priors)
    pricer = SmilePricer(smiles, knots, 0.025)
    rows = np.concatenate([smile.rows for smile in smiles])
    vols = np.full(len(q), np.nan)
    vols[rows] = pricer.deviations(pricer.solve(log_vols)) / np.sqrt(q.expiry[rows])
    expiries = np.array([smile.expiry for smile in smiles])
    return Surface(q, vols, np.unique(q.expiry), SplineLocalVol(expiries, knots, log_vols))
