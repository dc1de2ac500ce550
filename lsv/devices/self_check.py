"""Compares a back end with a trusted one, on short calibrations that draw the same random numbers."""

from dataclasses import astuple, dataclass, replace
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend, Diffusion, LeverageTarget, Sample
from gpu_kernels.tables import Op
from lsv.arrays import Floats
from lsv.calibration.defaults import fill_numerics
from lsv.calibration.inputs import Asset, Inputs
from lsv.calibration.particle_method import LeverageProblem, calibration_tables, solve_leverage
from lsv.calibration.plan import FittedMarket, Plan
from lsv.calibration.solver import Solver
from lsv.market.market import Dividend, Market
from lsv.market.quotes import Quotes
from lsv.models import Bergomi2F, ForeignRate, Heston, HullWhite, LocalVol, Model, Rates, RoughBergomi
from lsv.numerics import FilledNumerics, Numerics
from lsv.reporter import Reporter
from lsv.simulation.expressions import STATE, ZERO, Code, Node, blend, both, function, literal, row
from lsv.simulation.model import CalibratedAsset, CalibratedIndex, CalibratedModel
from lsv.simulation.paths import PathModel, Simulation
from lsv.simulation.repricing import Vanillas, quote_pricer, simulate_prices
from lsv.simulation.samples import repricing_sample
from lsv.simulation.slices import Slices, make_slices
from lsv.simulation.underlyings import Extreme, Underlying, Watch
from lsv.surface.surface import Surface

NO_RATES = Rates()


@dataclass(frozen=True, eq=False)
class Outcome:
    """The leverage, and the hedged price of each quote over the forward."""

    leverage: np.ndarray
    prices: Floats

    def has_bits_of(self, other: "Outcome") -> bool:
        return np.array_equal(self.leverage, other.leverage) and np.array_equal(self.prices, other.prices)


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


# Room for the CPU's truncated weights, and for rounding to push a particle across a threshold. Another seed
# exceeds both several times over.
TOLERANCE = Gap(leverage=1e-2, price=5e-5)


@dataclass(frozen=True)
class Trial:
    """A calibration and repricing on a skewed local vol. The default count leaves a block part full."""

    model: Model
    rates: Rates = NO_RATES
    estimator: str = "exact"
    smoothing: str = "grid"
    particles: int = 3001
    seed: int = 2**40 + 1

    def __str__(self) -> str:
        return f"{self.model.type} with the {self.estimator} estimator"

    def run(self, backend: Backend) -> Outcome:
        problem, (finer, vanillas), reporter = self.problem(), self.repricing(), Reporter(None)
        leverage = solve_leverage(problem, problem.surface, backend, reporter).leverage
        prices = simulate_prices(backend, finer, leverage, vanillas, self.sample(1), reporter)
        return Outcome(leverage, prices.mean_and_error()[0])

    def sample(self, stream: int) -> Sample:
        return repricing_sample(_numerics(repricing_paths=self.particles, seed=self.seed), stream)

    def problem(self) -> LeverageProblem:
        settings = {name: getattr(self, name) for name in ("estimator", "smoothing", "particles", "seed")}
        return LeverageProblem(*_setting(), self.model, self.rates, _numerics(**settings))

    def calibration(self) -> tuple[Diffusion, LeverageTarget]:
        return calibration_tables(self.problem(), _setting()[1])

    def repricing(self) -> tuple[Diffusion, Vanillas]:
        market, surface, slices = _setting()
        vanillas = Vanillas(market, surface, slices)
        return vanillas.diffusion(self.model, self.rates), vanillas


@dataclass(frozen=True)
class BasketTrial:
    """The same for a basket. The outcome's leverage is 2 + a, so that a relative gap has meaning."""

    models: tuple[Model, ...]
    rates: Rates = NO_RATES
    particles: int = 3001
    seed: int = 2**40 + 1

    def __str__(self) -> str:
        return f"a basket of {len(self.models)}"

    def run(self, backend: Backend) -> Outcome:
        market, surface, slices = _setting()
        count, reporter = len(self.models), Reporter(None)
        numerics = _numerics(particles=self.particles, repricing_paths=self.particles, seed=self.seed)
        assets = tuple(
            Asset(str(number), 1 / count, replace(market, dividend_yield=0.02 * number), model)
            for number, model in enumerate(self.models)
        )
        correlation = 0.5 ** (np.abs(np.arange(count)[:, None] - np.arange(count)) ** 0.25)
        inputs = Inputs(assets, self.rates.short_rate, numerics, None, correlation, market.surface)
        calmer = replace(surface, local_vol=lambda t, x: 0.78 * _local_vol(t, 1.4 * np.asarray(x)))
        surfaces = [*[surface] * count, calmer]
        markets = list(map(FittedMarket, inputs.curves, surfaces))
        model = (
            Solver(backend, reporter)
            .solve(Plan(inputs, numerics, self.models, markets, [slices] * (count + 1)))
            .model
        )
        prices = quote_pricer(model, surfaces, slices.repricing_times, backend, reporter)(
            repricing_sample(numerics, 1000)
        )
        assert model.index
        return Outcome(
            2 + model.index.local_correlation, np.array([each.mean_and_error()[0] for each in prices])
        )


@dataclass(frozen=True)
class PathTrial:
    """Pricing's paths under a given leverage, with dividends and barriers, and in a basket a quanto.

    The outcome's leverage is 4 + every path's tracks and the result of every operation, and then a sweep's
    gradient of their mean. Its prices are the kernels' own means of the former.
    """

    models: tuple[Model, ...]
    rates: Rates = NO_RATES
    particles: int = 3001
    seed: int = 2**40 + 1

    def __str__(self) -> str:
        return f"the paths of {' and '.join(model.type for model in self.models)}"

    def run(self, backend: Backend) -> Outcome:
        (market, _, slices), count = _setting(), len(self.models)
        paying = replace(market, dividends=(Dividend(0.5, cash=0.03), Dividend(2.0, cash=0.1)))
        skew, times = _local_vol(0.0, slices.nodes).astype(np.float32), slices.repricing_times
        assets = [
            CalibratedAsset(
                own,
                model,
                slices=slices,
                leverage=skew / float(model.expected_variance(times)[0]) ** 0.5,
                **vars(self.rates),
            )
            for own, model in zip(cycle((paying, market)), self.models, strict=False)
        ]
        weights, correlation = np.full(count, 1 / count), (np.eye(count) + 1) / 2
        index = CalibratedIndex(slices, 10 * skew - 2) if count > 1 else None
        fx = (1, *[None] * (count - 1)) if count > 1 else ()
        model = PathModel.of(
            CalibratedModel(tuple(assets), weights, correlation, index, fx), times, times[[0, 3, 8, -1]]
        )
        extremes = (Extreme(sign, tuple(range(count)), (0.98, *[1.0] * (count - 1))) for sign in (-1, 1))
        underlyings: list[Underlying] = [*range(count + 1), *extremes] if count > 1 else [0]
        sharp = (0.8, -1, 0.0, float(times[-1])), (1.15, 1, float(times[2]), float(times[9]))
        windows = [(*window, half_width) for window in sharp for half_width in (0.0, 0.1)]
        simulation = Simulation(model, np.ones(count), [Watch(u, *w) for u in underlyings for w in windows])
        tracks, stops = (
            [*model.rate_rows, *range(simulation.first_track, simulation.zero_row)],
            times[[5, -1]],
        )
        bound = {"spot": (simulation.track(0), 1.1), "discount": (0.9, 0.5), "state": simulation.new_row(0.5)}
        code = Code.of(
            {("slot", n): node for n, node in enumerate([*(row("row", r) for r in tracks), *_OPERATIONS])}
            | {(STATE,): _OPERATIONS[0]}
        )
        simulation.add(
            code,
            stops,
            lambda key: simulation.new_slots(2) if key[0] == "slot" else bound.get(key[0], key[-1]),
        )
        sample = Sample(self.particles, self.seed, 0, self.particles)
        with simulation.open(backend) as paths:
            gradient = simulation.empty_gradient(1)
            for sweep in paths.sweeps(sample, 1):
                sweep.back_to(
                    0, np.full((1, simulation.slots), 1 / (simulation.slots * self.particles)), gradient
                )
            found = np.append(paths.values(sample), gradient.cumsum(axis=-1)[..., ::8])
            return Outcome(4 + found, paths.sums([sample])[0] / self.particles)


def _every_operation() -> list[Node]:
    spot, discount = Node(Op.LEVEL_OF, key=("spot",)), Node(Op.DISCOUNT, key=("discount",))
    high, never = (
        function(Op.STEP_UP, spot - literal(level), literal(width)) for level, width in ((1, 0.3), (99, 0))
    )
    return [
        spot * discount + row(STATE),
        *(function(op, spot) / discount for op in (Op.EXP, Op.LOG, Op.SQRT)),
        *(function(op, spot, discount) for op in (Op.MINIMUM, Op.MAXIMUM)),
        blend(both(high, literal(0.7)), spot, discount),
        blend(never, function(Op.LOG, ZERO - spot), spot),
    ]


_OPERATIONS = _every_operation()


@cache
def _setting() -> tuple[Market, Surface, Slices]:
    expiries = np.array([0.5, 1.0])
    quotes = Quotes(expiries[:, None], np.linspace(0.8, 1.25, 10), 0.2)
    surface = Surface(quotes, quotes.vol, expiries, _local_vol)
    numerics = _numerics(steps_per_year=6, time_grid="uniform", substeps="auto")
    return (
        Market(1.0, quotes),
        surface,
        make_slices([surface], expiries, numerics, lambda t: np.full_like(t, 0.1))[0],
    )


def _numerics(**settings: Any) -> FilledNumerics:
    return fill_numerics(Numerics(**settings), 1.0, [LocalVol()], NO_RATES)


def _local_vol(t: ArrayLike, x: ArrayLike) -> Floats:
    return 0.2 + 0.02 * np.asarray(t) - 0.06 * np.tanh(3 * np.asarray(x))


_RATE = Rates(HullWhite(kappa=0.1, sigma=0.02, rho_spot=0.3))
_RATES = replace(_RATE, foreign_rate=ForeignRate(kappa=0.05, sigma=0.03, rho_spot=-0.3, rho_short_rate=0.2))
_TWO_FACTORS = Bergomi2F(
    nu=2.0, xi0=0.04, theta=0.3, kappa_x=4.0, kappa_y=0.3, rho_sx=-0.6, rho_sy=-0.4, rho_xy=0.2
)
_HESTON = Heston(v0=0.04, kappa=1.0, theta=0.04, xi=0.6, rho=-0.7)
_ROUGH = RoughBergomi(nu=1.5, xi0=0.04, hurst=0.1, rho=-0.7)
# With so few particles a wilder basket's local correlation is noisy enough to amplify rounding.
_CALM = (_HESTON.model_copy(update={"xi": 0.2}), _ROUGH.model_copy(update={"nu": 0.6}), LocalVol())
# Between them: both families of variance, both of Heston's branches, one rate and two, every estimator,
# a basket and pricing's paths.
TRIALS: tuple[Trial | BasketTrial | PathTrial, ...] = (
    Trial(_HESTON),
    Trial(_ROUGH, _RATE),
    Trial(_CALM[0], _RATES),
    Trial(_TWO_FACTORS, _RATES, "lognormal"),
    Trial(_TWO_FACTORS, NO_RATES, "kernel"),
    BasketTrial(_CALM, _RATE),
    PathTrial((_TWO_FACTORS,), _RATES),
    PathTrial(_CALM, _RATE),
)


def full_size_trial(full_launch: int) -> Trial:
    """Every block runs, a quarter of them loop, and the last pair is half full.

    The model is calm: with so many particles the far nodes count, where a wild one feels the CPU's cut-off.
    """
    return Trial(_CALM[0], _RATE, particles=full_launch + full_launch // 4 + 1)


def check_against(backend: Backend, reference: Backend, full_launch: int) -> tuple[bool, str]:
    """Whether the two agree, and a phrase that says how well.

    The last trial has over `full_launch` particles. It runs twice, as a race seldom repeats to the bit.
    """
    gaps, largest = [], full_size_trial(full_launch)
    for trial in (*TRIALS, largest):
        expected = trial.run(reference)
        name = f"{trial}, at {trial.particles:,} particles"
        try:
            with np.errstate(all="ignore"):
                found, *again = (trial.run(backend) for _ in range(2 if trial is largest else 1))
                gap = Gap.between(found, expected)
        except Exception as error:  # whatever goes wrong, the reference can still do the work
            return False, f"failed on {name}: {type(error).__name__}: {error}"
        if not gap.within(TOLERANCE):
            return False, f"failed on {name}: it differs from {reference.name} by {gap} (limits: {TOLERANCE})"
        if not all(found.has_bits_of(other) for other in again):
            return False, f"failed on {name}: two runs on the same random numbers differ"
        gaps.append(astuple(gap))
    return True, (
        f"passed: {len(gaps)} trials differ from {reference.name} by at most {Gap(*np.max(gaps, axis=0))}, "
        f"and one of {largest.particles:,} particles repeats to the bit"
    )
