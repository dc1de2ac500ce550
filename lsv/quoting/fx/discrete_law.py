"""Whether any distribution of the spot meets given prices, by a linear programme.

Call prices are convex in the strike, so if any distribution meets them, so does one with its probability
at 0, at their strikes and far away. Prices are undiscounted, out of the money and on a forward of 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from lsv.arrays import Floats


@dataclass(frozen=True, eq=False)
class DiscreteLaw:
    """The least of the probabilities, which is below 0 if there is arbitrage, and each option's price."""

    least: float
    prices: Floats


def discrete_law_meeting(k: Floats, holdings: Floats, values: Floats) -> DiscreteLaw:
    """The law whose least probability is highest. `holdings` has a row a value and a column an option."""
    strikes = np.exp(k)
    spots = np.append(0.0, strikes)
    # The last point is infinitely far: it has no probability, but holds a share of the forward.
    payoffs = np.column_stack(
        [np.maximum(np.where(k < 0, -1, 1)[:, None] * (spots - strikes[:, None]), 0), k >= 0]
    )
    rows = np.vstack([np.append(np.ones(len(spots)), 0.0), np.append(spots, 1.0), holdings @ payoffs])
    # The unknowns are the least probability, and each one's excess over it.
    found = linprog(
        np.append(-1.0, np.zeros(len(spots) + 1)),
        A_eq=np.column_stack([rows.sum(axis=1), rows]),
        b_eq=np.append([1.0, 1.0], values),
        bounds=[(None, None)] + [(0, None)] * (len(spots) + 1),
    )
    if not found.success:
        return DiscreteLaw(-np.inf, np.full(len(k), np.nan))
    return DiscreteLaw(found.x[0], payoffs @ (found.x[0] + found.x[1:]))
