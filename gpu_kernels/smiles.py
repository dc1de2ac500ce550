"""One expiry's vanillas under a lognormal variance and no leverage, which a model's fit asks for often.

Given the variance's drivers the spot is lognormal, so a path's price is Black's. It rests on two moments: the
log of the spot's mean, and the variance of its log.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class SmileTables(NamedTuple):
    """A model on equal steps, and after it on the first axis any small changes to it.

    A step's log vol, log √∫V dt, is its `level` plus the normals so far times `loads`, by lag and driver. Its
    terms are its vol times each normal, its vol, and its variance. `weights`, by step, moment and term, add
    the terms up to the moments.
    """

    level: np.ndarray
    loads: np.ndarray
    weights: np.ndarray


SmileKernel = Callable[[SmileTables, np.ndarray, np.ndarray], np.ndarray]
"""From the tables, normals and log-strikes, to a row for each strike.

The normals are blocks × steps × drivers × `SMILE_BLOCK` paths.
A row has the out-of-the-money price, the first-order effect of each change, and then the derivative by each
step's level. The paths' forwards are scaled to a mean of 1.
"""
