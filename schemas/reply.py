"""The reply's schema, for OpenAPI and clients: a result's records, as `lsv.storage.document` groups them."""

from typing import Any

from pydantic import Field

from lsv.calibration.model_fit import ModelFit, TargetFit
from lsv.calibration.results import Run, Status
from lsv.diagnostics import Notice
from lsv.market.dividends import Dividend
from lsv.market.pairs import Pair
from lsv.market.times import Expiry, Wing
from lsv.models import ForeignRate, Model, ShortRate
from lsv.numerics import Numerics
from lsv.pricing.results import (
    AssetGreek,
    CashFlow,
    ExpiryGreek,
    Greek,
    PairGreek,
    ParameterGreek,
    PillarGreek,
    QuoteGreek,
    TenorGreek,
    Total,
    TradePrice,
)
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import Summary
from lsv.validation.fields import Schema
from schemas.derived import schema_of

# Present unless the caller asks to `omit` it. With a factory, the JSON schema shows no default.
OMISSIBLE: Any = Field(default_factory=lambda: None)
STATE: Any = Field(
    None, description="What lsv itself needs to price on this reply. Other programs can ignore it."
)

WarningReply: Any = schema_of(Notice, "WarningReply")
GridReply: Any = schema_of(Grid, "GridReply")
SummaryReply: Any = schema_of(Summary, "SummaryReply")
DividendReply: Any = schema_of(Dividend, "DividendReply")
WingReply: Any = schema_of(Wing, "WingReply")
ExpiryReply: Any = schema_of(
    Expiry,
    "ExpiryReply",
    {"atm": None, "strangle": None, "atm_vol": None, "wings": []},
    wings=list[WingReply],
)
RunReply: Any = schema_of(Run, "RunReply", {"substeps": None})
TargetReply: Any = schema_of(TargetFit, "TargetReply")
ModelFitReply: Any = schema_of(ModelFit, "ModelFitReply", targets=list[TargetReply])
GreekReply: Any = schema_of(Greek, "GreekReply", {"method": "bump"})
ExpiryGreekReply: Any = schema_of(ExpiryGreek, "ExpiryGreekReply", {"method": "bump"})
AssetGreekReply: Any = schema_of(AssetGreek, "AssetGreekReply", {"method": "bump"})
QuoteGreekReply: Any = schema_of(QuoteGreek, "QuoteGreekReply")
PillarGreekReply: Any = schema_of(PillarGreek, "PillarGreekReply")
TenorGreekReply: Any = schema_of(TenorGreek, "TenorGreekReply")
PairGreekReply: Any = schema_of(PairGreek, "PairGreekReply")
ParameterGreekReply: Any = schema_of(ParameterGreek, "ParameterGreekReply")


class QuoteReply(Schema):
    """One quote, repriced. Vols are decimals, and null where none can be had."""

    expiry: float
    """Years."""
    strike: float
    """In the spot's units."""
    market_vol: float | None
    """As quoted."""
    bid_vol: float | None = None
    """Present if any quote has a bid or an ask."""
    ask_vol: float | None = None
    """Present if any quote has a bid or an ask."""
    surface_vol: float | None
    """Of the fitted, arbitrage-free surface."""
    model_vol: float | None
    """Of the calibrated model, from paths that played no part in the calibration."""
    error_bp: float | None
    """Model minus market, in basis points of vol."""
    std_error_bp: float | None
    """The Monte Carlo standard error of `model_vol`, in basis points."""
    step_bias_bp: float | None
    """The estimated error of the repricing's own time step, in basis points."""
    core: bool
    """Whether the strike is within three standard deviations of the forward."""
    outlier: bool
    """Whether the fit set the quote aside."""


class RepricingReply(Schema):
    """How well the calibrated model prices the quotes."""

    quotes: list[QuoteReply] = OMISSIBLE
    """In the request's order."""
    summary: SummaryReply


class ForwardsReply(Schema):
    """Forwards at the leverage's times and horizon; on an ex-date, after the drop."""

    times: list[float]
    """Years."""
    values: list[float]
    """In the spot's units."""


class DiscountReply(Schema):
    """Discount factors at the leverage's times and horizon."""

    times: list[float]
    """Years."""
    discount_factors: list[float]


class CurvesReply(Schema):
    """The spot and the curves that were used."""

    spot: float
    forwards: ForwardsReply
    discount: DiscountReply
    dividends: list[DividendReply]
    as_of: str | None
    """The market's, from which the dates of trades count."""
    day_count: str
    pair: Pair | None = None
    expiries: list[ExpiryReply] = Field(default_factory=list)
    """Those that were given as tenors or dates, and all of an FX surface's."""


class InputsReply(CurvesReply):
    """All that a pricer needs beside the leverage, with every default filled in."""

    model: Model | None = Field(discriminator="type")
    short_rate: ShortRate | None = Field(discriminator="type")
    foreign_rate: ForeignRate | None = None
    numerics: Numerics


class ScenarioHead(Schema):
    name: str
    warnings: list[WarningReply]
    """The warnings that the base does not have."""


class ScenarioReply(ScenarioHead):
    """The calibration to a shifted market, at the base's times. It is not repriced."""

    leverage: GridReply = OMISSIBLE
    inputs: InputsReply


class CalibrationReply(Schema):
    """A leverage function and how well it reprices the market."""

    label: str | None
    """The label of the request."""
    status: Status
    """`converged` if `core_rms_bp` and `market_miss` are within their tolerances, else `inaccurate`.

    `unchecked` if repricing was skipped and `market_miss` is within its own.
    """
    warnings: list[WarningReply]
    leverage: GridReply = OMISSIBLE
    """The leverage: the spot's volatility is leverage × √V. Dense enough to be interpolated linearly."""
    local_vol: GridReply = OMISSIBLE
    """The fitted local volatility on a coarse grid, for display."""
    repricing: RepricingReply
    model_fit: ModelFitReply | None = None
    """Present if the model was fitted."""
    inputs: InputsReply
    pricing_state: dict[str, Any] | None = STATE
    run: RunReply
    scenarios: list[ScenarioReply] | None = None
    """Present if the request has any, in its order."""


class AssetReply(CalibrationReply):
    """One asset's calibration. With an index smile it is repriced on the basket's joint paths."""

    name: str
    weight: float
    fx: str | None = None


class BasketInputsReply(CurvesReply):
    """The index's spot and curves, and the settings with every default filled in."""

    correlation: list[list[float]]
    """The base matrix."""
    short_rate: ShortRate | None = Field(discriminator="type")
    numerics: Numerics


class ScenarioAssetReply(Schema):
    name: str
    weight: float
    fx: str | None = None
    leverage: GridReply = OMISSIBLE
    inputs: InputsReply


class BasketScenarioReply(ScenarioHead):
    """A basket's calibration to a shifted market, at the base's times. It is not repriced."""

    assets: list[ScenarioAssetReply]
    local_correlation: GridReply | None = OMISSIBLE
    inputs: BasketInputsReply


class BasketReply(Schema):
    """Each asset's leverage and, with an index smile, the local correlation that reprices it."""

    label: str | None
    """The label of the request."""
    status: Status
    """`converged` only if the index and every asset are."""
    warnings: list[WarningReply]
    assets: list[AssetReply]
    """In the request's order."""
    local_correlation: GridReply | None = OMISSIBLE
    """a(t, K) at index level K. Null without an index smile, where the given `correlation` holds.

    The spots' correlation is (1 − |a|) × the base matrix + |a| × all ones if a > 0, or the identity if a < 0.
    """
    repricing: RepricingReply | None
    """Of the index. Null without an index smile."""
    inputs: BasketInputsReply
    pricing_state: dict[str, Any] | None = STATE
    run: RunReply
    scenarios: list[BasketScenarioReply] | None = None
    """Present if the request has any, in its order."""


class GreeksReply(Schema):
    """Those that were asked for. Each includes the recalibration of the leverage."""

    delta: GreekReply | None = None
    """By the trade's underlying, in its units. A basket's assets all move in proportion."""
    gamma: GreekReply | None = None
    vega: GreekReply | None = None
    """For a rise of 0.01 in every quote."""
    vega_by_expiry: list[ExpiryGreekReply] | None = None
    vega_by_quote: list[QuoteGreekReply] | None = None
    """In the order of `repricing.quotes`. A basket has each asset's in turn, and then any index's."""
    vega_by_pillar: list[PillarGreekReply] | None = None
    theta: GreekReply | None = None
    """For one day, with the spot and the vols by strike and date held. Cash that is paid is no loss."""
    rho: GreekReply | None = None
    """For a rise of 0.01 in the zero rates."""
    rho_by_tenor: list[TenorGreekReply] | None = None
    yield_by_tenor: list[TenorGreekReply] | None = None
    model: list[ParameterGreekReply] | None = None
    """For a rise of 1 in each parameter."""
    delta_by_asset: list[AssetGreekReply] | None = None
    gamma_by_asset: list[AssetGreekReply] | None = None
    cross_gamma: list[PairGreekReply] | None = None
    correlation: list[PairGreekReply] | None = None
    """For a rise of 0.01."""


CashFlowReply: Any = schema_of(CashFlow, "CashFlowReply")
TradeReply: Any = schema_of(
    TradePrice,
    "TradeReply",
    {"warnings": [], "cash_flows": None, "script": None, "paid": None},
    greeks=GreeksReply,
    warnings=list[WarningReply],
    cash_flows=list[CashFlowReply] | None,
)
TotalReply: Any = schema_of(Total, "TotalReply", greeks=GreeksReply)


class PricedScenarioReply(ScenarioHead):
    """The trades under a shifted market, on the base's random numbers. Their levels do not move."""

    trades: list[TradeReply]
    total: TotalReply | None = None
    """Present if the request has Greeks."""


class PricedAssetReply(Schema):
    name: str
    weight: float
    fx: str | None = None
    status: Status
    warnings: list[WarningReply]
    model_fit: ModelFitReply | None = None
    """Present if the model was fitted."""
    inputs: InputsReply


class VegaReply(Schema):
    """The vegas of a price of the caller's, and how far the calibration under them can be trusted."""

    label: str | None
    """The calibration's, as is the status."""
    status: Status
    warnings: list[WarningReply]
    vega_by_quote: list[QuoteGreekReply]
    """For a rise of 0.01, in the order of `repricing.quotes`."""


class PriceReply(Schema):
    """The trades' prices, and how far the calibration under them can be trusted."""

    label: str | None
    """The label of the request."""
    status: Status
    """The status of the calibration."""
    warnings: list[WarningReply]
    """Of the trades, the Greeks and the calibration."""
    trades: list[TradeReply]
    """In the request's order."""
    total: TotalReply | None = None
    """Present if the request has Greeks."""
    pricing: dict[str, Any] | None = None
    """The trades, Greeks, scenarios, paths and seed: the body that repeats this on a stored job."""
    model_fit: ModelFitReply | None = None
    """Present if the model was fitted."""
    inputs: InputsReply | BasketInputsReply
    run: RunReply
    assets: list[PricedAssetReply] | None = None
    """Present for a basket."""
    scenarios: list[PricedScenarioReply] | None = None
    """Present if the request has any, in its order."""
