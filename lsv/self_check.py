"""Compares a back end with a trusted one, on tiny calibrations that draw the same random numbers."""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.market.surface import Surface
from lsv.models import Bergomi2F, Heston, HullWhite, Model, RoughBergomi, ShortRate
from lsv.numerics import Numerics
from lsv.particle_method import prepare_pass, run_particles
from lsv.reporter import Reporter
from lsv.repricing import Book, simulate_prices
from lsv.slices import make_slices

EXPIRIES = np.array([0.5, 1.0])
STEPS_PER_YEAR = 6


@dataclass(frozen=True, eq=False)
class Outcome:
    """The leverage, and the hedged price of each quote over the forward."""

    leverage: np.ndarray
    prices: Floats


@dataclass(frozen=True)
class Gap:
    """The largest differences between two outcomes: relative in the leverage, absolute in the prices."""

    leverage: float
    price: float

    @classmethod
    def between(cls, found: Outcome, expected: Outcome) -> "Gap":
        return cls(
            float(np.max(np.abs(found.leverage / expected.leverage - 1))),
            float(np.max(np.abs(found.prices - expected.prices))),
        )

    def within(self, limit: "Gap") -> bool:
        """False if either difference is NaN."""
        return self.leverage <= limit.leverage and self.price <= limit.price

    def __str__(self) -> str:
        return f"{self.leverage:.1e} in the leverage and {self.price:.1e} in prices"


# Rounding can push one particle across a threshold, which these allow for. Sampling noise is far larger.
TOLERANCE = Gap(leverage=5e-3, price=2e-5)


@dataclass(frozen=True)
class Trial:
    """A calibration and repricing on a skewed local vol. The default count leaves a block part full."""

    model: Model
    short_rate: ShortRate | None = None
    estimator: str = "exact"
    smoothing: str = "grid"
    particles: int = 3001
    seed: int = 2**40 + 1

    def run(self, backend: Backend) -> Outcome:
        quotes = Quotes(EXPIRIES[:, None], np.linspace(0.8, 1.25, 10), 0.2)
        market, surface = Market(1.0, quotes), Surface(quotes, quotes.vol, EXPIRIES, _local_vol)
        settings = {name: getattr(self, name) for name in ("estimator", "smoothing", "particles")}
        numerics = Numerics(horizon=1.0, steps_per_year=STEPS_PER_YEAR, time_grid="uniform", **settings)
        slices, reporter = make_slices(surface, EXPIRIES, numerics, 0), Reporter(None)

        diffusion, target = prepare_pass(surface, self.model, self.short_rate, slices, numerics)
        sample = Sample(self.particles, self.seed, 0)
        leverage = run_particles(backend, diffusion, target, sample, reporter).leverage

        book, sample = Book(market, surface, slices), Sample(self.particles, self.seed, 1)
        diffusion = book.diffusion(self.model, self.short_rate, slices.repricing_times)
        prices = simulate_prices(backend, diffusion, leverage, book, sample, reporter)
        return Outcome(leverage, prices.mean_and_error()[0])


def _local_vol(t: ArrayLike, x: ArrayLike) -> Floats:
    return 0.2 + 0.02 * np.asarray(t) - 0.06 * np.tanh(3 * np.asarray(x))


_RATE = HullWhite(kappa=0.1, sigma=0.02, rho_spot=0.3)
_TWO_FACTORS = Bergomi2F(
    nu=2.0, xi0=0.04, theta=0.3, kappa_x=4.0, kappa_y=0.3, rho_sx=-0.6, rho_sy=-0.4, rho_xy=0.2
)
# Between them: both families of variance, both of Heston's branches, rates, and every estimator.
TRIALS = (
    Trial(Heston(v0=0.04, kappa=1.0, theta=0.04, xi=0.6, rho=-0.7)),
    Trial(RoughBergomi(nu=1.5, xi0=0.04, hurst=0.1, rho=-0.7), _RATE),
    Trial(_TWO_FACTORS, _RATE, "lognormal"),
    Trial(_TWO_FACTORS, None, "kernel"),
)


def check_against(backend: Backend, reference: Backend) -> tuple[bool, str]:
    """Whether the two agree, and a phrase that says how well."""
    gaps = []
    for trial in TRIALS:
        expected, case = trial.run(reference), f"{trial.model.type} with the {trial.estimator} estimator"
        try:
            with np.errstate(all="ignore"):
                gap = Gap.between(trial.run(backend), expected)
        except Exception as error:  # whatever goes wrong, the reference can still do the work
            return False, f"failed on {case}: {type(error).__name__}: {error}"
        if not gap.within(TOLERANCE):
            return False, f"failed on {case}: it differs from {reference.name} by {gap} (limits: {TOLERANCE})"
        gaps.append(astuple(gap))
    worst = Gap(*np.max(gaps, axis=0))
    return True, f"passed: {len(TRIALS)} calibrations differ from {reference.name} by at most {worst}"
