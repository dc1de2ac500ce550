"""A model laid out for paths that stop at given times."""

from collections.abc import Sequence

import numpy as np

from lsv.arrays import Floats
from lsv.products.resolved import ResolvedTrade
from lsv.simulation.bridge import trade_nodes
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import PathModel, steps_to
from lsv.simulation.time_grid import SAME_STOP, divide_smoothly
from lsv.smooth import ramp

WATCHED_STEPS = 16  # at least, while a continuous barrier is watched
FINE_SHARE = 1 / 400  # of the time to the next event, or of the spot's variance until then


def lay_out(
    model: CalibratedModel, stops: Floats, grid: Floats, bridge_nodes: Floats | None = None
) -> PathModel:
    """On the `grid` with the rising `stops` put in, up to the last of them."""
    if stops[-1] > grid[-1] + SAME_STOP:
        raise ValueError(f"{stops[-1]:g} years is past the calibration's horizon of {grid[-1]:g}")
    stops = stops[np.diff(stops, append=np.inf) > SAME_STOP]
    times = np.union1d(grid, stops[np.abs(grid[steps_to(grid, stops)] - stops) > SAME_STOP])
    times = times[: max(steps_to(times, stops)[-1], 1) + 1]
    nodes = (
        model.slices.bridge_nodes if bridge_nodes is None else np.unique(times[steps_to(times, bridge_nodes)])
    )
    return PathModel.of(model, times, nodes)


def lay_out_trades(
    model: CalibratedModel, trades: Sequence[ResolvedTrade], base: CalibratedModel
) -> PathModel:
    """The steps are chosen on `base`, so that they are the same for every bump of it."""
    windows = np.array(sorted({(w.start, w.end) for trade in trades for w in trade.watches})).reshape(-1, 2)
    own = [event.times for trade in trades for event in trade.events if not event.is_loose]
    stops = np.unique(np.concatenate([[0.0], windows.ravel(), *own]))
    grid = _grid(base, stops, windows)
    nodes = trade_nodes(np.array([trade.expiry for trade in trades if trade.expiry] or [grid[1]]))
    times = np.union1d(stops, nodes)
    known = np.union1d(times, grid)
    for start, end in windows.tolist():
        inside = known[np.searchsorted(known, start) : np.searchsorted(known, end) + 1]
        if np.diff(inside).max(initial=0.0) > 1.01 * (end - start) / WATCHED_STEPS:
            steps = np.linspace(start, end, WATCHED_STEPS + 1)
            times, known = np.union1d(times, steps), np.union1d(known, steps)
    return lay_out(model, times, grid, nodes)


def _grid(model: CalibratedModel, stops: Floats, windows: Floats) -> Floats:
    """The repricing's steps, and twice as many while a barrier is watched: the bridge is of first order.

    The first rows are very short, for the sake of short quotes. A step there that holds under `FINE_SHARE` is
    lengthened, up to twice.
    """
    rows, fine = model.slices.times, model.fine_times()
    counts = np.diff(rows) / np.diff(fine)[steps_to(fine, rows[1:]) - 1]
    ahead = np.append(stops, rows[-1])[np.searchsorted(stops, rows[:-1] + SAME_STOP)]
    layouts = [asset.slices.layout for asset in model.assets]
    of_variance = np.max(
        [np.diff(own.variance(rows[1:]), prepend=0.0) / own.variance(ahead) for own in layouts], axis=0
    )
    # Variance counts only where it far outruns time, so that on an ordinary market a bump moves no step.
    of_time = np.diff(rows) / ahead
    shares = of_time + ramp(of_variance / of_time, 2.0, 3.0) * (of_variance - of_time)
    opened, closed = (
        np.searchsorted(windows[:, 0], rows[1:]),
        np.searchsorted(np.sort(windows[:, 1]), rows[:-1], "right"),
    )
    most = np.where(opened > closed, 2 * counts, counts)
    return divide_smoothly(rows, np.clip(shares / FINE_SHARE, np.maximum(counts / 2, 1), most))
