"""What pricing finds. `lsv/results.py` adds the methods that users call."""

from dataclasses import dataclass, field
from typing import Any, Literal

from lsv.calibration.results import AssetResult, Result, Status
from lsv.diagnostics import Notice
from lsv.simulation.grid import Grid

Method = Literal["adjoint", "bump", "both"]


@dataclass(frozen=True)
class Greek:
    """A sensitivity, which includes the recalibration of the leverage."""

    value: float
    std_error: float
    """That of the paths and the particles. It leaves out every bias."""
    method: Method = field(default="bump", kw_only=True)
    """How it was found. A basket's may take `both`, for different assets."""


@dataclass(frozen=True)
class ExpiryGreek(Greek):
    """By the quotes of one expiry, in years."""

    expiry: float


@dataclass(frozen=True)
class AssetGreek(Greek):
    """By one asset's spot."""

    asset: str


@dataclass(frozen=True)
class QuoteGreek(Greek):
    """By one quote's vol."""

    expiry: float
    strike: float
    asset: str | None
    """In a basket: an asset's name, or `index`."""


@dataclass(frozen=True)
class PillarGreek(Greek):
    """By one number of an FX smile, as it was quoted."""

    expiry: float
    pillar: Literal["atm", "risk_reversal", "butterfly"]
    delta: float | None
    """Of a wing: 0.25 for 25-delta."""
    asset: str | None


@dataclass(frozen=True)
class TenorGreek(Greek):
    """By the zero rate at one point of a curve."""

    time: float | None
    """In years. A curve that is one number has none."""
    asset: str | None


@dataclass(frozen=True)
class PairGreek(Greek):
    """By two assets."""

    assets: tuple[str, ...]


@dataclass(frozen=True)
class ParameterGreek(Greek):
    """By one parameter of a model, such as `xi`, or by a piece such as `mixing[0]`."""

    parameter: str
    asset: str | None


Greeks = dict[str, Greek | tuple[Greek, ...]]


@dataclass(frozen=True)
class CashFlow:
    """What a trade is expected to pay at one time."""

    time: float
    """Of the payment, in years."""
    present_value: float
    """Today's value. For a past payment it is the amount that was paid, and is no part of the price."""
    past: bool
    end_probability: float
    """The chance that the trade ends with this payment."""


@dataclass(frozen=True)
class TradePrice:
    """Today's value of the trade's notional, and its standard error from the paths and the particles."""

    id: str | int | None
    price: float
    std_error: float
    greeks: Greeks = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    """The pricing's warnings that are about this trade."""
    cash_flows: tuple[CashFlow, ...] | None = None
    """If asked for. Those that are not past add up to the price."""
    script: dict[str, Any] | None = None
    """If asked for: a trade of the type `script` that is priced as this one is."""
    paid: float | None = None
    """Under a scenario with `days`: the cash that is paid meanwhile, which is no part of the price."""


@dataclass(frozen=True)
class Total:
    """All the trades together."""

    price: float
    std_error: float
    greeks: Greeks = field(default_factory=dict)
    paid: float | None = None
    """As for a trade."""


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """A shifted market's calibration, which is not repriced. `warnings` are those that the base lacks."""

    name: str
    warnings: tuple[Notice, ...]
    calibration: Result
    trades: tuple[TradePrice, ...] = ()
    total: Total | None = None

    @property
    def leverage(self) -> Grid:
        if not isinstance(self.calibration, AssetResult):
            raise AttributeError("a basket has a leverage for each asset: see `calibration.assets`")
        return self.calibration.leverage


@dataclass(frozen=True, eq=False, repr=False)
class PricingResult:
    """`trades` are in the order given. `status` is that of `calibration`, whose warnings are repeated.

    `calibration` is the one that was priced on: a new one if a trade ran past the horizon.
    `seconds` is by stage. `request` is the JSON that gives these figures again on that calibration.
    There is a `total` if Greeks were asked for.
    """

    status: Status
    warnings: tuple[Notice, ...]
    trades: tuple[TradePrice, ...]
    calibration: Result
    paths: int
    seconds: dict[str, float]
    scenarios: tuple[ScenarioResult, ...] = ()
    seed: int = 0
    request: dict[str, Any] | None = None
    total: Total | None = None
