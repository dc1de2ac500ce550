"""The one converter of what lsv 0.1 and 0.2 wrote: JSON replies, saved files, and 0.2's part of a stored job.

0.2 kept the calibrated model in its files and jobs. Its JSON replies, and all that 0.1 wrote, hold only the
report, from which the model is rebuilt.
"""

import io
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.axis import location, make_axes
from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.calibration import defaults
from lsv.calibration.inputs import Asset, Inputs
from lsv.calibration.model_fit import ModelFit, TargetFit
from lsv.calibration.results import AssetResult, Curves, Result, Run
from lsv.diagnostics import InputError, Notice
from lsv.market.curves import Curve
from lsv.market.dividends import Dividend
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.market.times import Expiry
from lsv.models import Model, ShortRate, Vasicek
from lsv.numerics import Numerics
from lsv.results import BasketCalibration, Calibration
from lsv.simulation.bridge import row_nodes
from lsv.simulation.grid import Grid
from lsv.simulation.index import IndexCurves
from lsv.simulation.model import CalibratedAsset, CalibratedIndex, CalibratedModel
from lsv.simulation.nodes import WIDEST, NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.slices import STEP_FACTOR, Slices, substep_counts
from lsv.simulation.time_grid import divide_smoothly, knots
from lsv.simulation.vol_errors import Repricing

MANIFEST = "result.json"
# By the names that those files give them.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(
            BasketCalibration,
            Calibration,
            Curve,
            Curves,
            Dividend,
            Expiry,
            Grid,
            LocalVolGrid,
            Market,
            ModelFit,
        ),
        *(NodeLayout, Notice, Numerics, Quotes, Repricing, Run, Slices, TargetFit),
        *get_args(Model),
        *get_args(ShortRate),
    )
} | {"CalibratedModel": SimpleNamespace, "CalibratedBasket": SimpleNamespace}


def read_saved(node: Any, archive: zipfile.ZipFile) -> Any:
    """The result in a file of version 1 or 2."""
    result = _read(node, archive)
    return (
        _converted(result, result.dynamics) if isinstance(result, Calibration | BasketCalibration) else None
    )


def complete_reply(result: Result, packed: bytes | None = None) -> Any:
    """`packed` is the model that a job store of version 2 holds beside the reply."""
    if packed is None:
        return _converted(result, None)
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return _converted(result, _read(json.loads(archive.read(MANIFEST)), archive))


def _read(node: Any, archive: zipfile.ZipFile) -> Any:
    match node:
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"record": name, "fields": dict(members)}:
            return _CLASSES[name](**{field: _read(item, archive) for field, item in members.items()})
        case {"parameters": name, "fields": members}:
            return _CLASSES[name](**members)
        case {"items": items}:
            return {key: _read(item, archive) for key, item in items}
        case dict():
            raise ValueError(f"an entry has the unknown keys {sorted(node)}")
        case list():
            return tuple(_read(item, archive) for item in node)
    return node


def _converted(result: Result, kept: Any) -> Any:
    """`kept` is the model as 0.2 stored it: one asset's, or a basket's with its `assets`."""
    is_rebuilt = kept is None
    if is_rebuilt and all(member.model for member in result.members):
        with suppress(InputError):  # The report still opens, and pricing on it is refused.
            kept = _rebuilt(result)
    if kept is None:
        return result
    members = []
    own_models, weights = getattr(kept, "assets", [kept]), result.weights.tolist()
    for name, weight, member, own in zip(
        result.names or [""], weights, result.members, own_models, strict=True
    ):
        market = own.given_market or own.market
        market = replace(market, rate=None) if isinstance(own.short_rate, Vasicek) else market
        given = Asset(name, weight, market, own.variance)
        inputs = Inputs((given,), own.short_rate, member.numerics, is_rebuilt=is_rebuilt)
        leverage = own.leverage.astype(np.float32)
        asset = CalibratedAsset(
            own.market, own.variance, own.short_rate, own.slices, leverage, own.correction
        )
        members.append(replace(member, inputs=inputs, dynamics=asset))
    if isinstance(result, AssetResult):
        return members[0]
    assets = tuple(member.inputs.assets[0] for member in members if member.inputs)
    index = CalibratedIndex(kept.slices, kept.blend.astype(np.float32), kept.correction)
    calibrated = tuple(member.dynamics for member in members if member.dynamics)
    own = result.correlation, kept.index_surface, result.curves.expiries
    return replace(
        result,
        assets=dict(zip(result.names, members, strict=True)),
        inputs=Inputs(assets, result.short_rate, result.numerics, None, *own, is_rebuilt=is_rebuilt),
        dynamics=CalibratedModel(calibrated, result.weights, result.correlation, index),
    )


def _rebuilt(result: Result) -> SimpleNamespace:
    """The model that 0.2 would have kept: on the same grids, with curves that end at the horizon."""
    times = _fine_times(result.members)
    assets = [_asset(member, times) for member in result.members]
    if isinstance(result, AssetResult):
        return assets[0]
    assert result.local_correlation and result.repricing
    index = IndexCurves.of(result.weights.tolist(), [asset.market for asset in assets])
    slices, _, values = _resampled(result.local_correlation, index, times)
    return SimpleNamespace(
        assets=assets, index_surface=result.repricing.quotes, slices=slices, blend=values, correction=None
    )


def _asset(result: AssetResult, times: Floats) -> SimpleNamespace:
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
    own = {
        "variance": result.model,
        "short_rate": result.short_rate,
        "given_market": None,
        "correction": None,
    }
    return SimpleNamespace(market=market, slices=slices, leverage=leverage * strikes / moving, **own)


def _fine_times(members: list[AssetResult]) -> Floats:
    grid, models = members[0].leverage, [member.model for member in members if member.model]
    times = np.append(grid.times, grid.horizon)
    fixed = knots(np.concatenate([member.repricing.quotes.expiry for member in members]), grid.horizon)
    laws = [SpotQuantiles(partial(_local_vol, member), fixed) for member in members]
    counts = substep_counts(laws, fixed, times, defaults.step_factors(models, grid.horizon))
    return divide_smoothly(times, 2 * counts * (STEP_FACTOR if members[0].run.refinements else 1))


def _local_vol(result: AssetResult, t: ArrayLike, x: ArrayLike) -> Floats:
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
