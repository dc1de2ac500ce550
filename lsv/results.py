"""The results that users hold: the records of the layers below, with the methods that work on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from lsv.calibration.results import AssetResult, BasketResult, Result
from lsv.diagnostics import InputError, Progress, shown, suggestion
from lsv.display.summaries import digest_of
from lsv.display.tables import cash_flow_table, price_table, table_of, total_table
from lsv.pricing.results import PricingResult, QuoteGreek, ScenarioResult
from lsv.pricing.simulate import PathBlock
from lsv.products.history import FixingsLike
from lsv.products.portfolio import TradeLike
from lsv.risk.orders import GreekName, GreeksBy, GreeksOf
from lsv.risk.scenarios import ScenarioLike
from lsv.risk.shifts import Sticky
from lsv.runs.price import Order, price, scenarios_of, simulate, vega_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class _Summarised:
    """Shown as a few lines, in a terminal or a notebook."""

    def __repr__(self: Any) -> str:
        return digest_of(self).text()

    def _repr_html_(self: Any) -> str:
        return digest_of(self).html()


class _ResultMethods(_Summarised):
    def table(self, name: str = "quotes") -> dict[str, Any]:
        """Columns for `pandas.DataFrame`: `quotes`, `expiries` or `curves`.

        One asset has `parameters`, `leverage` and `local_vol`; a basket `assets` and `local_correlation`.
        """
        return table_of(cast(Result, self), name)

    def plot(self, kind: str = "smiles") -> "Figure":
        """A plotly figure: `smiles`, `errors`, `curves`, `leverage`, `local_vol` or `local_correlation`."""
        from lsv.display.plots import plot_result

        return plot_result(cast(Result, self), kind)

    def price(
        self,
        trades: Sequence[TradeLike],
        greeks: Sequence[GreekName] = (),
        sticky: Sticky = "strike",
        scenarios: Sequence[ScenarioLike] = (),
        *,
        history: Sequence[FixingsLike] = (),
        cash_flows: bool = False,
        scripts: bool = False,
        greeks_of: GreeksOf = "trades",
        greeks_by: GreeksBy = "auto",
        paths: int | None = None,
        std_error: float | None = None,
        seed: int | None = None,
        backend: str | None = None,
        progress: Progress | None = None,
    ) -> "Pricing":
        """Prices trades, such as `lsv.Barrier` or its dictionary, on one set of paths.

        The settings default to those of `numerics`. A trade past the horizon calibrates the model again.
        `sticky` says what delta and gamma hold fixed. The trades are priced under `scenarios` too.
        `history` has the past spots of running trades. `cash_flows` and `scripts` add those to each trade.
        With `greeks_of="total"` only the whole book has Greeks, and `greeks_by="bump"` takes no adjoints.
        With `std_error`, as many paths are taken as reach it, up to `paths`.
        """
        settings = {"pricing_paths": paths, "pricing_std_error": std_error, "seed": seed, "backend": backend}
        order = Order(trades, history, greeks, sticky, scenarios, cash_flows, scripts, greeks_of, greeks_by)
        found = price(cast(Result, self), order, settings, progress)
        own = {"calibration": public(found.calibration), "scenarios": _public_scenarios(found.scenarios)}
        return Pricing(**vars(found) | own)

    def scenarios(
        self,
        scenarios: Sequence[ScenarioLike],
        *,
        backend: str | None = None,
        progress: Progress | None = None,
    ) -> "tuple[CalibratedScenario, ...]":
        """Calibrates to each `lsv.Scenario` or its dictionary, on this result's grid and random numbers."""
        return _public_scenarios(scenarios_of(cast(Result, self), scenarios, backend, progress))

    def simulate(
        self, times: Any, paths: int, seed: int | None = None, *, backend: str | None = None
    ) -> Iterator[PathBlock]:
        """Yields independent paths of the spot, variance and discount factor at `times`, in blocks."""
        return simulate(cast(Result, self), times, paths, seed, backend)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(_ResultMethods, AssetResult):
    """One asset's leverage function, and how well it reprices the market."""

    def vega(
        self, leverage_gradient: Any, *, backend: str | None = None, progress: Progress | None = None
    ) -> tuple[QuoteGreek, ...]:
        """`vega_by_quote` for a pricer of your own, from its derivative by each of `leverage.values`."""
        return vega_of(self, leverage_gradient, backend, progress)


@dataclass(frozen=True, eq=False, repr=False)
class BasketCalibration(_ResultMethods, BasketResult):
    """Each asset's `Calibration` by name and, with an index smile, the local correlation that reprices it."""

    assets: dict[str, Calibration]


@dataclass(frozen=True, eq=False)
class CalibratedScenario(ScenarioResult):
    calibration: Calibration | BasketCalibration


@dataclass(frozen=True, eq=False, repr=False)
class Pricing(_Summarised, PricingResult):
    """The trades' prices and Greeks, and the calibration that they rest on."""

    calibration: Calibration | BasketCalibration
    scenarios: tuple[CalibratedScenario, ...] = ()

    def table(self, name: str = "prices") -> dict[str, Any]:
        """Columns for `pandas.DataFrame`: `prices`, with a row for each figure, `total` or `cash_flows`."""
        tables = {"prices": price_table, "total": total_table, "cash_flows": cash_flow_table}
        if name not in tables:
            raise InputError("name", f"{shown(name)} is not a table; {suggestion(name, list(tables))}")
        return tables[name](self)

    def plot(self, measure: str = "price", trade: str | int | None = None) -> "Figure":
        """A plotly figure of the prices, or of a Greek such as `vega_by_expiry`.

        `vega_by_quote` is a map by expiry and strike: of the total, or of one `trade` by its id or place.
        """
        from lsv.display.plots import plot_prices

        return plot_prices(self, measure, trade)


def public(result: Result) -> Any:
    """The record as a `Calibration` or a `BasketCalibration`."""
    if isinstance(result, _ResultMethods):
        return result
    if isinstance(result, AssetResult):
        return Calibration(**vars(result))
    return BasketCalibration(**vars(replace(result, assets={k: public(v) for k, v in result.assets.items()})))


def _public_scenarios(found: Sequence[ScenarioResult]) -> tuple[CalibratedScenario, ...]:
    return tuple(
        CalibratedScenario(**vars(each) | {"calibration": public(each.calibration)}) for each in found
    )
