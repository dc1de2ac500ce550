"""The model behind a result that kept only its report: a JSON reply, or a file of version 1."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.axis import location, make_axes
from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.basket.inputs import IndexCurves
from lsv.basket.results import BasketCalibration, CalibratedBasket
from lsv.calibration import defaults
from lsv.calibration.defect_correction import STEP_FACTOR
from lsv.calibration.results import Calibration
from lsv.diagnostics import InputError
from lsv.market.curves import Curve
from lsv.market.market import Market, MarketCurves
from lsv.pricing.dynamics import Dynamics
from lsv.simulation.bridge import row_nodes
from lsv.simulation.grid import Grid
from lsv.simulation.model import CalibratedModel
from lsv.simulation.nodes import WIDEST, NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.slices import Slices, substep_counts
from lsv.simulation.time_grid import divide_smoothly, knots


def dynamics_of(result: Calibration | BasketCalibration) -> Dynamics:
    """The result's own, or else one with the same grids, whose curves end at the horizon."""
    if result.dynamics:
        return result.dynamics
    if isinstance(result, Calibration):
        return _asset(result, _fine_times(result.leverage, [result]))
    members = list(result.assets.values())
    grid = result.local_correlation
    times = _fine_times(grid, members)
    assets = tuple(_asset(member, times) for member in members)
    index = IndexCurves.of(result.weights.tolist(), [asset.market for asset in assets])
    slices, _, blend = _resampled(grid, index, times)
    return CalibratedBasket(
        assets, result.weights, result.correlation, result.repricing.quotes, slices, blend
    )


def _asset(result: Calibration, times: Floats) -> CalibratedModel:
    assert result.model
    curves = result.curves
    market = Market(
        curves.spot,
        result.repricing.quotes,
        rate=Curve(curves.times, curves.discount_factors),
        forwards=Curve(curves.times, curves.spot / curves.forwards),
        dividends=curves.dividends,
        as_of=curves.as_of,
        day_count=curves.day_count,
        expiries=curves.expiries,
    )
    slices, strikes, leverage = _resampled(result.leverage, market, times)
    middles = slices.middles[:, None]
    moving = market.exposure(middles) * np.exp(slices.nodes)
    return CalibratedModel(market, result.model, result.short_rate, slices, leverage * strikes / moving)


def _fine_times(grid: Grid, members: list[Calibration]) -> Floats:
    models = [member.model for member in members if member.model]
    if len(models) < len(members):
        raise InputError(
            "result",
            "lacks its variance process, which was code of your own and is not saved; "
            "calibrate again, and use that result",
        )
    times = np.append(grid.times, grid.horizon)
    fixed = knots(np.concatenate([member.repricing.quotes.expiry for member in members]), grid.horizon)
    spreads = [SpotQuantiles(partial(_local_vol, member), fixed) for member in members]
    counts = substep_counts(spreads, fixed, times, defaults.step_factors(models, grid.horizon))
    return divide_smoothly(times, 2 * counts * (STEP_FACTOR if members[0].run.refinements else 1))


def _local_vol(result: Calibration, t: ArrayLike, x: ArrayLike) -> Floats:
    """Near enough to size the steps: the reply's coarse grid, with any dividend floor ignored."""
    forward = np.interp(np.asarray(t), result.curves.times, result.curves.forwards)
    return result.local_vol(t, forward * np.exp(np.clip(x, -WIDEST, WIDEST)))


def _resampled(grid: Grid, market: MarketCurves, fine_times: Floats) -> tuple[Slices, Floats, Floats]:
    """Slices whose nodes are the grid's, their strikes, and the grid's values there."""
    times = np.append(grid.times, grid.horizon)
    middles = (times[1:] + times[:-1]) / 2
    x = np.maximum(market.log_moneyness(middles[:, None], grid.strikes), -WIDEST)
    shapes = np.array([-x[:, 0], x[:, -1], _widths(x)]) / np.sqrt(middles)
    slices = Slices(times, times, fine_times, NodeLayout(np.log(middles), np.log(shapes)), row_nodes(times))
    strikes = market.strike(middles[:, None], slices.nodes)
    return slices, strikes, grid(middles[:, None], strikes)


def _widths(x: Floats) -> Floats:
    """Of the axes with these nodes, by bisection: a wider axis has its middle half further apart."""
    inner = np.array([NODES // 4, 3 * NODES // 4])
    wanted, width = np.ptp(x[:, inner], axis=1), x[:, -1]
    for halving in range(-2, 30):
        found = np.ptp(location(make_axes(x[:, 0], x[:, -1], width, NODES)[:, None], inner), axis=1)
        width = width * np.exp(np.sign(wanted - found) / 2.0**halving)
    return width
