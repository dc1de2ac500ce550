"""What can be done with a result. The work is in the layers above, which are imported on first use."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from lsv.diagnostics import Progress

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from lsv.pricers import PathBlock, Pricing, Result, TradeLike
    from lsv.risk_run import GreekName, ScenarioLike, ScenarioResult, Sticky


class Summarised:
    """Shown as a few lines, in a terminal or a notebook. Its dataclass needs `repr=False`."""

    def __repr__(self) -> str:
        from lsv.display.summaries import digest_of

        return digest_of(cast("Result", self)).text()

    def _repr_html_(self) -> str:
        from lsv.display.summaries import digest_of

        return digest_of(cast("Result", self)).html()


class PricingMethods(Summarised):
    """Of `Pricing`."""

    def table(self) -> dict[str, Any]:
        """Columns for `pandas.DataFrame`, with a row for each price and Greek."""
        from lsv.display.tables import price_table

        return price_table(cast("Pricing", self))

    def plot(self, measure: str = "price") -> "Figure":
        """A plotly figure of the prices, or of a Greek such as `vega_by_expiry`."""
        from lsv.display.plots import plot_prices

        return plot_prices(cast("Pricing", self), measure)


class ResultMethods(Summarised):
    """Of `Calibration` and `BasketCalibration`."""

    def table(self, name: str = "quotes") -> dict[str, Any]:
        """Columns for `pandas.DataFrame`: `quotes`, `expiries` or `curves`.

        One asset has `parameters`, `leverage` and `local_vol`; a basket `assets` and `local_correlation`.
        """
        from lsv.display.tables import table_of

        return table_of(cast("Result", self), name)

    def plot(self, kind: str = "smiles") -> "Figure":
        """A plotly figure: `smiles`, `errors`, `curves`, `leverage`, `local_vol` or `local_correlation`."""
        from lsv.display.plots import plot_result

        return plot_result(cast("Result", self), kind)

    def price(
        self,
        trades: "Sequence[TradeLike]",
        greeks: "Sequence[GreekName]" = (),
        sticky: "Sticky" = "strike",
        scenarios: "Sequence[ScenarioLike]" = (),
        *,
        paths: int | None = None,
        seed: int | None = None,
        backend: str | None = None,
        progress: Progress | None = None,
    ) -> "Pricing":
        """Prices trades, such as `lsv.Barrier` or its dictionary, on one set of paths.

        The settings default to those of `numerics`. A trade past the horizon calibrates the model again.
        `sticky` says what delta and gamma hold fixed. The trades are priced under `scenarios` too.
        """
        from lsv.risk_run import price_with_risk

        result = cast("Result", self)
        return price_with_risk(result, trades, greeks, sticky, scenarios, paths, seed, backend, progress)

    def scenarios(
        self,
        scenarios: "Sequence[ScenarioLike]",
        *,
        backend: str | None = None,
        progress: Progress | None = None,
    ) -> "tuple[ScenarioResult, ...]":
        """Calibrates to each `lsv.Scenario` or its dictionary, on this result's grid and random numbers."""
        from lsv.risk_run import scenarios_of

        return scenarios_of(cast("Result", self), scenarios, backend, progress)

    def simulate(
        self, times: Any, paths: int, seed: int | None = None, *, backend: str | None = None
    ) -> "Iterator[PathBlock]":
        """Yields independent paths of the spot, variance and discount factor at `times`, in blocks."""
        from lsv.pricers import simulate

        return simulate(cast("Result", self), times, paths, seed, backend)
