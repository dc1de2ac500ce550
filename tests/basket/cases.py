"""Baskets whose index smile is made by a plain simulation that shares no code with the product."""

import numpy as np
from scipy.stats import norm, qmc

import lsv
from benchmarks.pricers.euler import implied_vol

EXPIRIES = np.array([0.25, 0.5, 1.0])
VOLS, SPOTS, WEIGHTS = (
    np.array([0.2, 0.3, 0.25, 0.35]),
    np.array([100.0, 50, 20, 80]),
    np.array([0.3, 0.4, 1.5, 0.25]),
)


def constant(rho, count=4):
    return np.where(np.eye(count), 1.0, rho)


def flat_assets(rate=0.0, yields=(0.0,) * 4, dividends=((),) * 4, model=None):
    return [
        lsv.Asset(
            f"asset {i}",
            WEIGHTS[i],
            lsv.Market(spot, lsv.Quotes(EXPIRIES, spot, VOLS[i]), rate, yields[i], dividends=dividends[i]),
            model or lsv.LocalVol(),
        )
        for i, spot in enumerate(SPOTS)
    ]


def index_quotes(assets, correlation, expiries=EXPIRIES):
    """Of lognormal assets, by quasi-random sampling of their law at each expiry."""
    normals = norm.ppf(qmc.Sobol(len(assets), seed=1).random(2**18)) @ np.linalg.cholesky(correlation).T
    rows = []
    for t in expiries:
        forwards = np.array([asset.weight * asset.market.forward(t) for asset in assets])
        index = np.exp(VOLS * np.sqrt(t) * normals - VOLS**2 * t / 2) @ forwards
        for strike in forwards.sum() * np.exp(0.2 * np.sqrt(t) * np.linspace(-2.5, 2.5, 11)):
            price = np.maximum(index - strike if strike >= forwards.sum() else strike - index, 0).mean()
            rows.append((t, strike, implied_vol(price, forwards.sum(), strike, t)))
    return lsv.Quotes(*np.array(rows).T)


def core_local_correlation(result):
    t = np.linspace(0.02, 0.99, 30)[:, None]
    return result.local_correlation(
        t, result.curves.spot * np.exp(0.2 * np.sqrt(t) * np.linspace(-1.5, 1.5, 9))
    )
