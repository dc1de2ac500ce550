"""The protocol, as launches. An engine allocates all that it needs when it is made."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy import float32, int32, int64

from gpu_kernels.cuda.device import Buffer, Device, Workspace
from gpu_kernels.cuda.program import constant, cuda_source
from gpu_kernels.protocol import Diffusion, Sample, Target, empty_hedge_gains, pad_rows
from gpu_kernels.tables import BATCHES, FACTORS, NODES, ROW, SITES, SUMS

BLOCK, TOTAL_BLOCK, BLOCK_STRIKES = map(constant, ("BLOCK", "TOTAL_BLOCK", "BLOCK_STRIKES"))
MOST_BLOCKS = 2048  # fills the largest GPUs. It is fixed, as the order of the sums depends on it
LAUNCH_STRIKES = 32 * BLOCK_STRIKES


class CudaBackend:
    name = "cuda"

    def __init__(self, source: str | None = None, most_blocks: int = MOST_BLOCKS) -> None:
        self.gpu = Device(source or cuda_source())
        self.device = self.gpu.description
        self.most_blocks = most_blocks

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: Target) -> "CudaCalibrator":
        with self.workspace() as space:
            return CudaCalibrator(space, self.most_blocks, diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> "CudaPricer":
        with self.workspace() as space:
            return CudaPricer(space, self.most_blocks, diffusion, sample, leverage)

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """For an engine to own; it is freed here only if the engine cannot be made."""
        space = Workspace(self.gpu)
        try:
            yield space
        except BaseException:
            space.close()
            raise


class Swarm:
    """The kernels' `Swarm`, with every particle at `start`. `arguments` lead each kernel that takes it."""

    def __init__(
        self, space: Workspace, most_blocks: int, sample: Sample, groups: int, start: np.ndarray
    ) -> None:
        group_pairs = -(-sample.pairs // groups)
        tiles = -(-group_pairs // BLOCK)
        self.grid = (min(tiles, max(most_blocks // groups, 1)), groups)
        memory = space.empty(groups * tiles, len(start), 2, BLOCK)
        self.arguments = (memory, int64(sample.particles), int64(group_pairs))
        self.fields = int32(len(start))
        space.launch(
            "start_particles", self.grid, (BLOCK,), *self.arguments, space.upload(start), self.fields
        )


class PartialSums:
    """A row of sums for each block, and the launch that adds them up."""

    def __init__(self, space: Workspace, rows: int, columns: int) -> None:
        self.space, self.buffer = space, space.empty(rows, columns)
        # At least 8 columns a block, so that it reads whole 32-byte sectors.
        sharers = min(1 << (rows // 8).bit_length(), TOTAL_BLOCK // 8)
        self.block = (TOTAL_BLOCK // sharers, sharers)
        self.grid = (-(-columns // self.block[0]),)
        self.arguments = (self.buffer, int32(rows), int32(columns))

    def total(self, totals: Buffer, row: int = 0) -> None:
        self.space.launch("total_rows", self.grid, self.block, *self.arguments, totals, int32(row))


class PayoffSums:
    """Sums of payoffs by batch, through buffers of a fixed size."""

    def __init__(self, space: Workspace, swarm: Swarm, model: Buffer) -> None:
        self.space, self.swarm, self.model = space, swarm, model
        self.strikes, self.sums = space.empty(LAUNCH_STRIKES), space.empty(LAUNCH_STRIKES, BATCHES)

    def at(self, strikes: np.ndarray, first_field: int = 0) -> np.ndarray:
        sums = np.zeros((BATCHES, len(strikes)))
        underlying = (*self.swarm.arguments, self.swarm.fields, int32(first_field), self.model)
        for first in range(0, len(strikes), LAUNCH_STRIKES):
            part = strikes[first : first + LAUNCH_STRIKES]
            grid = (-(-len(part) // BLOCK_STRIKES), BATCHES)
            self.space.write(self.strikes, np.resize(part, LAUNCH_STRIKES))
            self.space.launch("sum_payoffs", grid, (BLOCK,), *underlying, self.strikes, self.sums)
            sums[:, first : first + len(part)] = self.space.read(self.sums)[: len(part)].T
        return sums


class CudaEngine:
    def __init__(
        self,
        space: Workspace,
        most_blocks: int,
        diffusion: Diffusion,
        sample: Sample,
        leverage: np.ndarray,
        groups: int,
    ) -> None:
        start = np.zeros(FACTORS + int(diffusion.dynamics["factors"]))
        start[FACTORS : FACTORS + 1] = diffusion.dynamics["start"]
        self.space, self.swarm = space, Swarm(space, most_blocks, sample, groups, start)
        seed, self.model, self.steps, factors = map(
            space.upload_records, (sample.key, diffusion.dynamics, diffusion.steps, diffusion.factors)
        )
        self.leverage = space.upload(leverage)
        self.inputs = (*self.swarm.arguments, seed, self.model, self.steps, factors, self.leverage)

    def diffuse(self, kernel: str, step: int, *arguments: Buffer | np.generic) -> None:
        self.space.launch(kernel, self.swarm.grid, (BLOCK,), *self.inputs, int32(step), *arguments)

    def wait(self) -> None:
        self.space.wait()

    def close(self) -> None:
        self.space.close()


class CudaCalibrator(CudaEngine):
    def __init__(
        self, space: Workspace, most_blocks: int, diffusion: Diffusion, sample: Sample, target: Target
    ) -> None:
        leverage, records = target.allocate()
        super().__init__(space, most_blocks, diffusion, sample, leverage, groups=1)
        self.estimator, self.site_width = int32(target.estimator), float32(target.site_width)
        self.partials = PartialSums(space, self.swarm.grid[0], SUMS * SITES)
        self.sums, self.records = space.empty(SUMS, SITES), space.upload(records)
        self.local_variance = space.upload(pad_rows(target.local_variance))

    def predict(self, step: int) -> None:
        self.diffuse("predict", step, self.estimator, self.site_width, self.partials.buffer)
        self.partials.total(self.sums)

    def correct(self, step: int) -> None:
        tables = (self.sums, self.local_variance, self.leverage, self.records)
        self.space.launch("correct", (1,), (ROW,), self.steps, int32(step), self.site_width, *tables)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.space.read(self.leverage)[:, :NODES], self.space.read(self.records)


class CudaPricer(CudaEngine):
    def __init__(
        self, space: Workspace, most_blocks: int, diffusion: Diffusion, sample: Sample, leverage: np.ndarray
    ) -> None:
        super().__init__(space, most_blocks, diffusion, sample, pad_rows(leverage), groups=BATCHES)
        self.periods: list[int] = diffusion.steps["period"].tolist()
        self.open_period: int | None = None
        self.partials = PartialSums(space, self.swarm.grid[0], BATCHES * SITES)
        self.gains = space.upload(empty_hedge_gains(diffusion))
        self.payoff_sums = PayoffSums(space, self.swarm, self.model)

    def advance(self, step: int) -> None:
        opens_period = self.periods[step] != self.open_period
        if opens_period:
            self._total_gains()
            self.open_period = self.periods[step]
        self.diffuse("advance", step, int32(opens_period), self.partials.buffer)

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        return self.payoff_sums.at(strikes)

    def hedge_gains(self) -> np.ndarray:
        self._total_gains()
        return self.space.read(self.gains).astype(float)

    def _total_gains(self) -> None:
        if self.open_period is not None:
            self.partials.total(self.gains, self.open_period)
