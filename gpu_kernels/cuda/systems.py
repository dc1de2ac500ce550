"""The protocol's particle systems, as launches. Each allocates all that it needs when it is made."""

import numpy as np
from numpy import float32, int32

from gpu_kernels.cuda.device import Buffer, Workspace
from gpu_kernels.cuda.parts import BLOCK, WARP, DeviceParticles, HedgeGains, PartialSums, PayoffSums
from gpu_kernels.protocol import (
    BasketDiffusion,
    Diffusion,
    LeverageTarget,
    LocalCorrTarget,
    Sample,
    empty_basket_gains,
    empty_hedge_gains,
    pad_rows,
)
from gpu_kernels.tables import BATCHES, CHANNELS, ESTIMATION_NODES, NODES, ROW, SCRATCH_ROWS, SUMS


class CudaSystem:
    """`inputs` are the first arguments of each kernel that moves the particles."""

    def __init__(self, space: Workspace, particles: DeviceParticles, *inputs: Buffer) -> None:
        self.space, self.particles = space, particles
        self.inputs: tuple[Buffer | np.generic, ...] = (*particles.arguments, *inputs)

    def diffuse(self, kernel: str, step: int, *arguments: Buffer | np.generic) -> None:
        self.space.launch(kernel, self.particles.grid, (BLOCK,), *self.inputs, int32(step), *arguments)

    def wait(self) -> None:
        self.space.wait()

    def close(self) -> None:
        self.space.close()


class CudaAssetSystem(CudaSystem):
    def __init__(
        self, space: Workspace, diffusion: Diffusion, sample: Sample, leverage: np.ndarray, groups: int
    ) -> None:
        particles = DeviceParticles(space, sample, groups, diffusion.start())
        seed, self.model, self.steps, factors = map(
            space.upload_records, (sample.key, diffusion.process, diffusion.steps, diffusion.factors)
        )
        self.leverage = space.upload(leverage)
        super().__init__(space, particles, seed, self.model, self.steps, factors, self.leverage)


class CudaCalibrator(CudaAssetSystem):
    def __init__(
        self, space: Workspace, diffusion: Diffusion, sample: Sample, target: LeverageTarget
    ) -> None:
        leverage, records = target.allocate()
        super().__init__(space, diffusion, sample, leverage, groups=1)
        self.estimator, self.smoothing_width = int32(target.estimator), float32(target.smoothing_width)
        self.partials = PartialSums(space, self.particles.grid[0], SUMS * ESTIMATION_NODES)
        self.sums, self.records = space.empty(SUMS, ESTIMATION_NODES), space.upload(records)
        self.local_variance = space.upload(pad_rows(target.local_variance))

    def predict(self, step: int) -> None:
        self.diffuse("predict", step, self.estimator, self.smoothing_width, self.partials.buffer)
        self.partials.total(self.sums)

    def correct(self, step: int) -> None:
        tables = (self.sums, self.local_variance, self.leverage, self.records)
        self.space.launch("correct", (1,), (ROW,), self.steps, int32(step), self.smoothing_width, *tables)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.space.read(self.leverage)[:, :NODES], self.space.read(self.records)


class CudaPricer(CudaAssetSystem):
    def __init__(self, space: Workspace, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> None:
        super().__init__(space, diffusion, sample, pad_rows(leverage), groups=BATCHES)
        self.gains = HedgeGains(
            space, self.particles.grid[0], diffusion.steps["period"], empty_hedge_gains(diffusion)
        )
        self.payoff_sums = PayoffSums(space, self.particles, self.model)

    def advance(self, step: int) -> None:
        self.diffuse("advance", step, *self.gains.arguments(step))

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        return self.payoff_sums.at(strikes)

    def hedge_gains(self) -> np.ndarray:
        return self.gains.read()


class CudaBasketSystem(CudaSystem):
    def __init__(
        self,
        space: Workspace,
        diffusion: BasketDiffusion,
        sample: Sample,
        local_corrs: np.ndarray,
        groups: int,
    ) -> None:
        particles = DeviceParticles(space, sample, groups, diffusion.start())
        scratch = space.empty(*particles.grid, len(diffusion.assets) + 1, SCRATCH_ROWS, BLOCK)
        tables = list(map(space.upload_table, diffusion.tables()))
        self.basket, self.index, self.local_corrs = tables[0], tables[4], space.upload(local_corrs)
        super().__init__(
            space, particles, scratch, space.upload_records(sample.key), *tables, self.local_corrs
        )


class CudaBasketCalibrator(CudaBasketSystem):
    def __init__(
        self, space: Workspace, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget
    ) -> None:
        local_corrs, records = target.allocate()
        super().__init__(space, diffusion, sample, local_corrs, groups=1)
        self.partials = PartialSums(space, self.particles.grid[0], CHANNELS * SUMS * ESTIMATION_NODES)
        self.sums, self.records = space.empty(CHANNELS, SUMS, ESTIMATION_NODES), space.upload(records)
        self.rows = int32(len(target.local_variance))
        self.local_variance = space.upload(pad_rows(target.local_variance))

    def predict(self, step: int) -> None:
        self.diffuse("predict_basket", step, self.partials.buffer)
        self.partials.total(self.sums)

    def correct(self, step: int) -> None:
        tables = (self.sums, self.local_variance, self.local_corrs, self.records)
        self.space.launch(
            "correct_basket", (1,), (ROW,), self.basket, self.index, int32(step), self.rows, *tables
        )

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.space.read(self.local_corrs)[..., :NODES], self.space.read(self.records)


class CudaBasketPricer(CudaBasketSystem):
    def __init__(
        self, space: Workspace, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray
    ) -> None:
        super().__init__(space, diffusion, sample, pad_rows(local_corr), groups=BATCHES)
        warps, periods = self.particles.grid[0] * BLOCK // WARP, diffusion.index["step"]["period"]
        self.gains = HedgeGains(space, warps, periods, empty_basket_gains(diffusion).swapaxes(0, 1))
        self.payoff_sums = PayoffSums(
            space, self.particles, space.upload_records(diffusion.assets["model"][0])
        )
        self.first_fields = diffusion.first_fields

    def advance(self, step: int) -> None:
        self.diffuse("advance_basket", step, *self.gains.arguments(step))

    def payoffs(self, member: int, strikes: np.ndarray) -> np.ndarray:
        return self.payoff_sums.at(strikes, self.first_fields[member])

    def hedge_gains(self) -> np.ndarray:
        return self.gains.read().swapaxes(0, 1)
