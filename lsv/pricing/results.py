"""What pricing finds. `lsv/results.py` adds the methods that users call."""

from dataclasses import dataclass, field
from typing import Any

from lsv.calibration.results import AssetResult, Result, Status
from lsv.diagnostics import Notice
from lsv.simulation.grid import Grid


@dataclass(frozen=True)
class Greek:
    """A sensitivity, which includes the recalibration of the leverage."""

    value: float
    std_error: float
    """That of the pricing paths. It leaves out the particles' noise, and every bias."""


@dataclass(frozen=True)
class ExpiryGreek(Greek):
    """By the quotes of one expiry, in years."""

    expiry: float


@dataclass(frozen=True)
class AssetGreek(Greek):
    """By one asset's spot."""

    asset: str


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
    """Today's value of the trade's notional, and its Monte Carlo standard error."""

    id: str | int | None
    price: float
    std_error: float
    greeks: Greeks = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    """Those of the pricing's that are about this trade."""
    cash_flows: tuple[CashFlow, ...] | None = None
    """If asked for. Those that are not past add up to the price."""
    script: dict[str, Any] | None = None
    """If asked for: a trade of the type `script` that is priced as this one is."""


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """A shifted market's calibration, which is not repriced. `warnings` are those that the base lacks."""

    name: str
    warnings: tuple[Notice, ...]
    calibration: Result
    trades: tuple[TradePrice, ...] = ()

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
