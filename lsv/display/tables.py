"""Results as dictionaries of columns, which `pandas.DataFrame` and its like take as they are."""

from collections.abc import Callable, Iterable
from dataclasses import astuple, fields
from functools import partial
from typing import Any

import numpy as np

from lsv.calibration.results import AssetResult, BasketResult, Result
from lsv.diagnostics import InputError, shown, suggestion
from lsv.pricing.results import CashFlow, Greek, PricingResult, Total, TradePrice
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import BP, Repricing, rms

Table = dict[str, Any]
GREEK_LABELS = ("expiry", "asset", "strike", "pillar", "delta", "time", "assets", "parameter")
GREEK_COLUMNS = (*GREEK_LABELS, "value", "std_error")


def table_of(result: Result, name: str) -> Table:
    """Its arrays are copies, so changing them leaves the result alone."""
    makers: dict[str, Callable[[], Table]] = {
        "quotes": lambda: quote_table(result),
        "expiries": lambda: expiry_table(result),
        "curves": lambda: curve_table(result),
        **{kind: partial(_node_table, kind, grid) for kind, grid in result.grids.items()},
    }
    if isinstance(result, AssetResult):
        makers["parameters"] = lambda: parameter_table(result)
    else:
        makers["assets"] = lambda: asset_table(result)
    if name not in makers:
        raise InputError("name", f"{shown(name)} is not one of its tables; {suggestion(name, list(makers))}")
    return {heading: column.copy() for heading, column in makers[name]().items()}


def repricing_of(result: Result) -> Repricing:
    if result.repricing is None:
        raise InputError("result", "has no index smile, and so no quotes of its own; use one of its `assets`")
    return result.repricing


def expiry_names(result: Result, times: np.ndarray) -> list[str]:
    """Each time's tenor or date as it was given, or else its years."""
    names = {expiry.time: expiry.name for expiry in result.curves.expiries}
    return [names.get(time) or f"{time:.4g}y" for time in times.tolist()]


def quote_table(result: Result) -> Table:
    repricing = repricing_of(result)
    quotes = repricing.quotes
    fit = result.model_fit if isinstance(result, AssetResult) else None
    return {
        "name": expiry_names(result, quotes.expiry),
        "expiry": quotes.expiry,
        "strike": quotes.strike,
        "market_vol": quotes.vol,
        "bid_vol": quotes.bid_vol,
        "ask_vol": quotes.ask_vol,
        "surface_vol": repricing.surface_vol,
        "model_vol": repricing.model_vol,
        **({"pure_vol": fit.vols} if fit else {}),
        "error_bp": repricing.error_bp,
        "std_error_bp": repricing.std_error_bp,
        "core": repricing.core,
        "outlier": repricing.outlier,
    }


def expiry_table(result: Result) -> Table:
    repricing = repricing_of(result)
    quotes = repricing.quotes
    times, counts = np.unique(quotes.expiry, return_counts=True)

    def by_expiry(values: np.ndarray, measure: Callable[[np.ndarray], float] = rms) -> np.ndarray:
        return np.array([measure(values[quotes.expiry == time]) for time in times])

    return {
        "name": expiry_names(result, times),
        "expiry": times,
        "quotes": counts,
        "rms_bp": by_expiry(repricing.error_bp),
        "max_abs_bp": by_expiry(np.abs(repricing.error_bp), np.fmax.reduce),
        "surface_rms_bp": by_expiry(BP * (repricing.surface_vol - quotes.vol)),
        "model_rms_bp": by_expiry(BP * (repricing.model_vol - repricing.surface_vol)),
        "std_error_bp": by_expiry(repricing.std_error_bp),
    }


def curve_table(result: Result) -> Table:
    curves = result.curves
    rates = np.log(1 / curves.discount_factors) / curves.times
    return {
        "time": curves.times,
        "forward": curves.forwards,
        "discount_factor": curves.discount_factors,
        "zero_rate": rates,
        "implied_yield": rates - np.log(curves.forwards / curves.spot) / curves.times,
    }


def parameter_table(result: AssetResult) -> Table:
    """The standard error is NaN for what was not fitted."""
    values = result.model.model_dump(exclude={"type"}) if result.model else {}
    errors = result.model_fit.std_errors if result.model_fit else {}
    rows = []
    for name, value in values.items():
        if isinstance(value, dict):
            rows += [
                (f"{name}[{n}]", *piece)
                for n, piece in enumerate(zip(value["times"], value["values"], strict=True))
            ]
        else:
            rows.append((name, np.nan, value))
    return _columns(
        ("parameter", "time", "value", "std_error"), [(*row, errors.get(row[0], np.nan)) for row in rows]
    )


def asset_table(result: BasketResult) -> Table:
    rows = [
        (name, weight, asset.curves.spot, asset.status, asset.repricing.summary.core_rms_bp)
        for (name, asset), weight in zip(result.assets.items(), result.weights.tolist(), strict=True)
    ]
    table = _columns(("asset", "weight", "spot", "status", "core_rms_bp"), rows)
    return table | {"fx": list(map(result.fx.get, result.names))} if result.fx else table


def price_table(pricing: PricingResult) -> Table:
    """A row for each price and Greek. A trade without an `id` goes by its place."""
    groups = [(None, pricing.trades), *((scenario.name, scenario.trades) for scenario in pricing.scenarios)]
    return _figure_table(
        (scenario, place if trade.id is None else trade.id, trade)
        for scenario, trades in groups
        for place, trade in enumerate(trades)
    )


def total_table(pricing: PricingResult) -> Table:
    """The same, for the whole book."""
    if pricing.total is None:
        raise InputError("name", "this pricing has no total; price again with some greeks")
    groups = [(None, pricing.total), *((scenario.name, scenario.total) for scenario in pricing.scenarios)]
    return _figure_table((scenario, None, total) for scenario, total in groups if total)


def cash_flow_table(pricing: PricingResult) -> Table:
    if pricing.trades[0].cash_flows is None:
        raise InputError("name", "this pricing has no cash flows; price again with cash_flows=True")
    rows = [
        (place if trade.id is None else trade.id, *astuple(flow))
        for place, trade in enumerate(pricing.trades)
        for flow in trade.cash_flows or ()
    ]
    return _columns(("trade", *(field.name for field in fields(CashFlow))), rows)


def _figure_table(owners: Iterable[tuple[str | None, Any, TradePrice | Total]]) -> Table:
    """It has only the columns that some row fills."""
    rows = []
    for scenario, trade, own in owners:
        figures: list[tuple[str, Greek]] = [("price", Greek(own.price, own.std_error))]
        figures += [("paid", Greek(own.paid, 0.0))] if own.paid else []
        for name, greeks in own.greeks.items():
            figures += [(name, greek) for greek in (greeks if isinstance(greeks, tuple) else (greeks,))]
        rows += [
            (scenario, trade, name, *(getattr(greek, by, None) for by in GREEK_COLUMNS))
            for name, greek in figures
        ]
    table = _columns(("scenario", "trade", "measure", *GREEK_COLUMNS), rows)
    return {heading: column for heading, column in table.items() if any(cell is not None for cell in column)}


def _node_table(name: str, grid: Grid) -> Table:
    width = grid.strikes.shape[1]
    return {
        "time": np.repeat(grid.times, width),
        "until": np.repeat(np.append(grid.times[1:], grid.horizon), width),
        "strike": grid.strikes.ravel(),
        name: grid.values.ravel(),
    }


def _columns(headings: tuple[str, ...], rows: list) -> Table:
    return {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}
