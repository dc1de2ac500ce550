"""The particle method on calibrated assets together, which finds the local correlation of their index."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.local_corr import solve_local_corr
from gpu_kernels.protocol import Backend, LocalCorrTarget
from gpu_kernels.tables import NODES
from lsv.calibration.particle_method import calibration_tables, march
from lsv.calibration.plan import Plan
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedModel
from lsv.simulation.samples import calibration_sample
from lsv.simulation.steps import weighing_steps


@dataclass(frozen=True, eq=False)
class CorrelationSolution:
    """`values` are `wanted`, clipped to [`lowest`, 1]. `records` are those under the base matrix."""

    values: np.ndarray
    wanted: np.ndarray
    lowest: float
    records: np.ndarray


def solve_local_correlation(
    plan: Plan, assets: CalibratedModel, backend: Backend, reporter: Reporter, stream: int = 0
) -> CorrelationSolution:
    slices, index, count = plan.slices[-1], assets.index_curves, len(plan.models)
    times, targets = slices.calibration_times, [market.target for market in plan.markets]
    own = [calibration_tables(plan.problem(number), targets[number])[0] for number in range(count)]
    diffusion = assets.joined(own, weighing_steps(slices, index), times, is_local=True)
    for number in range(count):
        diffusion.steps["next_nodes"][:, number] = plan.slices[number].layout.axes(times[1:], NODES)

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
    return CorrelationSolution(found[0], found[1], lowest, records[0])
