"""Whether the derivatives of single paths explode, so that their mean is of no use."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from gpu_kernels import tables
from gpu_kernels.protocol import BasketDiffusion, Sample
from gpu_kernels.tables import Op
from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.pricing.engine import GROUPS, SWEEP, Engine
from lsv.risk.particle_sweep import particles_of
from lsv.simulation.expressions import Code, Node, function, row
from lsv.simulation.model import CalibratedAsset, CalibratedModel
from lsv.simulation.paths import Simulation
from lsv.simulation.vol_errors import rms

# A tangent of x has mean 1. On a steep smile it is spread so widely that a sample's mean is far from that.
# The error is 0.01 to 0.09 on nine real markets under Heston, and 0.17 on a pegged currency.
PILOT_PATHS, MOST_TANGENT_ERROR = 2**10, 0.125


def is_too_steep(asset: CalibratedAsset, until: float, engine: Engine) -> bool:
    return not tangent_error(_until(asset, until), engine) < MOST_TANGENT_ERROR


def tangent_error(asset: CalibratedAsset, engine: Engine) -> float:
    """The rms miss of the forward's derivative by the first x."""
    simulation = particles_of(CalibratedModel.of(asset))
    gradients = _pilot(simulation, function(Op.EXP, row("x", tables.SPOT)), engine)
    return rms(gradients[:, 0, tables.BY_START] - 1)


def is_too_wild(
    model: CalibratedModel, converted: Sequence[int], total_vol: float, until: float, engine: Engine
) -> bool:
    """Whether the variances of these assets, which share an `fx`, answer its vol too unevenly.

    Their converted forwards do not depend on its leverage. The miss of that is taken over its `total_vol`.
    """
    early, fx = (
        replace(model, assets=tuple(_until(own, until) for own in model.assets)),
        model.fx[converted[0]],
    )
    simulation = particles_of(early)
    assert fx is not None and isinstance(simulation.model.diffusion, BasketDiffusion)
    xs = [row("x", first + tables.SPOT) for first in simulation.model.diffusion.first_fields[1:]]
    forwards = reduce(add, (function(Op.EXP, xs[number] + xs[fx]) for number in converted))
    by_leverage = simulation.by_tables(_pilot(simulation, forwards, engine))[fx] * early.assets[fx].leverage
    return not rms(np.sum(by_leverage, axis=(1, 2))) < MOST_TANGENT_ERROR * total_vol


def _until(asset: CalibratedAsset, time: float) -> CalibratedAsset:
    slices = asset.slices.until(time)
    return replace(asset, slices=slices, leverage=asset.leverage[: len(slices.middles)])


def _pilot(simulation: Simulation, value: Node, engine: Engine) -> Floats:
    """Gradients of the discounted `value` at the end, whose keys end in rows. No seed changes the samples."""
    times, slot = simulation.model.times, simulation.new_slots(1)
    code = Code.of({("slot", int(slot[0])): value * function(Op.EXP, row("discount", tables.LOG_DISCOUNT))})
    simulation.add(code, times[-1:], lambda key: key[-1])
    gradients = np.array([simulation.empty_gradient(1)] * GROUPS)
    engine.reporter.budget.charge(GROUPS * PILOT_PATHS * len(times) * len(simulation.references))
    with simulation.open(engine.backend) as paths:
        for group, gradient in enumerate(gradients):
            checkpoint()
            for sweep in paths.sweeps(Sample(PILOT_PATHS, 0, SWEEP + group), 1):
                sweep.back_to(0, np.ones((1, 1)), gradient)
    return gradients[:, 0] / PILOT_PATHS
