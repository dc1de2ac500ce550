"""Results to JSON and back. Each part has its own pair of functions, for replies that are made of them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, TypeAdapter

from lsv.arrays import Floats
from lsv.basket.results import BasketCalibration
from lsv.calibration.model_fit import ModelFit, TargetFit
from lsv.calibration.results import Calibration, Curves, Run
from lsv.diagnostics import InputError, Notice
from lsv.market.market import Dividend
from lsv.market.quotes import Quotes
from lsv.market.times import Expiry
from lsv.models import Model, ShortRate
from lsv.numerics import Numerics
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import Repricing
from lsv.validation.fields import column

Document = dict[str, Any]

# Single precision halves the text. Strikes get it only if it moves none by more than this share of a gap.
STRIKE_PRECISION = 1e-3

_MODEL: TypeAdapter[Model | None] = TypeAdapter(Model | None)
_SHORT_RATE: TypeAdapter[ShortRate | None] = TypeAdapter(ShortRate | None)


def encode_reply(result: Calibration | BasketCalibration, scenarios: Sequence[Document] = ()) -> bytes:
    """The JSON of `CalibrationReply` or `BasketReply`. NaN becomes null; grids keep single precision."""
    document = result_document(result) | ({"scenarios": scenarios} if scenarios else {})
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_reply(body: bytes) -> Calibration | BasketCalibration:
    """The inverse of `encode_reply`. It leaves out any scenarios."""
    document = orjson.loads(body)
    if "trades" in document:
        raise InputError("reply", "is that of a price request, which keeps no leverage; use a calibration's")
    return read_basket(document) if "assets" in document else read_calibration(document)


def result_document(result: Calibration | BasketCalibration) -> Document:
    return calibration_document(result) if isinstance(result, Calibration) else basket_document(result)


def inputs_document(result: Calibration | BasketCalibration) -> Document:
    own: Document
    if isinstance(result, Calibration):
        own = {"model": parameters_document(result.model)}
    else:
        own = {"correlation": _doubles(result.correlation)}
    return own | {
        "short_rate": parameters_document(result.short_rate),
        "numerics": parameters_document(result.numerics),
        **curves_document(result.curves),
    }


def basket_document(result: BasketCalibration) -> Document:
    members = zip(result.assets.items(), result.weights.tolist(), strict=True)
    return {
        "label": result.label,
        "status": result.status,
        "warnings": result.warnings,
        "assets": [
            {"name": name, "weight": weight, **calibration_document(asset)}
            for (name, asset), weight in members
        ],
        "local_correlation": grid_document(result.local_correlation),
        "repricing": repricing_document(result.repricing),
        "inputs": inputs_document(result),
        "run": result.run,
    }


def read_basket(document: Document) -> BasketCalibration:
    inputs = document["inputs"]
    return BasketCalibration(
        status=document["status"],
        warnings=tuple(Notice(**warning) for warning in document["warnings"]),
        assets={asset["name"]: read_calibration(asset) for asset in document["assets"]},
        weights=column(document["assets"], "weight"),
        correlation=_doubles(inputs["correlation"]),
        local_correlation=read_grid(document["local_correlation"]),
        repricing=read_repricing(document["repricing"]),
        short_rate=read_short_rate(inputs["short_rate"]),
        numerics=Numerics(**inputs["numerics"]),
        curves=read_curves(inputs),
        run=Run(**document["run"]),
        label=document.get("label"),
    )


def calibration_document(result: Calibration) -> Document:
    return {
        "label": result.label,
        "status": result.status,
        "warnings": result.warnings,
        "leverage": grid_document(result.leverage),
        "local_vol": grid_document(result.local_vol),
        "repricing": repricing_document(result.repricing),
        **model_fit_document(result),
        "inputs": inputs_document(result),
        "run": result.run,
    }


def model_fit_document(result: Calibration | BasketCalibration) -> Document:
    """The member `model_fit`, or nothing."""
    return {"model_fit": result.model_fit} if isinstance(result, Calibration) and result.model_fit else {}


def read_model_fit(document: Document) -> ModelFit:
    own: Document = {name: tuple(value) for name, value in document.items() if isinstance(value, list)}
    own |= {name: np.nan for name, value in document.items() if value is None}
    own |= {
        "vols": _doubles(document["vols"]),
        "targets": tuple(TargetFit(**each) for each in own["targets"]),
    }
    return ModelFit(**document | own)


def read_calibration(document: Document) -> Calibration:
    inputs = document["inputs"]
    return Calibration(
        status=document["status"],
        warnings=tuple(Notice(**warning) for warning in document["warnings"]),
        leverage=read_grid(document["leverage"]),
        local_vol=read_grid(document["local_vol"]),
        repricing=read_repricing(document["repricing"]),
        model=_MODEL.validate_python(inputs["model"]),
        short_rate=read_short_rate(inputs["short_rate"]),
        numerics=Numerics(**inputs["numerics"]),
        curves=read_curves(inputs),
        run=Run(**document["run"]),
        label=document.get("label"),
        model_fit=read_model_fit(document["model_fit"]) if "model_fit" in document else None,
    )


def parameters_document(parameters: BaseModel | None) -> Document | None:
    return None if parameters is None else parameters.model_dump()


def read_short_rate(document: Document | None) -> ShortRate | None:
    return _SHORT_RATE.validate_python(document)


def grid_document(grid: Grid) -> Document:
    exact = _doubles(grid.strikes)
    short = exact.astype(np.float32)
    # The rounding and its shortest decimal are each off by up to half a unit in the last place.
    precise = np.spacing(short[:, 1:]) <= STRIKE_PRECISION * np.diff(exact)
    return {
        "times": _doubles(grid.times),
        "horizon": grid.horizon,
        "strikes": [short[row] if fits.all() else exact[row] for row, fits in enumerate(precise)],
        "values": np.ascontiguousarray(grid.values, dtype=np.float32),
    }


def read_grid(document: Document) -> Grid:
    times, strikes, values = (_doubles(document[name]) for name in ("times", "strikes", "values"))
    return Grid(times, document["horizon"], strikes, values)


def rows_of(columns: dict[str, np.ndarray]) -> list[Document]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def quote_columns(quotes: Quotes) -> dict[str, np.ndarray]:
    has_sides = not (np.isnan(quotes.bid_vol) & np.isnan(quotes.ask_vol)).all()
    return {
        "expiry": quotes.expiry,
        "strike": quotes.strike,
        "market_vol": quotes.vol,
        **({"bid_vol": quotes.bid_vol, "ask_vol": quotes.ask_vol} if has_sides else {}),
    }


def repricing_document(repricing: Repricing) -> Document:
    columns = {
        **quote_columns(repricing.quotes),
        "surface_vol": repricing.surface_vol,
        "model_vol": repricing.model_vol,
        "error_bp": repricing.error_bp,
        "std_error_bp": repricing.std_error_bp,
        "step_bias_bp": repricing.step_bias_bp,
        "core": repricing.core,
        "outlier": repricing.outlier,
    }
    return {"quotes": rows_of(columns), "summary": asdict(repricing.summary)}


def read_repricing(document: Document) -> Repricing:
    rows = document["quotes"]
    return Repricing(
        quotes=Quotes(
            *(column(rows, name) for name in ("expiry", "strike", "market_vol", "bid_vol", "ask_vol"))
        ),
        surface_vol=column(rows, "surface_vol"),
        model_vol=column(rows, "model_vol"),
        std_error_bp=column(rows, "std_error_bp"),
        core=column(rows, "core").astype(bool),
        outlier=column(rows, "outlier") == 1,
        step_bias_bp=column(rows, "step_bias_bp"),
    )


def curves_document(curves: Curves) -> Document:
    times = _doubles(curves.times)
    return {
        "spot": curves.spot,
        "forwards": {"times": times, "values": _doubles(curves.forwards)},
        "discount": {"times": times, "discount_factors": _doubles(curves.discount_factors)},
        "dividends": curves.dividends,
        "as_of": curves.as_of,
        "day_count": curves.day_count,
        "expiries": curves.expiries,
    }


def read_curves(document: Document) -> Curves:
    return Curves(
        spot=document["spot"],
        times=_doubles(document["forwards"]["times"]),
        forwards=_doubles(document["forwards"]["values"]),
        discount_factors=_doubles(document["discount"]["discount_factors"]),
        dividends=tuple(Dividend(**dividend) for dividend in document["dividends"]),
        expiries=tuple(Expiry(**expiry) for expiry in document.get("expiries", ())),
        **{name: document[name] for name in ("as_of", "day_count") if name in document},
    )


def _doubles(values: Any) -> Floats:
    return np.ascontiguousarray(values, dtype=float)
