"""Vanillas under a lognormal variance, by Monte Carlo on fixed quasi-random draws.

A path's price is Black's (`gpu_kernels/smiles.py`), which is smooth in every parameter. Each expiry has a
grid of its own, with the particles' step (`lsv/models/lognormal.py`) and one set of draws. The errors of
different expiries are therefore alike, and hardly bend the term structure.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.fft import dct

from gpu_kernels.cpu.backend import CpuBackend, default_threads
from gpu_kernels.protocol import Sample
from gpu_kernels.reference.bridge import sobol_normals
from gpu_kernels.reference.smiles import price_smile
from gpu_kernels.smiles import SmileKernel, SmileTables
from gpu_kernels.tables import MOST_DRAWS, SMILE_BLOCK
from lsv.arrays import Floats
from lsv.devices.backends import probe
from lsv.fitting.smiles import OptionStrip
from lsv.models.correlations import SPOT, factorise
from lsv.models.kernels import step_averages
from lsv.models.lognormal import LognormalVariance, spot_terms
from lsv.threads import in_order

COARSENING = 4
WEAK_ORDER = 0.75  # of the steps' error. It is about 3H + ½ where that error matters: at a small H
FADING_PRICE = 1e-5  # of the total vol. Smaller prices rest on a few paths, and are not extrapolated


class ConditionalPricer:
    """`edges` are those of the levels of the forward variance, if that is to be fitted."""

    MOST_NODES = 11

    def __init__(
        self, smiles: Sequence[OptionStrip], edges: Floats, drivers: int, paths: int, coarsening: int = 1
    ) -> None:
        # As many steps as Sobol's coordinates allow: too few misplace the bottom of a rough model's smile.
        steps = MOST_DRAWS // (drivers * coarsening)
        self.smiles, self.edges, self.normals = smiles, edges, _normals(drivers, paths, steps)
        self.times = np.array([np.linspace(0.0, options.expiry, steps + 1) for options in smiles])
        # Whatever the back end, as the fit needs double precision.
        cpu = probe("cpu").backend
        self.kernel: SmileKernel = cpu.price_smile if isinstance(cpu, CpuBackend) else price_smile

    def prices(self, models: Sequence[LognormalVariance], levels: Floats) -> tuple[Floats, Floats]:
        """Under the first model, and the changes to each of the others, which are near it.

        Then come the derivatives by the log of each of `levels`, which stand in for the models' `xi0`.
        """
        each_model = [_tables(model, self.times, self.normals.shape[2]) for model in models]
        level, loads, weights = (np.stack(table, axis=1) for table in zip(*each_model, strict=True))
        for table in (level, loads, weights):
            table[:, 1:] -= table[:, :1]

        def smile(number: int) -> Floats:
            times, edges = self.times[number], self.edges
            overlaps = np.minimum(times[1:, None], edges[1:]) - np.maximum(times[:-1, None], edges[:-1])
            parts = np.maximum(overlaps, 0.0) * levels
            totals = parts.sum(axis=1) if levels.size else models[0].mean_variance(times) * np.diff(times)
            level[number, 0] += np.log(totals) / 2
            tables = SmileTables(level[number], loads[number], weights[number])
            found = self.kernel(tables, self.normals, self.smiles[number].log_strikes)
            by_model, by_step = np.hsplit(found, [len(models)])
            return np.hstack([by_model, by_step @ (parts / totals[:, None]) / 2])

        found = np.vstack(list(in_order(smile, range(len(self.smiles)), default_threads())))
        return found[:, 0], found[:, 1:]


class ExtrapolatedPricer:
    """Richardson's extrapolation to infinitely many steps, in log price so that it stays positive."""

    def __init__(self, smiles: Sequence[OptionStrip], edges: Floats, drivers: int, paths: int) -> None:
        self.pricers = [ConditionalPricer(smiles, edges, drivers, paths, each) for each in (1, COARSENING)]
        self.floors = np.concatenate(
            [
                np.full(len(each.log_strikes), FADING_PRICE * each.vol * np.sqrt(each.expiry))
                for each in smiles
            ]
        )

    def prices(self, models: Sequence[LognormalVariance], levels: Floats) -> tuple[Floats, Floats]:
        (fine, changes), (coarse, coarse_changes) = (each.prices(models, levels) for each in self.pricers)
        power = 1 / (COARSENING**WEAK_ORDER - 1)
        high, low = fine + self.floors, coarse + self.floors
        factor = (high / low) ** power
        by_log_ratio = changes / high[:, None] - coarse_changes / low[:, None]
        return factor * fine, factor[:, None] * (changes + power * fine[:, None] * by_log_ratio)


def _tables(model: LognormalVariance, times: Floats, drivers: int) -> tuple[Floats, Floats, Floats]:
    """Those of `SmileTables` for each row of `times`, where V is expected to add up to 1 over each step."""
    kernel, (count, steps) = model.kernel(), times[:, 1:].shape
    spot_loads = factorise(model.drivers()).on_kernel_normals(SPOT, np.eye(drivers))[:3]
    # With G(t) = ∫ (t − u) K(u) du over [0, t], a step's mean log V loads on earlier normals by Δ²G.
    twice_integrated = kernel.step_loads(times[:, 1:].ravel())[0].reshape(count, steps, 2)
    twice_integrated *= np.arange(1, steps + 1)[:, None] ** 1.5
    loads = np.diff(twice_integrated, 2, axis=1, prepend=np.zeros((count, 2, 2)))
    resolved = np.cumsum(np.sum(loads**2, axis=2), axis=1)
    unresolved = step_averages(kernel.variance, times) - resolved
    damping, skew, own_share = spot_terms(loads[:, :1], unresolved, spot_loads)
    driven = [damping * load for load in spot_loads[:drivers]]
    of_log_forward = np.stack([*driven, -damping * skew, (own_share**2 - 1) / 2], axis=-1)
    of_variance = own_share[..., None] ** 2 * np.eye(drivers + 2)[-1]
    return -resolved / 4, loads[..., :drivers] / 2, np.stack([of_log_forward, of_variance], axis=2)


@cache
def _normals(drivers: int, paths: int, steps: int) -> Floats:
    """For a `SmileKernel`. Sobol's first coordinates go to the Brownian motions' slowest sine waves."""
    sample = Sample(paths, 0, 0, paths)
    points = [sobol_normals(sample, paths, wave, drivers) for wave in range(steps)]
    normals = dct(points, type=4, axis=0, norm="ortho").reshape(steps, drivers, -1, SMILE_BLOCK)
    return np.ascontiguousarray(np.moveaxis(normals, 2, 0), float)
