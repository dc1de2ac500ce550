"""One underlying, ready for the particles: its market, fitted surface and model, with defaults filled in."""

from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from gpu_kernels.protocol import Backend
from lsv.diagnostics import InputError, Notice
from lsv.grid import Grid
from lsv.market.market import Market
from lsv.market.surface import Surface
from lsv.models import Heston, ShortRate, Vasicek
from lsv.models.custom import VarianceProcess
from lsv.models.diffusion import AnyModel, driver_loads
from lsv.numerics import Numerics
from lsv.particle_method import Pass
from lsv.reporter import Reporter
from lsv.results import Calibration, Curves, Repricing, Run
from lsv.slices import Slices
from lsv.verdict import floor_notices, judge

VERSION = version("lsv")
DISPLAY_ROWS = 40


@dataclass(frozen=True, eq=False)
class Problem:
    market: Market
    surface: Surface
    model: AnyModel
    short_rate: ShortRate | None
    numerics: Numerics
    slices: Slices

    def result(
        self, calibrated: Pass, repricing: Repricing, run: Run, notices: tuple[Notice, ...]
    ) -> Calibration:
        market, slices = self.market, self.slices
        strikes = market.strike(slices.middles[:, None], slices.nodes)
        # The pure process moves only the part of the spot above the dividends still to come.
        exposure = 1 - market.floor(slices.middles[:, None]) / strikes
        leverage = Grid(slices.times[:-1], float(slices.times[-1]), strikes, calibrated.leverage * exposure)
        if not np.isfinite(leverage.values).all():
            raise InputError(
                "model", "the particles overflowed; lower the vol of vol, or the short rate's sigma"
            )
        rows = np.unique(
            np.searchsorted(slices.times, np.linspace(0, leverage.horizon, DISPLAY_ROWS + 1)[:-1], "right")
            - 1
        )
        local_vol = (
            self.surface.local_vol(slices.middles[rows, None], slices.nodes[rows, ::2]) * exposure[rows, ::2]
        )
        status, verdict = judge(repricing, self.numerics)
        floors = floor_notices(calibrated, slices.times, strikes)
        return Calibration(
            status=status,
            warnings=(*verdict, *floors, *market.notices, *self.surface.notices, *notices),
            leverage=leverage,
            local_vol=Grid(slices.times[rows], leverage.horizon, strikes[rows, ::2], local_vol),
            repricing=repricing,
            model=None if isinstance(self.model, VarianceProcess) else self.model,
            short_rate=self.short_rate,
            numerics=self.numerics,
            curves=sample_curves(market, slices),
            run=run,
        )


def sample_curves(market: Market, slices: Slices) -> Curves:
    times = slices.times[1:]
    return Curves(market.spot, times, market.forward(times), market.discount(times), market.dividends)


def describe_run(backend: Backend, slices: Slices, refinements: int, reporter: Reporter) -> Run:
    return Run(VERSION, backend.name, backend.device, len(slices.middles), refinements, reporter.seconds)


def check_combination(
    market: Market, model: AnyModel, short_rate: ShortRate | None, numerics: Numerics
) -> None:
    driver_loads(model, short_rate)
    custom = isinstance(model, VarianceProcess)
    if numerics.estimator == "lognormal" and (custom or isinstance(model, Heston)):
        kind = "a process of your own is not known to be" if custom else "Heston's is not"
        raise InputError("numerics.estimator", f"lognormal needs a lognormal variance, and {kind}; use exact")
    if custom and numerics.backend not in ("auto", "numpy"):
        raise InputError(
            "numerics.backend", f"{numerics.backend} cannot run a process of your own; use numpy"
        )
    if isinstance(short_rate, Vasicek) and market.rate is not None:
        raise InputError(
            "market.rate", "vasicek implies the discount curve; leave the rate out, or use hull_white"
        )
    if short_rate and short_rate.sigma and any(dividend.cash for dividend in market.dividends):
        raise InputError(
            "market.dividends",
            "cash dividends need deterministic rates, as their present value is taken to be known; "
            "give them as proportional, or leave out short_rate",
        )


def with_implied_rate(market: Market, short_rate: ShortRate | None, last_time: float) -> Market:
    if not isinstance(short_rate, Vasicek):
        return market
    return replace(market, rate=short_rate.discount_curve(max(last_time, 1e-3)))
