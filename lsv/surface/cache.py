"""Keeps a process's latest surface fits, for calibrations that share a market."""

import hashlib
import os
import pickle
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import fields, replace
from threading import Lock

import numpy as np

from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes
from lsv.surface.surface import Surface

DEFAULT_MB = 16


class SurfaceCache:
    """Drops the least recently used. Fits are held pickled, so no two callers ever share an array."""

    def __init__(self, fit: Callable[[MarketCurves, Quotes], Surface]) -> None:
        self._fit = fit
        self._pickles: OrderedDict[bytes, bytes] = OrderedDict()
        self._held_bytes = 0
        self._lock = Lock()

    def __call__(self, market: MarketCurves, quotes: Quotes) -> Surface:
        key = _digest(market, quotes)
        with self._lock:
            if _capacity_bytes() and (held := self._pickles.get(key)):
                self._pickles.move_to_end(key)
                return replace(pickle.loads(held), quotes=quotes)
        surface = self._fit(market, quotes)
        self.keep(market, quotes, surface)
        return surface

    def keep(self, market: MarketCurves, quotes: Quotes, surface: Surface) -> None:
        capacity, key = _capacity_bytes(), _digest(market, quotes)
        if not capacity or key in self._pickles:
            return
        pickled = pickle.dumps(surface)
        with self._lock:
            if key in self._pickles or len(pickled) > capacity:
                return
            self._pickles[key] = pickled
            self._held_bytes += len(pickled)
            while self._held_bytes > capacity:
                self._held_bytes -= len(self._pickles.popitem(last=False)[1])


def _digest(market: MarketCurves, quotes: Quotes) -> bytes:
    """The quotes, and the curves at their expiries, which is all that a fit sees of a market."""
    expiries = np.maximum(quotes.expiry, 0.0)
    columns = [getattr(quotes, column.name) for column in fields(Quotes)]
    columns += [curve(expiries) for curve in (market.forward, market.floor, market.exposure)]
    return hashlib.sha256(np.array(columns).tobytes()).digest()


def _capacity_bytes() -> float:
    chosen = os.environ.get("LSV_SURFACE_CACHE_MB") or str(DEFAULT_MB)
    if not chosen.isdecimal():
        raise ValueError(f"LSV_SURFACE_CACHE_MB is {chosen!r}; give a whole number from 0, or unset it")
    return int(chosen) * 2**20
