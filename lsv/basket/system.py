"""A basket's particle method: each asset's leverage alone, then the blend on all of them together."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpu_kernels.local_corr import solve_local_corr
from gpu_kernels.protocol import Backend, BasketDiffusion, Diffusion, LocalCorrTarget, Sample
from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.basket.correlation import Loadings
from lsv.basket.inputs import IndexCurves
from lsv.basket.tables import join_assets
from lsv.calibration.particle_method import (
    LeverageSolution,
    calibration_tables,
    march,
    place_calibration_steps,
    solve_leverage,
)
from lsv.calibration.problem import LeverageProblem, Underlying
from lsv.reporter import Reporter
from lsv.simulation.repricing import Prices, Vanillas
from lsv.simulation.samples import calibration_sample
from lsv.surface.surface import Surface


@dataclass(frozen=True, eq=False)
class BasketSolution:
    """`wanted` is the blend before clipping; `records` are the corrector's, under the base matrix."""

    assets: list[LeverageSolution]
    blend: np.ndarray
    wanted: np.ndarray
    records: np.ndarray


@dataclass(frozen=True, eq=False)
class BasketSystem:
    """A `defect_correction.System`, whose first underlying is the index."""

    market: IndexCurves
    index: Underlying
    assets: list[LeverageProblem]
    correlation: Floats
    loadings: Loadings
    backend: Backend
    reporter: Reporter
    solved: dict[Surface, LeverageSolution] = field(default_factory=dict)  # a round skips an unchanged target

    @property
    def underlyings(self) -> list[Underlying]:
        return [self.index, *self.assets]

    def calibrate(self, targets: list[Surface]) -> BasketSolution:
        for number, (asset, target) in enumerate(zip(self.assets, targets[1:], strict=True)):
            if target not in self.solved:
                with self.reporter.part(number, 2 * len(self.assets)):
                    self.solved[target] = solve_leverage(
                        asset, target, self.backend, self.reporter, 1 + number
                    )
        solutions, numerics = [self.solved[target] for target in targets[1:]], self.assets[0].numerics
        assert numerics.particles, "defaults are filled in beforehand"
        diffusion, blend_target = self.prepare_blend(targets, solutions)
        with self.reporter.part(1, 2):
            particles = self.backend.basket_calibrator(
                diffusion, calibration_sample(numerics, 0), blend_target
            )
            blends, records = march(
                particles, diffusion.index["step"]["row"], numerics.particles * len(solutions), self.reporter
            )
        return BasketSolution(solutions, blends[0], blends[1], records[0])

    def prepare_blend(
        self, targets: list[Surface], solutions: list[LeverageSolution]
    ) -> tuple[BasketDiffusion, LocalCorrTarget]:
        slices = self.index.slices
        own = [calibration_tables(p, target)[0] for p, target in zip(self.assets, targets[1:], strict=True)]
        times = slices.calibration_times
        diffusion = self._join(own, solutions, times)
        place_calibration_steps(diffusion.index["step"], self.index)
        for number, asset in enumerate(self.assets):
            diffusion.steps["next_nodes"][:, number] = asset.slices.layout.axes(times[1:], NODES)

        # At time 0 nothing is random yet.
        index_vol, *vols = (target.local_vol(slices.middles[0], 0.0) for target in targets)
        b = self.market.shares(slices.times[:1])[0] * vols
        diffusion.basket["first_variance"] = references = np.array(
            [b @ self.correlation @ b, b.sum() ** 2, b @ b]
        )
        blend, wanted = solve_local_corr(index_vol**2, references, self.loadings.lowest_local_corr)
        return diffusion, LocalCorrTarget(slices.local_variance(targets[0]), (blend, wanted))

    def pricer(self, solution: BasketSolution, step_factor: int) -> Callable[[Sample], list[Prices]]:
        expiries = np.concatenate([u.surface.quotes.expiry for u in self.underlyings])
        slices = [u.slices.with_finer_repricing(step_factor) for u in self.underlyings]
        members = [
            Vanillas(u.market, u.surface, s, expiries) for u, s in zip(self.underlyings, slices, strict=True)
        ]
        times = slices[0].repricing_times
        own = [
            vanillas.diffusion(p.model, p.short_rate, times)
            for p, vanillas in zip(self.assets, members[1:], strict=True)
        ]
        diffusion = self._join(own, solution.assets, times)
        members[0].place(diffusion.index["step"])
        return lambda sample: self._simulate(diffusion, solution.blend, members, sample)

    def repriced_coarsely(self, divisor: int) -> Self:
        assets = [asset.repriced_coarsely(divisor) for asset in self.assets]
        return replace(self, index=self.index.repriced_coarsely(divisor), assets=assets)

    def _join(
        self, own: list[Diffusion], solutions: list[LeverageSolution], times: Floats
    ) -> BasketDiffusion:
        models, leverages = [asset.model for asset in self.assets], [done.leverage for done in solutions]
        return join_assets(
            models, own, leverages, self.correlation, self.loadings, self.market.shares(times), times
        )

    def _simulate(
        self, diffusion: BasketDiffusion, blend: np.ndarray, members: list[Vanillas], sample: Sample
    ) -> list[Prices]:
        payoffs: list[dict[int, Floats]] = [{} for _ in members]
        last = max(max(vanillas.rows, default=0) for vanillas in members)
        with closing(self.backend.basket_pricer(diffusion, sample, blend)) as paths:
            for step in self.reporter.steps(paths, last, sample.particles * len(self.assets)):
                paths.advance(step)
                for member, vanillas in enumerate(members):
                    if step + 1 in vanillas.rows:
                        payoffs[member][step + 1] = paths.payoffs(member, vanillas.strikes[step + 1])
            gains = paths.hedge_gains()
        return [
            vanillas.prices(paid, gained, sample)
            for vanillas, paid, gained in zip(members, payoffs, gains, strict=True)
        ]
