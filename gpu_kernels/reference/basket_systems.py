"""The basket's calibrator and pricer, with the weights of `source/basket_weights.h`, in NumPy."""

import numpy as np

from gpu_kernels import axis
from gpu_kernels.local_corr import solve_local_corr
from gpu_kernels.protocol import BasketDiffusion, LocalCorrTarget, Sample, empty_basket_gains, pad_rows
from gpu_kernels.reference.basket import BasketParticles
from gpu_kernels.reference.bridge import particle_weights
from gpu_kernels.reference.corrector import estimate_midstep
from gpu_kernels.reference.payoffs import Batches, convexity
from gpu_kernels.reference.weights import ConditionalGaussians, smoothed_stdev, sum_weights
from gpu_kernels.tables import ESTIMATION_NODES, EXACT, NODES, REFERENCES, SMOOTHING_WIDTH, SUMS, VARIANCE


class NumpyBasketSystem:
    def __init__(self, diffusion: BasketDiffusion, sample: Sample) -> None:
        self.diffusion, self.steps = diffusion, diffusion.index["step"]
        self.particles = BasketParticles(diffusion, sample)

    def wait(self) -> None:
        """Every call has finished when it returns."""

    def close(self) -> None:
        del self.particles


class NumpyBasketCalibrator(NumpyBasketSystem):
    def __init__(self, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget) -> None:
        super().__init__(diffusion, sample)
        self.target = target
        self.local_corrs, self.records = target.allocate()
        self.variances = np.tile(diffusion.basket["first_variance"][:, None], sample.particles)
        self.sums = np.zeros((REFERENCES, SUMS, ESTIMATION_NODES))

    def predict(self, step: int) -> None:
        basket, assets = self.particles, self.diffusion.steps[step]
        nodes = self.steps[step]["estimation_nodes"]
        move = basket.move(step, self.local_corrs[0])
        before, self.variances = (
            self.variances,
            basket.variance_parts(*basket.end_exposures(step, move)).sum(axis=1),
        )
        toward = np.where(move.local_corr > 0, before[1], before[2])
        variance = self.diffusion.index["dt"][step] * np.maximum(
            before[0] + np.abs(move.local_corr) * (toward - before[0]), 0
        )
        centre, first = move.start + move.growth - variance / 2, basket.assets[0]
        wide = smoothed_stdev(nodes, centre, np.sqrt(variance), SMOOTHING_WIDTH)
        narrow = smoothed_stdev(nodes, basket.x, np.zeros_like(centre), SMOOTHING_WIDTH)
        mass = np.exp(first.log_discount) * particle_weights(basket.sample)
        excess_rate = first.rate + assets[0]["step"]["rate"]["excess"]
        for k, tail in enumerate((excess_rate, assets["weight_drift"] @ basket.levels(), None)):
            change = self.variances[k] - before[k]
            expected = ConditionalGaussians(centre, centre, wide, mass, before[k], None)
            landed = ConditionalGaussians(basket.x, basket.x, narrow, mass, change, tail)
            self.sums[k] = sum_weights(expected, nodes, EXACT)
            self.sums[k, VARIANCE:] += sum_weights(landed, nodes, EXACT)[VARIANCE:]

    def correct(self, step: int) -> None:
        row = self.steps["row"][step]
        ahead = [
            estimate_midstep(self.steps[step], sums, SMOOTHING_WIDTH, records[row : row + 2])
            for sums, records in zip(self.sums, self.records, strict=True)
        ]
        variances, (rate_term, drift_term, _) = np.swapaxes(ahead, 0, 1)
        strikes = np.exp(axis.location(self.steps[step]["estimation_nodes"], np.arange(NODES) / 2))
        target = self.target.local_variance[row + 1] - rate_term - drift_term / strikes
        self.local_corrs[:, row + 1] = pad_rows(
            solve_local_corr(target, variances, float(self.diffusion.basket["lowest_local_corr"]))
        )

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.local_corrs[..., :NODES], self.records


class NumpyBasketPricer(NumpyBasketSystem):
    def __init__(self, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray) -> None:
        super().__init__(diffusion, sample)
        self.local_corr, self.batches, self.gains = (
            pad_rows(local_corr),
            Batches(sample),
            empty_basket_gains(diffusion),
        )

    def advance(self, step: int) -> None:
        basket, assets = self.particles, self.diffusion.steps[step]
        before = basket.levels() * np.exp(basket.assets[0].log_discount)
        move = basket.move(step, self.local_corr)
        gains = basket.levels() * np.exp(basket.assets[0].log_discount) - before
        bins = (self.steps[step]["estimation_nodes"], *assets["step"]["estimation_nodes"])
        starts = (move.start, *(moved.start for moved in move.assets))
        bends = (0.0, *(before * list(map(convexity, basket.assets, move.assets, bins[1:]))))
        for member, gain in enumerate((assets["weight"] @ gains, *gains)):
            self.gains[member, self.steps[step]["period"]] += self.batches.gains_by_bin(
                bins[member], starts[member], gain, bends[member]
            )

    def payoffs(self, member: int, strikes: np.ndarray) -> np.ndarray:
        assets = self.particles.assets
        x = assets[member - 1].x if member else self.particles.x
        return self.batches.payoffs(x, assets[0].log_discount, strikes)

    def hedge_gains(self) -> np.ndarray:
        return self.gains
