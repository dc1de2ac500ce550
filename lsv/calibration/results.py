"""What a calibration returns."""

from dataclasses import dataclass, replace
from typing import Literal

from lsv.arrays import BriefRepr, Floats
from lsv.calibration.facade import ResultMethods
from lsv.calibration.model_fit import ModelFit
from lsv.diagnostics import Notice
from lsv.market.market import Dividend, MarketCurves
from lsv.market.times import Expiry
from lsv.models import Model, ShortRate
from lsv.numerics import Numerics
from lsv.simulation.grid import Grid
from lsv.simulation.model import CalibratedModel
from lsv.simulation.vol_errors import Repricing

Status = Literal["converged", "inaccurate", "unchecked"]


@dataclass(frozen=True, eq=False, repr=False)
class Curves(BriefRepr):
    """The spot and its curves at the leverage's times and horizon; on an ex-date, after the drop."""

    spot: float
    times: Floats
    forwards: Floats
    discount_factors: Floats
    dividends: tuple[Dividend, ...]
    as_of: str | None = None
    day_count: str = "ACT/365F"
    expiries: tuple[Expiry, ...] = ()

    @classmethod
    def of(cls, market: MarketCurves, times: Floats) -> "Curves":
        values = market.forward(times), market.discount(times)
        return cls(
            market.spot, times, *values, market.dividends, market.as_of, market.day_count, market.expiries
        )


@dataclass(frozen=True)
class Run:
    """How a result was computed; `steps` are the leverage's rows, which the particles cross in `substeps`."""

    version: str
    backend: str
    device: str
    steps: int
    refinements: int
    seconds: dict[str, float]
    substeps: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(ResultMethods):
    """A leverage function, how well it reprices, and the inputs with every default filled in.

    `local_vol` is the fitted surface on a coarse grid, for display. `model` is None for a process of the
    caller's own. `dynamics` is None in a result that was read from a JSON reply or a version 1 file.
    """

    status: Status
    warnings: tuple[Notice, ...]
    leverage: Grid
    local_vol: Grid
    repricing: Repricing
    model: Model | None
    short_rate: ShortRate | None
    numerics: Numerics
    curves: Curves
    run: Run
    dynamics: CalibratedModel | None = None
    label: str | None = None
    model_fit: ModelFit | None = None

    def with_model_fit(self, model_fit: ModelFit | None) -> "Calibration":
        if model_fit is None:
            return self
        return replace(self, model_fit=model_fit, warnings=(*model_fit.notices(), *self.warnings))
