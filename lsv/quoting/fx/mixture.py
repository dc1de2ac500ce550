"""The mixture of many narrow lognormals that meets given prices and is nearest a prior, in relative entropy.

It has no arbitrage, and exists whenever a density no sharper than its components meets the prices.
Prices are undiscounted, out of the money and on a forward of 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lsv.arrays import Floats
from lsv.market.black import otm_price

NODES = np.linspace(-4.0, 4.0, 321)  # asinh of the components' log forwards, in standard deviations
FURTHEST = 30.0  # log forward
MAX_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Components:
    """Weights are under the numeraire (1 + spot) / 2, which bounds every payoff and suits either currency."""

    log_forwards: Floats
    total_vols: Floats
    log_prior: Floats

    @classmethod
    def around(cls, total_vol: float) -> Self:
        """The prior is Student's t in the log spot, with four degrees of freedom."""
        log_forwards = FURTHEST * np.tanh(total_vol * np.sinh(NODES) / FURTHEST)
        widths = np.gradient(log_forwards)
        prior = widths * (1 + (log_forwards / total_vol) ** 2 / 4) ** -2.5
        return cls(log_forwards, 0.7 * widths, np.log(prior / prior.sum()))

    @property
    def forward_errors(self) -> Floats:
        """Each component's forward less 1, in the numeraire."""
        return 2 * np.tanh(self.log_forwards / 2)

    def prices(self, k: Floats) -> Floats:
        """By strike and component, in the numeraire. A put below the forward, and a call from it up."""
        k, forwards = k[..., None], np.exp(self.log_forwards)
        intrinsic = np.maximum(np.where(k < 0, -1, 1) * (forwards - np.exp(k)), 0.0)
        return (intrinsic + forwards * otm_price(k - self.log_forwards, self.total_vols)) * 2 / (1 + forwards)

    def nearest(self, errors: Floats, slack: float, start: Floats) -> tuple[float, Floats, Floats]:
        """The least entropy + Σ (mean error)² / (2 slack), with its multipliers and weights.

        `errors` has a row a price and a column a component. Newton's method on the dual, which is convex.
        """

        def dual(multipliers: Floats) -> tuple[float, Floats]:
            logs = self.log_prior + multipliers @ errors
            weights = np.exp(logs - logs.max())
            total = weights.sum()
            return logs.max() + np.log(total) + slack * multipliers @ multipliers / 2, weights / total

        multipliers = min(start, 0 * start, key=lambda each: dual(each)[0])
        value, weights = dual(multipliers)
        for _ in range(MAX_ITERATIONS):
            means = errors @ weights
            centred, gradient = errors - means[:, None], means + slack * multipliers
            step = -np.linalg.solve((centred * weights) @ centred.T + slack * np.eye(len(means)), gradient)
            fall, length = -gradient @ step, 1.0
            while (trial := dual(multipliers + length * step))[0] > value - length * fall / 10 + 1e-12:
                length /= 4
                if length < 1e-12:
                    return -value, multipliers, weights
            multipliers, (value, weights) = multipliers + length * step, trial
            if fall < 1e-14:
                break
        return -value, multipliers, weights
