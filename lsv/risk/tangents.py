"""Whether the derivatives of single paths explode, so that their mean is of no use."""

from dataclasses import replace

import numpy as np

from gpu_kernels import tables
from gpu_kernels.protocol import Sample
from gpu_kernels.tables import Op
from lsv.checkpoints import checkpoint
from lsv.pricing.engine import GROUPS, SWEEP, Engine
from lsv.risk.particle_sweep import particles_of
from lsv.simulation.expressions import Code, function, row
from lsv.simulation.model import CalibratedAsset, CalibratedModel
from lsv.simulation.vol_errors import rms

# A tangent of x has mean 1. On a steep smile it is spread so widely that a sample's mean is far from that.
# The error is 0.01 to 0.09 on nine real markets under Heston, and 0.17 on a pegged currency.
PILOT_PATHS, MOST_TANGENT_ERROR = 2**10, 0.125


def is_too_steep(asset: CalibratedAsset, until: float, engine: Engine) -> bool:
    slices = asset.slices.until(until)
    early = replace(asset, slices=slices, leverage=asset.leverage[: len(slices.middles)])
    return not tangent_error(early, engine) < MOST_TANGENT_ERROR


def tangent_error(asset: CalibratedAsset, engine: Engine) -> float:
    """The rms miss of the forward's derivative by the first x, over samples that no seed changes."""
    simulation = particles_of(CalibratedModel.of(asset))
    value = function(Op.EXP, row("spot") + row("discount"))
    bound = {("spot",): tables.SPOT, ("discount",): tables.LOG_DISCOUNT, ("slot",): simulation.new_slots(1)}
    simulation.add(Code.of({("slot",): value}), asset.slices.times[-1:], bound.__getitem__)
    gradients = np.array([simulation.empty_gradient(1)] * GROUPS)
    engine.reporter.budget.charge(GROUPS * PILOT_PATHS * len(simulation.model.times))
    with simulation.open(engine.backend) as paths:
        for group, gradient in enumerate(gradients):
            checkpoint()
            for sweep in paths.sweeps(Sample(PILOT_PATHS, 0, SWEEP + group), 1):
                sweep.back_to(0, np.ones((1, 1)), gradient)
    return rms(gradients[:, 0, 0, tables.BY_START] / PILOT_PATHS - 1)
