"""A result as one JSON document, which is both the service's reply and the content of a saved file.

Most members are the result's own records. This file holds only what the document groups in another way.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lsv.calibration.inputs import Inputs
from lsv.calibration.model_fit import ModelFit
from lsv.calibration.results import AssetResult, BasketResult, Curves, Result, Run
from lsv.diagnostics import InputError, Notice
from lsv.market.quotes import Quotes
from lsv.models import ForeignRate, Model, ShortRate
from lsv.numerics import Numerics
from lsv.results import BasketCalibration, Calibration
from lsv.simulation.grid import Grid
from lsv.simulation.model import CalibratedAsset, CalibratedModel
from lsv.simulation.vol_errors import Repricing
from lsv.storage.records import Document, read, write
from lsv.validation.fields import column

# Of a saved file and of `pricing_state`. A change to the fields of a record in them needs a new one.
VERSION = 3
# Single precision halves the text. Strikes get it only if it moves none by more than this share of a gap.
STRIKE_PRECISION = 1e-3


def result_document(result: Result, exact: bool = False) -> Document:
    """Unless `exact`, grids have single precision. Either way the document prices to the bit."""
    document = head_document(result)
    if isinstance(result, BasketResult):
        document["assets"] = asset_documents(
            result, [result_document(each, exact) for each in result.members]
        )
    return document | {
        **grids_document(result, exact),
        "repricing": result.repricing and _repricing_document(result.repricing),
        **model_fit_document(result),
        "inputs": inputs_document(result),
        "pricing_state": _state_document(result),
        "run": write(result.run),
    }


def read_result(document: Document) -> Calibration | BasketCalibration:
    """An older document has no `pricing_state`, which `older_releases.py` then supplies."""
    if "assets" not in document:
        return _read_asset(document)
    basket = BasketCalibration(
        assets={asset["name"]: _read_asset(asset) for asset in document["assets"]},
        weights=column(document["assets"], "weight"),
        correlation=np.array(document["inputs"]["correlation"], float),
        local_correlation=read(Grid, document["local_correlation"]),
        fx={asset["name"]: asset["fx"] for asset in document["assets"] if asset.get("fx")},
        **_read_common(document),
    )
    return _with_state(basket, CalibratedModel, document)


def head_document(result: Result) -> Document:
    return {"label": result.label, "status": result.status, "warnings": write(result.warnings)}


def asset_documents(basket: Result, documents: list[Document]) -> list[Document]:
    rows = zip(basket.names, basket.weights.tolist(), documents, strict=True)
    return [{"name": name, "weight": weight, "fx": basket.fx.get(name), **own} for name, weight, own in rows]


def grids_document(result: Result, exact: bool = False) -> Document:
    grids = {name: write(grid) if exact else _short(grid) for name, grid in result.grids.items()}
    return grids or {"local_correlation": None}


def model_fit_document(result: Result) -> Document:
    return (
        {"model_fit": write(result.model_fit)} if isinstance(result, AssetResult) and result.model_fit else {}
    )


def inputs_document(result: Result) -> Document:
    names = ("model", "foreign_rate") if isinstance(result, AssetResult) else ("correlation",)
    own = {name: getattr(result, name) for name in (*names, "short_rate", "numerics")}
    return write(own) | curves_document(result.curves)


def curves_document(curves: Curves) -> Document:
    own = write(curves)
    times = own.pop("times")
    own["forwards"] = {"times": times, "values": own["forwards"]}
    own["discount"] = {"times": times, "discount_factors": own.pop("discount_factors")}
    return own


def quote_rows(quotes: Quotes, **columns: np.ndarray) -> list[Document]:
    has_sides = not (np.isnan(quotes.bid_vol) & np.isnan(quotes.ask_vol)).all()
    sides = {"bid_vol": quotes.bid_vol, "ask_vol": quotes.ask_vol} if has_sides else {}
    columns = {"expiry": quotes.expiry, "strike": quotes.strike, "market_vol": quotes.vol} | sides | columns
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _read_asset(document: Document) -> Calibration:
    result = Calibration(
        leverage=read(Grid, document["leverage"]),
        local_vol=read(Grid, document["local_vol"]),
        model=read(Model, document["inputs"]["model"]),
        foreign_rate=read(ForeignRate, document["inputs"].get("foreign_rate")),
        model_fit=read(ModelFit, document.get("model_fit")),
        **_read_common(document),
    )
    return _with_state(result, CalibratedAsset, document)


def _read_common(document: Document) -> dict[str, Any]:
    inputs = document["inputs"]
    curves = {
        name: inputs[name]
        for name in ("spot", "dividends", "as_of", "day_count", "expiries", "pair")
        if name in inputs
    }
    return {
        "label": document.get("label"),
        "status": document["status"],
        "warnings": read(tuple[Notice, ...], document["warnings"]),
        "repricing": document["repricing"] and _read_repricing(document["repricing"]),
        "short_rate": read(ShortRate, inputs["short_rate"]),
        "numerics": read(Numerics, inputs["numerics"]),
        "curves": read(Curves, curves | inputs["discount"] | {"forwards": inputs["forwards"]["values"]}),
        "run": read(Run, document["run"]),
    }


def _short(grid: Grid) -> Document:
    exact = np.ascontiguousarray(grid.strikes, dtype=float)
    short = exact.astype(np.float32)
    # The rounding and its shortest decimal are each off by up to half a unit in the last place.
    precise = np.spacing(short[:, 1:]) <= STRIKE_PRECISION * np.diff(exact)
    strikes = [short[row] if fits.all() else exact[row] for row, fits in enumerate(precise)]
    return write(grid) | {"strikes": strikes, "values": np.ascontiguousarray(grid.values, dtype=np.float32)}


def _repricing_document(repricing: Repricing) -> Document:
    names = "surface_vol", "model_vol", "error_bp", "std_error_bp", "step_bias_bp", "core", "outlier"
    rows = quote_rows(repricing.quotes, **{name: getattr(repricing, name) for name in names})
    return {"quotes": rows, "summary": write(repricing.summary)}


def _read_repricing(document: Document) -> Repricing:
    rows, (noise,) = document["quotes"], column([document.get("summary") or {}], "particle_noise_bp").tolist()
    quotes = Quotes(
        *(column(rows, name) for name in ("expiry", "strike", "market_vol", "bid_vol", "ask_vol"))
    )
    numbers = {
        name: column(rows, name) for name in ("surface_vol", "model_vol", "std_error_bp", "step_bias_bp")
    }
    flags = {name: column(rows, name) == 1 for name in ("core", "outlier")}
    return Repricing(quotes, **numbers, **flags, particle_noise_bp=noise)


def _state_document(result: Result) -> Document | None:
    if not (result.inputs and result.dynamics and all(member.model for member in result.members)):
        return None  # A process of the caller's own is code.
    return {
        "version": VERSION,
        "inputs": write(result.inputs, _known_inputs(result)),
        "dynamics": write(result.dynamics, _known_dynamics(result)),
    }


def _with_state(result: Any, dynamics: type, document: Document) -> Any:
    if not (state := document.get("pricing_state")):
        return result
    if state["version"] > VERSION:
        raise InputError(
            "reply", f"is of version {state['version']}, and this lsv reads {VERSION}; upgrade lsv"
        )
    inputs = read(Inputs, state["inputs"], _known_inputs(result))
    result = replace(result, inputs=inputs if inputs.is_basket else inputs.checked())  # Its assets have been.
    return replace(result, dynamics=read(dynamics, state["dynamics"], _known_dynamics(result)))


def _known_inputs(result: Result) -> dict[str, Any]:
    """What the rest of the document gives already."""
    known: dict[str, Any] = {"short_rate": result.short_rate}
    if isinstance(result, AssetResult):
        return known | {"surface": result.repricing.quotes}
    assets = tuple(member.inputs.assets[0] for member in result.members if member.inputs)
    index = result.repricing and result.repricing.quotes
    return known | {"assets": assets, "correlation": result.correlation, "index_surface": index}


def _known_dynamics(result: Result) -> dict[str, Any]:
    """Under cash dividends the leverage of the pure process is not the spot's, and so is written too."""
    known: dict[str, Any] = {name: grid.values.astype(np.float32) for name, grid in result.grids.items()}
    if isinstance(result, BasketResult):
        assets = tuple(member.dynamics for member in result.members)
        return known | {"assets": assets, "weights": result.weights, "correlation": result.correlation}
    assert result.inputs
    market = result.inputs.assets[0].market
    return known | {
        "market": market,
        "surface": market.surface,
        "variance": result.model,
        "short_rate": result.short_rate,
    }
