"""The protocol, on the NumPy particles."""

import numpy as np

from gpu_kernels import axis
from gpu_kernels.protocol import Diffusion, Sample, Target, empty_hedge_gains, pad_rows
from gpu_kernels.reference.corrector import correct
from gpu_kernels.reference.particles import Particles
from gpu_kernels.reference.weights import make_clouds, sum_weights
from gpu_kernels.tables import BATCHES, NODES, SITES, SUMS


class NumpyBackend:
    name = "numpy"
    device = f"CPU, NumPy {np.__version__}"

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: Target) -> "NumpyCalibrator":
        return NumpyCalibrator(diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> "NumpyPricer":
        return NumpyPricer(diffusion, sample, leverage)


class NumpyEngine:
    def __init__(self, diffusion: Diffusion, sample: Sample) -> None:
        self.steps = diffusion.steps
        self.particles = Particles(diffusion, sample)

    def wait(self) -> None:
        """Every call has finished when it returns."""

    def close(self) -> None:
        del self.particles


class NumpyCalibrator(NumpyEngine):
    def __init__(self, diffusion: Diffusion, sample: Sample, target: Target) -> None:
        super().__init__(diffusion, sample)
        self.target = target
        self.leverage, self.records = target.allocate()
        self.sums = np.zeros((SUMS, SITES))

    def predict(self, step: int) -> None:
        particles, estimator = self.particles, self.target.estimator
        move = particles.move(step, self.leverage, particles.draw(step))
        clouds = make_clouds(particles, self.steps[step], move, estimator, self.target.site_width)
        self.sums = sum_weights(clouds, self.steps[step]["sites"], estimator)

    def correct(self, step: int) -> None:
        self.leverage[step + 1] = pad_rows(correct(self.steps, step, self.sums, self.target, self.records))

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.leverage[:, :NODES], self.records


class NumpyPricer(NumpyEngine):
    def __init__(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> None:
        super().__init__(diffusion, sample)
        self.leverage = pad_rows(leverage)
        self.batch = np.repeat(np.arange(BATCHES), sample.batch_sizes())
        self.gains = empty_hedge_gains(diffusion)

    def advance(self, step: int) -> None:
        paths = self.particles
        before = np.exp(paths.x + paths.log_discount)
        move = paths.move(step, self.leverage, paths.draw(step))
        gain = np.exp(paths.x + paths.log_discount) - before
        bins = (axis.position(self.steps[step]["sites"], move.start, SITES) + 0.5).astype(np.intp)
        by_bin = np.bincount(self.batch * SITES + bins, gain, BATCHES * SITES)
        self.gains[self.steps[step]["period"]] += by_bin.reshape(BATCHES, SITES)

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        spot, mass = np.exp(self.particles.x), np.exp(self.particles.log_discount)
        payoffs = (np.maximum(strike - spot if strike < 1 else spot - strike, 0) for strike in strikes)
        return np.column_stack([np.bincount(self.batch, mass * payoff, BATCHES) for payoff in payoffs])

    def hedge_gains(self) -> np.ndarray:
        return self.gains
