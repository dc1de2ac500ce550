"""Calibrates a variance model that lsv does not ship: the GARCH diffusion dV = κ (θ − V) dt + ξ V dZ."""

from dataclasses import dataclass

import numpy as np

import lsv


@dataclass(frozen=True)
class GarchDiffusion:
    """An `lsv.VarianceProcess` whose state is V itself."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    @property
    def spot_correlations(self) -> list[float]:
        return [self.rho]

    def start(self, particles: int) -> np.ndarray:
        return np.full(particles, self.v0)

    def step(self, state: np.ndarray, t: float, dt: float, normals: np.ndarray) -> np.ndarray:
        # Half the drift, the noise, and the other half, each solved exactly: of second order, and positive.
        decay = np.exp(-self.kappa * dt / 2)
        v = self.theta + (state - self.theta) * decay
        v = v * np.exp(self.xi * np.sqrt(dt) * normals[0] - self.xi**2 * dt / 2)
        return self.theta + (v - self.theta) * decay

    def variance(self, state: np.ndarray, t: float) -> np.ndarray:
        return state


def calibrate() -> lsv.Calibration:
    quotes = lsv.Quotes([[0.25], [1.0]], [85, 100, 115], [[0.26, 0.2, 0.17], [0.24, 0.2, 0.18]])
    model = GarchDiffusion(v0=0.04, kappa=2.0, theta=0.05, xi=1.5, rho=-0.7)
    numerics = lsv.Numerics(particles=65_536, repricing_paths=65_536, steps_per_year=40)
    return lsv.calibrate(lsv.Market(100, quotes), model, numerics=numerics)


if __name__ == "__main__":
    result = calibrate()
    print(result.status, f"{result.repricing.summary.rms_bp:.1f} bp rms")
