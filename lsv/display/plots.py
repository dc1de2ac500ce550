"""A result's figures, in plotly. Only `plot()` imports this module, since plotly is slow to load."""

import math
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
from plotly.colors import sample_colorscale
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from lsv.calibration.results import Result
from lsv.diagnostics import InputError, shown, suggestion
from lsv.display.tables import (
    GREEK_LABELS,
    curve_table,
    expiry_names,
    expiry_table,
    price_table,
    quote_table,
    repricing_of,
    total_table,
)
from lsv.pricing.results import PricingResult
from lsv.simulation.grid import Grid

SMILES_A_ROW = 3
MOST_SLICES = 8
MAP_COLUMNS = ("expiry", "strike", "value", "std_error")
INK, GREY, BLUE, ORANGE, GREEN = "#1b2533", "#aab4c2", "#1f66c1", "#d9600f", "#2c8a57"
_SIDE = {"mode": "markers", "marker": {"symbol": "line-ew", "line": {"color": GREY, "width": 1.5}}}
SMILE_STYLES = {
    "bid_vol": {"name": "Bid", **_SIDE},
    "ask_vol": {"name": "Ask", **_SIDE},
    "surface_vol": {"name": "Surface", "mode": "lines", "line": {"color": BLUE, "width": 1.5}},
    "pure_vol": {
        "name": "Without leverage",
        "mode": "lines",
        "line": {"color": GREEN, "dash": "dot", "width": 1.2},
    },
    "market_vol": {"name": "Quote", "mode": "markers", "marker": {"color": INK, "size": 4}},
    "model_vol": {
        "name": "Model",
        "mode": "markers",
        "marker": {"color": ORANGE, "symbol": "circle-open", "size": 8},
    },
}


def plot_result(result: Result, kind: str) -> Figure:
    makers: dict[str, Callable[[Result], Figure]] = {"smiles": _smiles, "errors": _errors, "curves": _curves}
    makers |= {name: partial(_slices, name, grid) for name, grid in result.grids.items()}
    if kind not in makers:
        raise InputError("kind", f"{shown(kind)} is not one of its plots; {suggestion(kind, list(makers))}")
    return _titled(makers[kind](result), result)


def plot_prices(pricing: PricingResult, measure: str, trade: Any = None) -> Figure:
    """Bars with two standard errors either side, or for `vega_by_quote` a map."""
    is_total = (
        trade is None
        and pricing.total
        and (measure == "vega_by_quote" or measure not in ("price", *pricing.trades[0].greeks))
    )
    table = total_table(pricing) if is_total else price_table(pricing)
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if trade is not None and not (rows := [row for row in rows if row["trade"] == trade]):
        raise InputError(
            "trade", f"{shown(trade)} is not the id of a trade, nor the place of one without an id"
        )
    if measure not in (computed := list(dict.fromkeys(row["measure"] for row in rows))):
        raise InputError("measure", f"{shown(measure)} was not computed; {suggestion(measure, computed)}")
    rows, result = [row for row in rows if row["measure"] == measure], pricing.calibration
    return _titled(
        _vega_map(rows, result) if measure == "vega_by_quote" else _bars(rows, measure, result), result
    )


def _bars(rows: list[dict[str, Any]], measure: str, result: Result) -> Figure:
    series: dict[str, list[tuple[str, float, float]]] = {}
    for row in rows:
        owner = str(row.get("trade", "total"))
        part = " ".join(_label(name, row[name], result) for name in GREEK_LABELS if row.get(name))
        name, place = (owner, part) if part else (row.get("scenario") or "base", owner)
        series.setdefault(_text(name), []).append((_text(place), row["value"], 2 * row["std_error"]))
    figure = Figure(layout={"xaxis": {"type": "category"}, "yaxis": {"title": measure}})
    for name, bars in series.items():
        places, values, errors = zip(*bars, strict=True)
        figure.add_bar(name=name, x=places, y=values, error_y={"array": errors})
    return figure


def _label(name: str, value: Any, result: Result) -> str:
    if name in ("expiry", "time"):
        return expiry_names(result, np.array([value]))[0]
    return "/".join(value) if name == "assets" else f"{value:g}" if name == "delta" else str(value)


def _vega_map(rows: list[dict[str, Any]], result: Result) -> Figure:
    """A square for each quote, and a panel for each underlying."""
    assets, largest = (
        list(dict.fromkeys(row.get("asset") for row in rows)),
        max(abs(row["value"]) for row in rows),
    )
    figure = make_subplots(len(assets), subplot_titles=[_text(asset or "") for asset in assets])
    for place, asset in enumerate(assets, 1):
        own = sorted((row for row in rows if row.get("asset") == asset), key=lambda row: row["expiry"])
        expiries, strikes, values, errors = (np.array([row[name] for row in own]) for name in MAP_COLUMNS)
        times, levels = np.unique(expiries, return_inverse=True)
        figure.add_scatter(
            x=strikes,
            y=levels,
            customdata=np.column_stack([values, errors]),
            hovertemplate="%{customdata[0]:.4~g} ± %{customdata[1]:.2~g} at %{x:.6~g}<extra></extra>",
            mode="markers",
            marker={
                "symbol": "square",
                "size": 14,
                "color": values,
                "coloraxis": "coloraxis",
                "line": {"color": GREY, "width": 0.5},
            },
            row=place,
            col=1,
        )
        names = list(
            map(
                _text,
                expiry_names(result.members[place - 1] if place <= len(result.members) else result, times),
            )
        )
        figure.update_yaxes(
            title="Expiry", tickvals=np.arange(len(times)), ticktext=names, zeroline=False, row=place
        )
    colours = {"colorscale": "RdBu", "cmin": -largest, "cmax": largest, "colorbar": {"title": "Vega"}}
    return figure.update_xaxes(title="Strike").update_layout(
        coloraxis=colours, showlegend=False, height=100 + 350 * len(assets)
    )


def _text(text: str) -> str:
    """plotly reads its labels as markup."""
    return escape(text, quote=False)


def _titled(figure: Figure, result: Result) -> Figure:
    title = " · ".join(filter(None, (result.label, result.curves.as_of, result.status)))
    return figure.update_layout(title=_text(title), template="plotly_white")


def _smiles(result: Result) -> Figure:
    table = quote_table(result)
    times = np.unique(table["expiry"])
    across, down = min(SMILES_A_ROW, len(times)), math.ceil(len(times) / SMILES_A_ROW)
    titles = [_text(name) for name in expiry_names(result, times)]
    figure = make_subplots(down, across, subplot_titles=titles, vertical_spacing=0.25 / down)
    listed = set()
    for place, time in enumerate(times):
        rows = np.flatnonzero(table["expiry"] == time)
        rows = rows[np.argsort(table["strike"][rows])]
        for column, style in SMILE_STYLES.items():
            if column in table and np.isfinite(vols := table[column][rows]).any():
                legend = {"legendgroup": column, "showlegend": column not in listed}
                cell = {"row": place // across + 1, "col": place % across + 1}
                figure.add_scatter(x=table["strike"][rows], y=vols, **style, **legend, **cell)
                listed.add(column)
    return figure.update_yaxes(tickformat=".3~%").update_layout(height=160 + 240 * down)


def _errors(result: Result) -> Figure:
    table = expiry_table(result)
    figure = Figure(
        layout={
            "xaxis": {"title": "Expiry, years"},
            "yaxis": {"title": "rms, bp of vol", "rangemode": "tozero"},
        }
    )
    for name, column, colour in (
        ("Surface error", "surface_rms_bp", BLUE),
        ("Model error", "model_rms_bp", ORANGE),
        ("Std error", "std_error_bp", GREY),
    ):
        figure.add_scatter(
            name=name, x=table["expiry"], y=table[column], mode="lines+markers", line_color=colour
        )
    return figure


def _curves(result: Result) -> Figure:
    table = curve_table(result)
    figure = make_subplots(1, 2, subplot_titles=["Forward", "Zero rates"])
    figure.add_scatter(name="Forward", x=table["time"], y=table["forward"], mode="lines", row=1, col=1)
    for name, column in (("Rate", "zero_rate"), ("Yield", "implied_yield")):
        figure.add_scatter(name=name, x=table["time"], y=table[column].round(8), mode="lines", row=1, col=2)
    return figure.update_xaxes(title="Years").update_yaxes(tickformat=".2~%", col=2)


def _slices(name: str, grid: Grid, result: Result) -> Figure:
    """The rows that end at a few expiries, within three at-the-money standard deviations of the forward."""
    quotes, curves = repricing_of(result).quotes, result.curves
    times = np.unique(quotes.expiry[quotes.expiry > 0].clip(max=grid.horizon))
    times = times[np.linspace(0, len(times) - 1, min(MOST_SLICES, len(times))).round().astype(int)]
    colours = sample_colorscale("Viridis", np.linspace(0, 0.9, len(times)).tolist())
    figure = Figure(
        layout={
            "xaxis": {"title": "Strike", "type": "log"},
            "yaxis": {"title": name.replace("_", " ").capitalize()},
        }
    )
    for time, label, colour in zip(times, expiry_names(result, times), colours, strict=True):
        forward = np.interp(time, curves.times, curves.forwards)
        nearest = np.lexsort((np.abs(quotes.strike - forward), np.abs(quotes.expiry - time)))[0]
        strikes = forward * np.exp(np.linspace(-3, 3, 121) * quotes.vol[nearest] * np.sqrt(time))
        values = grid(time * (1 - 1e-9), strikes)
        figure.add_scatter(name=_text(label), x=strikes, y=values, mode="lines", line_color=colour)
    return figure
