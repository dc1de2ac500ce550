"""Implied-volatility quotes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats


@dataclass(frozen=True, eq=False, init=False)
class Quotes:
    """Black vols of European options, one entry a quote, in any order. An absent bid or ask is NaN."""

    expiry: Floats
    strike: Floats
    vol: Floats
    bid_vol: Floats
    ask_vol: Floats

    def __init__(
        self,
        expiry: ArrayLike,
        strike: ArrayLike,
        vol: ArrayLike,
        bid_vol: ArrayLike = np.nan,
        ask_vol: ArrayLike = np.nan,
    ) -> None:
        columns = np.broadcast_arrays(expiry, strike, vol, bid_vol, ask_vol)
        for name, column in zip(self.__dataclass_fields__, columns, strict=True):
            object.__setattr__(self, name, np.array(column, dtype=float).ravel())

    def __len__(self) -> int:
        return len(self.expiry)
