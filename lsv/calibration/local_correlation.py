"""The particle method on calibrated assets together, which finds the local correlation of their index."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.local_corr import solve_local_corr
from gpu_kernels.protocol import Backend, BasketDiffusion, LocalCorrTarget
from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.calibration.particle_method import march
from lsv.calibration.plan import Plan
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedModel
from lsv.simulation.samples import calibration_sample
from lsv.simulation.slices import Slices
from lsv.simulation.steps import calibration_diffusion, weighing_steps


@dataclass(frozen=True, eq=False)
class CorrelationSolution:
    """`values` are `wanted`, clipped to [`lowest`, 1]. `references` are the corrector's records.

    Those are under the base matrix, all ones and the identity. In place of a rates term, the second has that
    of the weights' drift.
    """

    values: np.ndarray
    wanted: np.ndarray
    lowest: float
    local_variance: Floats
    references: np.ndarray

    @property
    def records(self) -> np.ndarray:
        return self.references[0]


def solve_local_correlation(
    plan: Plan, assets: CalibratedModel, backend: Backend, reporter: Reporter, stream: int = 0
) -> CorrelationSolution:
    slices, index, count = plan.slices[-1], assets.index_curves, len(plan.models)
    diffusion, targets = index_diffusion(assets, slices), [market.target for market in plan.markets]

    # At time 0 nothing is random yet.
    *vols, index_vol = (target.local_vol(slices.middles[0], 0.0) for target in targets)
    b, lowest = index.shares(slices.times[:1])[0] * vols, float(diffusion.basket["lowest_local_corr"])
    diffusion.basket["first_variance"] = references = np.array(
        [b @ assets.correlation @ b, b.sum() ** 2, b @ b]
    )
    first, wanted = solve_local_corr(index_vol**2, references, lowest)

    target = LocalCorrTarget(slices.local_variance(targets[-1]), (first, wanted), references)
    particles = backend.basket_calibrator(diffusion, calibration_sample(plan.numerics, stream), target)
    found, records = march(
        particles, diffusion.index["step"]["row"], plan.numerics.particles * count, reporter
    )
    return CorrelationSolution(found[0], found[1], lowest, target.local_variance, records)


def index_diffusion(model: CalibratedModel, slices: Slices) -> BasketDiffusion:
    """On the index's `slices`, with what weighing the particles needs."""
    times, unused = slices.calibration_times, np.zeros(len(slices.middles))
    own = [calibration_diffusion(a.slices, a.market, a.variance, a.rates, unused)[0] for a in model.assets]
    diffusion = model.joined(own, weighing_steps(slices, model.index_curves), times, is_local=True)
    for number, asset in enumerate(model.assets):
        diffusion.steps["next_nodes"][:, number] = asset.slices.layout.axes(times[1:], NODES)
    return diffusion
