"""Lays a model out on a time grid: models reach the kernels as tables, not as code."""

import numpy as np

from gpu_kernels.protocol import Diffusion
from gpu_kernels.tables import FACTOR, PROCESS, STEP
from lsv.arrays import Floats
from lsv.models.base import VarianceModel
from lsv.models.correlations import RATE, SPOT, Loads, factorise
from lsv.models.rates import ShortRate


def build_diffusion(
    model: VarianceModel,
    short_rate: ShortRate | None,
    times: Floats,
    steps: np.ndarray | None = None,
    pair_shares_spot: bool = False,
) -> tuple[Diffusion, Floats]:
    """The tables, and E[V] over each step. The model's members are written into `steps`.

    Without those of `simulation/steps.py` the model runs alone, with no leverage to read.
    """
    loads = driver_loads(model, short_rate)
    process = np.zeros((), PROCESS)
    if steps is None:
        steps = np.zeros(len(times) - 1, STEP)
        steps["draw"] = np.arange(len(steps))
    spot, rate = (loads.on_kernel_normals(name, model.variance_axes(loads)) for name in (SPOT, RATE))
    process["rho"], process["pair_shares_spot"] = (spot[:3], spot[3], rate[:3]), pair_shares_spot
    process["normals"] = 4 if short_rate or len(loads.variance_drivers) > 1 else 2
    if short_rate:
        process["has_rates"] = True
        short_rate.tabulate(steps["rate"], times)
    blank = Diffusion(process, steps, np.zeros((len(steps), 1), FACTOR))
    diffusion, level = model.tabulate(blank, loads, times)
    process["factors"] = diffusion.factors.shape[1]
    return diffusion, level


def driver_loads(model: VarianceModel, short_rate: ShortRate | None) -> Loads:
    """Raises `InputError` if the correlations cannot hold together."""
    variance = model.drivers()
    return factorise(variance, short_rate.drivers(variance.names)) if short_rate else factorise(variance)
