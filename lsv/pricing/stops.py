"""A model laid out for paths that stop at given times."""

import numpy as np

from lsv.arrays import Floats
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import PathModel
from lsv.simulation.time_grid import SAME_STOP


def lay_out(model: CalibratedModel, stops: Floats, bridge_nodes: Floats | None = None) -> PathModel:
    """On its `fine_times` with the rising `stops` put in, up to the last of them."""
    grid = model.fine_times()
    if stops[-1] > grid[-1] + SAME_STOP:
        raise ValueError(f"{stops[-1]:g} years is past the calibration's horizon of {grid[-1]:g}")
    stops = stops[np.diff(stops, append=np.inf) > SAME_STOP]
    times = np.union1d(grid, stops[np.abs(grid[steps_to(grid, stops)] - stops) > SAME_STOP])
    times = times[: max(steps_to(times, stops)[-1], 1) + 1]
    nodes = (
        model.slices.bridge_nodes if bridge_nodes is None else np.unique(times[steps_to(times, bridge_nodes)])
    )
    return PathModel.of(model, times, nodes)


def steps_to(times: Floats, stops: Floats) -> np.ndarray:
    """The number of the nearest of `times`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, stops)
