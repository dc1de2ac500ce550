"""The local correlation that gives an index its variance: `set_local_corr` in `source/basket_weights.h`."""

import numpy as np


def solve_local_corr(target: np.ndarray, variances: np.ndarray, lowest: float) -> np.ndarray:
    """The local correlation that is used, and the one that is wanted.

    `variances` holds the index's variance under the base matrix, all ones, and the identity.
    """
    base, ones, identity = variances
    gap = target - base
    room = np.where(gap > 0, ones - base, base - identity)
    wanted = gap / np.maximum(room, 1e-3 * base)
    return np.array([np.where(room < 0, 0.0, np.clip(wanted, lowest, 1.0)), wanted])
