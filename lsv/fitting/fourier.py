"""Heston's vanillas from its characteristic function φ, by Lewis's formula with Black's as a control:

    price = Black + (√K / π) ∫ Re[exp(−i u log K) (φ_Black − φ)(u − i/2)] / (u² + ¼) du, over u > 0.

The integrand without its oscillating factor is a polynomial on each of a few panels, and the factor is
integrated exactly against that, as in Filon's rule. So the strikes cost nothing once their weights are known.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lsv.arrays import Floats
from lsv.fitting.smiles import OptionStrip
from lsv.market import black
from lsv.models import Heston

EDGES = np.append(0.0, 2.0 ** np.arange(-2, 10))  # of the panels, in u × total vol
ORDER = 10

_MIDDLES, _HALVES = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES) / 2
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
_DEGREES = np.arange(ORDER)
# ∫ Pₙ(x) exp(−i ω x) dx = 2 (−i)ⁿ jₙ(ω) over [−1, 1], and Gauss's rule gives the Legendre coefficients.
_FILON = (
    ((2 * _DEGREES + 1) * (-1j) ** _DEGREES)[:, None] * legendre.legvander(_POINTS, ORDER - 1).T * _WEIGHTS
)


class FourierPricer:
    MOST_NODES = 64

    def __init__(self, smiles: Sequence[OptionStrip]) -> None:
        self.expiries = np.array([[options.expiry] for options in smiles])
        total_vols = np.array([[options.vol] for options in smiles]) * np.sqrt(self.expiries)
        self.u = (_MIDDLES[:, None] + _HALVES[:, None] * _POINTS).ravel() / total_vols
        self.control = np.exp(-(total_vols**2) * (self.u**2 + 0.25) / 2)
        sizes = [len(options.log_strikes) for options in smiles]
        k, total_vol = np.concatenate([each.log_strikes for each in smiles]), np.repeat(total_vols, sizes)
        self.black = black.otm_price(k, total_vol)

        distance = (k / total_vol)[:, None, None]
        bessel = spherical_jn(_DEGREES, np.abs(distance) * _HALVES[:, None]) * np.sign(distance) ** _DEGREES
        weights = (bessel @ _FILON) * _HALVES[:, None] * np.exp(-1j * distance * _MIDDLES[:, None])
        weights = weights.reshape(len(k), -1) * (np.exp(k / 2) / (np.pi * total_vol))[:, None]
        self.weights = np.split(weights, np.cumsum(sizes)[:-1])

    def prices(self, models: Sequence[Heston], levels: Floats) -> tuple[Floats, Floats]:
        """Under the first model, and the changes to each of the others. Heston has no `levels`."""
        values = np.exp([model.log_characteristic(self.u, self.expiries) for model in models])
        integrands = ((self.control - values) / (self.u**2 + 0.25)).transpose(1, 2, 0)
        found = np.vstack([(own @ each).real for own, each in zip(self.weights, integrands, strict=True)])
        return self.black + found[:, 0], found[:, 1:] - found[:, :1]
