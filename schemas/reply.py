"""The reply's schema, for OpenAPI and clients. `schemas.encoding` writes replies without it, for speed."""

from typing import Any, Literal

from pydantic import Field

from lsv.calibration.results import Status
from lsv.diagnostics import Level
from lsv.models import Model, ShortRate
from lsv.numerics import Numerics
from lsv.validation.fields import Schema

# Present unless the caller asks to `omit` it. With a factory, the JSON schema shows no default.
OMISSIBLE: Any = Field(default_factory=lambda: None)


class WarningReply(Schema):
    """Something that the user should know about the result."""

    code: str
    """Stable, for programs."""
    message: str
    """For people."""
    level: Level
    """`note` for what was inferred or is routine, `warning` for what needs a look."""


class GridReply(Schema):
    """A function of time and strike: cubic between a row's nodes, and flat outside them."""

    times: list[float]
    """Years, rising from 0. Row i holds from `times[i]` until the next time."""
    horizon: float
    """The end of the last row, in years."""
    strikes: list[list[float]]
    """Each row's rising nodes, in the spot's units. All rows are of one length."""
    values: list[list[float]]
    """The value at each node."""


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


class SummaryReply(Schema):
    """Errors in basis points of vol, over the quotes that have one; null if none has."""

    mean_abs_bp: float | None
    """Model minus market."""
    rms_bp: float | None
    """Model minus market."""
    max_abs_bp: float | None
    """Model minus market."""
    surface_rms_bp: float | None
    """Fitted surface minus market."""
    model_rms_bp: float | None
    """Model minus fitted surface."""
    core_rms_bp: float | None
    """Model minus fitted surface, over the core quotes. The status holds it to `tolerance_bp`."""
    market_miss: float | None
    """The fitted surface's rms distance from the core quotes' bids and asks, as a share of their vols.

    Outliers are left out, up to 5% of those quotes. The status holds it to `market_tolerance`.
    """
    step_bias_bp: float | None
    """The rms of the core quotes' own. The status adds it to `core_rms_bp` in quadrature."""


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


class DividendReply(Schema):
    """At `time`, in years, the spot S drops to S (1 − proportional) − cash."""

    time: float
    cash: float
    proportional: float


class ExpiryReply(Schema):
    """How an expiry was quoted."""

    time: float
    """In years."""
    name: str | None
    """Its tenor or date, as given."""
    delta: Literal["spot", "forward"] | None
    """The kind of delta of an FX smile."""
    premium_adjusted: bool | None


class CurvesReply(Schema):
    """The spot and the curves that were used."""

    spot: float
    forwards: ForwardsReply
    discount: DiscountReply
    dividends: list[DividendReply]
    as_of: str | None
    """The market's, from which the dates of trades count."""
    day_count: str
    expiries: list[ExpiryReply] = Field(default_factory=list)
    """Those that were given as tenors or dates, and all of an FX surface's."""


class InputsReply(CurvesReply):
    """All that a pricer needs beside the leverage, with every default filled in."""

    model: Model | None = Field(discriminator="type")
    short_rate: ShortRate | None = Field(discriminator="type")
    numerics: Numerics


class RunReply(Schema):
    """How the result was computed."""

    version: str
    backend: str
    device: str
    steps: int
    """Rows of the leverage."""
    refinements: int
    """Rounds after the first."""
    seconds: dict[str, float]
    """By stage."""
    substeps: int | None = None
    """The particles' steps across all the rows."""


class TargetReply(Schema):
    """One of `fit.targets`, priced on the final calibration."""

    id: str | int | None
    expiry: float
    price: float
    """As given."""
    model_price: float
    miss: float
    """`model_price` minus `price`."""
    std_error: float
    mixing: float
    """The piece that ends at its expiry."""
    lowest_price: float
    """That this piece can give it, with the earlier pieces as they are."""
    highest_price: float


class ModelFitReply(Schema):
    """How well the pure model, with a leverage and a mixing of 1, meets the quotes."""

    fitted: list[str]
    """The parameters that were found. `inputs.model` has their values."""
    weights: str
    rms_bp: float | None
    """Pure model minus market, over the quotes that have a vol."""
    max_abs_bp: float | None
    vols: list[float | None]
    """The pure model's, for each row of `repricing.quotes`."""
    std_errors: dict[str, float]
    """A guide to how well each number is determined."""
    at_bound: list[str]
    poorly_determined: list[str]
    limits: list[Literal["vol_of_vol", "correlation"]]
    """Those that held the fit back."""
    settled: bool
    """Whether the search converged."""
    targets: list[TargetReply]


class ScenarioHead(Schema):
    name: str
    warnings: list[WarningReply]
    """Those that the base does not have."""


class ScenarioReply(ScenarioHead):
    """The calibration to a shifted market, at the base's times. It is not repriced."""

    leverage: GridReply = OMISSIBLE
    inputs: InputsReply


class CalibrationReply(Schema):
    """A leverage function and how well it reprices the market."""

    label: str | None
    """The request's."""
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
    run: RunReply
    scenarios: list[ScenarioReply] | None = None
    """Present if the request has any, in its order."""


class AssetReply(CalibrationReply):
    """One asset's calibration, repriced on the basket's joint paths."""

    name: str
    weight: float


class BasketInputsReply(CurvesReply):
    """The index's spot and curves, and the settings with every default filled in."""

    correlation: list[list[float]]
    """The base matrix."""
    short_rate: ShortRate | None = Field(discriminator="type")
    numerics: Numerics


class ScenarioAssetReply(Schema):
    name: str
    weight: float
    leverage: GridReply = OMISSIBLE
    inputs: InputsReply


class BasketScenarioReply(ScenarioHead):
    """A basket's calibration to a shifted market, at the base's times. It is not repriced."""

    assets: list[ScenarioAssetReply]
    local_correlation: GridReply = OMISSIBLE
    inputs: BasketInputsReply


class BasketReply(Schema):
    """Each asset's leverage, and the local correlation that reprices the index."""

    label: str | None
    """The request's."""
    status: Status
    """`converged` only if the index and every asset are."""
    warnings: list[WarningReply]
    assets: list[AssetReply]
    """In the request's order."""
    local_correlation: GridReply = OMISSIBLE
    """The blend a(t, K) at index level K.

    The spots' correlation is (1 − |a|) × the base matrix + |a| × all ones if a > 0, or the identity if a < 0.
    """
    repricing: RepricingReply
    """Of the index."""
    inputs: BasketInputsReply
    run: RunReply
    scenarios: list[BasketScenarioReply] | None = None
    """Present if the request has any, in its order."""


class GreekReply(Schema):
    value: float
    std_error: float
    """That of the pricing paths. It leaves out the particles' noise, and every bias."""


class ExpiryGreekReply(GreekReply):
    expiry: float
    """Of the quotes that are bumped, in years."""


class AssetGreekReply(GreekReply):
    asset: str
    """The one whose spot is bumped."""


class GreeksReply(Schema):
    """Those that were asked for. Each includes the recalibration of the leverage."""

    delta: GreekReply | None = None
    """By the trade's underlying, in its units. A basket's assets all move in proportion."""
    gamma: GreekReply | None = None
    vega: GreekReply | None = None
    """For a rise of 0.01 in every quote."""
    vega_by_expiry: list[ExpiryGreekReply] | None = None
    rho: GreekReply | None = None
    """For a rise of 0.01 in the zero rates."""
    delta_by_asset: list[AssetGreekReply] | None = None
    gamma_by_asset: list[AssetGreekReply] | None = None


class TradeReply(Schema):
    id: str | int | None
    price: float
    """Today's, for a notional of 1."""
    std_error: float
    """Of the Monte Carlo."""
    greeks: GreeksReply


class PricedScenarioReply(ScenarioHead):
    """The trades under a shifted market, on the base's random numbers. Their levels do not move."""

    trades: list[TradeReply]


class PricedAssetReply(Schema):
    name: str
    weight: float
    status: Status
    warnings: list[WarningReply]
    model_fit: ModelFitReply | None = None
    """Present if the model was fitted."""
    inputs: InputsReply


class PriceReply(Schema):
    """The trades' prices, and how far the calibration under them can be trusted."""

    label: str | None
    """The request's."""
    status: Status
    """The calibration's."""
    warnings: list[WarningReply]
    """Of the trades, the Greeks and the calibration."""
    trades: list[TradeReply]
    """In the request's order."""
    model_fit: ModelFitReply | None = None
    """Present if the model was fitted."""
    inputs: InputsReply | BasketInputsReply
    run: RunReply
    assets: list[PricedAssetReply] | None = None
    """Present for a basket."""
    scenarios: list[PricedScenarioReply] | None = None
    """Present if the request has any, in its order."""
