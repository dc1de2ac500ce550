"""A result's figures, in plotly. Only `plot()` imports this module, since plotly is slow to load."""

import math
from collections.abc import Callable
from functools import partial
from html import escape

import numpy as np
from plotly.colors import sample_colorscale
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from lsv.calibration.results import Result
from lsv.diagnostics import InputError, shown, suggestion
from lsv.display.tables import (
    curve_table,
    expiry_names,
    expiry_table,
    price_table,
    quote_table,
    repricing_of,
)
from lsv.pricing.results import PricingResult
from lsv.simulation.grid import Grid

SMILES_A_ROW = 3
MOST_SLICES = 8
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


def plot_prices(pricing: PricingResult, measure: str) -> Figure:
    """Bars of a price or a Greek, with two standard errors either side."""
    table = price_table(pricing)
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if measure not in table["measure"]:
        choices = suggestion(measure, list(dict.fromkeys(table["measure"])))
        raise InputError("measure", f"{shown(measure)} was not computed; {choices}")
    series: dict[str, list[tuple[str, float, float]]] = {}
    for row in (row for row in rows if row["measure"] == measure):
        part = (
            expiry_names(pricing.calibration, np.array([row["expiry"]]))[0]
            if row.get("expiry")
            else row.get("asset")
        )
        name, place = (
            (str(row["trade"]), part) if part else (row.get("scenario") or "base", str(row["trade"]))
        )
        series.setdefault(_text(name), []).append((_text(place), row["value"], 2 * row["std_error"]))
    figure = Figure(layout={"xaxis": {"type": "category"}, "yaxis": {"title": measure}})
    for name, bars in series.items():
        places, values, errors = zip(*bars, strict=True)
        figure.add_bar(name=name, x=places, y=values, error_y={"array": errors})
    return _titled(figure, pricing.calibration)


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
