"""Paths for the user's own payoffs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.pricing.stops import lay_out, steps_to
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import Simulation, in_order

BLOCK_VALUES = 2**21  # in each of a block's arrays, unless one path has more
LARGEST_BLOCK = 2**15  # paths
FIRST_STREAM = 2**30  # those below are the calibration's, the repricing's and the pricing's


class PathBlock(NamedTuple):
    """Paths × times. In a basket, `spot` and `variance` have a third axis, of the assets.

    `variance` is the model's V: the spot's own is that times the leverage squared.
    """

    spot: Floats
    variance: Floats
    discount: Floats


def path_blocks(
    calibrated: CalibratedModel, times: Floats, paths: int, seed: int, backend: Backend
) -> Iterator[PathBlock]:
    """Independent paths, on plain pseudo-random numbers."""
    assets, model = calibrated.assets, lay_out(calibrated, times)
    spots = np.array([asset.market.spot for asset in assets], dtype=float)
    simulation, steps = Simulation(model, spots, {}), steps_to(model.times, times)
    mean_variance = np.column_stack([asset.variance.expected_variance(times) for asset in assets])
    size = int(np.clip(BLOCK_VALUES // (len(times) * len(assets)), 1, LARGEST_BLOCK))

    def block(number: int) -> PathBlock:
        sample = Sample(min(size, paths - number * size), seed, FIRST_STREAM + number)
        spot, variance = np.empty((2, len(times), len(assets), sample.particles))
        discount = np.empty((len(times), sample.particles))
        for row, state in enumerate(simulation.run(backend, sample, steps.tolist())):
            discount[row] = state.discount
            for asset in range(len(assets)):
                spot[row, asset] = state[asset].spot
                variance[row, asset] = mean_variance[row, asset] * state[asset].relative_variance
        if not all(np.isfinite(values).all() for values in (spot, variance, discount)):
            raise InputError("model", "the paths overflowed; lower the vol of vol, or the short rate's sigma")
        if len(assets) == 1:
            return PathBlock(spot[:, 0].T, variance[:, 0].T, discount.T)
        return PathBlock(np.moveaxis(spot, 2, 0), np.moveaxis(variance, 2, 0), discount.T)

    return in_order(block, range(-(-paths // size)), backend.threads)
