"""Black's formula for out-of-the-money options, undiscounted and on a forward of 1."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from lsv.arrays import Floats


def otm_price(log_moneyness: ArrayLike, deviation: ArrayLike) -> Floats:
    """The put below the forward and the call from it up; `deviation` is vol × √expiry."""
    k, s = np.asarray(log_moneyness), np.asarray(deviation)
    side = np.where(k < 0, -1.0, 1.0)
    d1 = -k / s + s / 2
    return side * (ndtr(side * d1) - np.exp(k) * ndtr(side * (d1 - s)))


def vega(log_moneyness: ArrayLike, deviation: ArrayLike) -> Floats:
    """The price's derivative by `deviation`."""
    k, s = np.asarray(log_moneyness), np.asarray(deviation)
    return np.exp(-0.5 * (-k / s + s / 2) ** 2) / np.sqrt(2 * np.pi)


def implied_deviation(log_moneyness: ArrayLike, price: ArrayLike) -> Floats:
    """The inverse of `otm_price`; NaN where no deviation gives the price."""
    k, price = np.broadcast_arrays(log_moneyness, price)
    low, high = np.full(k.shape, 1e-8), np.full(k.shape, 40.0)
    for _ in range(45):
        middle = np.sqrt(low * high)
        above = otm_price(k, middle) > price
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where((price > 0) & (price < np.minimum(1.0, np.exp(k))), low, np.nan)
