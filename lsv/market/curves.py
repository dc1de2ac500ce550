"""Discount and growth curves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """A discount factor: 1 at time 0, log-linear between `times`, at the last forward rate beyond."""

    times: Floats
    factors: Floats

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls.from_zero_rates([1.0], [rate])

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, zero_rates: ArrayLike) -> "Curve":
        years = np.asarray(times, dtype=float)
        return cls(years, np.exp(-years * np.asarray(zero_rates, dtype=float)))

    def __call__(self, t: ArrayLike) -> Floats:
        t = np.asarray(t, dtype=float)
        times, logs = np.append(0.0, self.times), np.append(0.0, np.log(self.factors))
        last_slope = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        return np.exp(np.interp(t, times, logs) + last_slope * np.maximum(t - times[-1], 0.0))
