"""The vols that a model is fitted to, their weights, and the options that are priced to compare with them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import block_diag, csr_array, eye_array

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market import black
from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes

PRICE_FLOOR = 1e-7  # of the total vol. Added to model and market prices alike, it keeps far vols finite
WEIGHT_WIDTH = 1.5  # standard deviations from the forward, of the default weights' Gaussian
FARTHEST_NODE = 12.0  # standard deviations


@dataclass(frozen=True, eq=False)
class OptionStrip:
    """Out-of-the-money options on the pure process X, at one expiry. `vol` is that at the money."""

    expiry: float
    vol: float
    log_strikes: Floats


class WeightedSmiles:
    """The squares of the residuals add up to about the mean square of the relative errors in vol.

    A smile of more than `most_nodes` quotes is priced at that many strikes, with a spline between.
    """

    def __init__(
        self, market: MarketCurves, quotes: Quotes, vols: Floats, is_equal: bool, most_nodes: int
    ) -> None:
        with np.errstate(invalid="ignore"):
            x = market.log_moneyness(quotes.expiry, quotes.strike)
        usable = np.flatnonzero((quotes.expiry > 0) & np.isfinite(vols) & np.isfinite(x))
        if not usable.size:
            raise InputError("market.surface", "has no live quote that a model can be fitted to")
        self.count, self.rows = len(quotes), usable[np.argsort(quotes.expiry[usable], kind="stable")]
        t, strike, vol, x = (column[self.rows] for column in (quotes.expiry, quotes.strike, vols, x))
        self.expiries, smile = np.unique(t, return_inverse=True)
        self._k, self._root_expiry = np.log(strike / market.forward(t)), np.sqrt(t)
        distance = self._k / (vol * self._root_expiry)

        nearness = 1 / (1 + 4 * distance**2) ** 2
        self.money_vols = np.bincount(smile, nearness * vol) / np.bincount(smile, nearness)
        # The slope of log vol per standard deviation, about the money.
        tilt = vol / self.money_vols[smile] - 1
        self.skew = float(np.sum(nearness * tilt * distance) / (np.sum(nearness * distance**2) + 1e-3))
        self.options, splines = [], []
        for number, (expiry, money_vol) in enumerate(zip(self.expiries, self.money_vols, strict=True)):
            nodes, spline = _nodes(x[smile == number], money_vol * np.sqrt(expiry), most_nodes)
            self.options.append(OptionStrip(float(expiry), float(money_vol), nodes))
            splines.append(spline)
        self._to_quotes = csr_array(block_diag(splines))

        sizes = [len(options.log_strikes) for options in self.options]
        node_t = np.repeat(self.expiries, sizes)
        node_strikes = market.strike(node_t, np.concatenate([each.log_strikes for each in self.options]))
        self._node_k = np.log(node_strikes / market.forward(node_t))
        self._exposure = market.exposure(node_t) / market.forward(node_t)
        floors = PRICE_FLOOR * self.money_vols * np.sqrt(self.expiries)
        self._floor, self._node_floor = floors[smile], np.repeat(floors, sizes)
        price = black.otm_price(self._k, vol * self._root_expiry)
        self._total_vols = black.implied_total_vol(self._k, price + self._floor)

        if is_equal:
            weights = np.full(len(vol), 1 / (np.sqrt(len(vol)) * vol.mean()))
        else:
            weights = np.sqrt(_core_shares(self.expiries, smile, distance)) / vol
        self._weights = weights / self._root_expiry

    def residuals(self, prices: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """And their derivatives, from the prices of `options` and theirs, which have a row an option."""
        total_vols = self._node_total_vols(prices)
        slopes = slopes * (self._exposure / black.vega(self._node_k, total_vols))[:, None]
        errors = self._to_quotes @ total_vols - self._total_vols
        return self._weights * errors, self._weights[:, None] * (self._to_quotes @ slopes)

    def quote_vols(self, prices: Floats) -> Floats:
        """For every quote; NaN where it is not fitted, or the model's price is lost under the floor."""
        price = black.otm_price(self._k, self._to_quotes @ self._node_total_vols(prices)) - self._floor
        vols = np.full(self.count, np.nan)
        price = np.where(price > self._floor, price, np.nan)
        vols[self.rows] = black.implied_total_vol(self._k, price) / self._root_expiry
        return vols

    def _node_total_vols(self, prices: Floats) -> Floats:
        return black.implied_total_vol(
            self._node_k, np.maximum(prices, 0) * self._exposure + self._node_floor
        )


def _nodes(x: Floats, total_vol: float, most: int) -> tuple[Floats, csr_array]:
    """Log-strikes to price, closest near the money, and the matrix that interpolates from them to `x`."""
    if len(x) <= most:
        return x, csr_array(eye_array(len(x)))
    places = np.arcsinh(np.clip(x / total_vol, -FARTHEST_NODE, FARTHEST_NODE))
    nodes = np.linspace(places.min() - 0.01, places.max() + 0.01, most)
    return total_vol * np.sinh(nodes), csr_array(CubicSpline(nodes, np.eye(most))(places))


def _core_shares(expiries: Floats, smile: np.ndarray, distance: Floats) -> Floats:
    """An expiry counts by the stretch of √time that it stands for, however many quotes it has."""
    roots = np.sqrt(expiries)
    stretches = np.diff(np.concatenate([roots[:1] / 2, (roots[1:] + roots[:-1]) / 2, roots[-1:] * 1.1]))
    nearness = np.exp(-((distance / WEIGHT_WIDTH) ** 2) / 2) + 1e-12
    shares = nearness * (stretches / (0.5 + np.bincount(smile, nearness)))[smile]
    return shares / shares.sum()
