"""What every back end offers. Calls may only queue their work; those that return arrays wait for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gpu_kernels.paths import PathProgram
from gpu_kernels.sobol import directions
from gpu_kernels.tables import (
    BATCHES,
    ESTIMATION_NODES,
    FACTORS,
    LOG_VARIANCE,
    MATRIX_BLOCK,
    NODES,
    RECORDS,
    REFERENCE_VARIANCE,
    REFERENCES,
    ROW,
    SEED,
    SOBOL_BITS,
    SOBOL_DIMENSIONS,
    VARIANCE_FLOOR,
)
from gpu_kernels.tape import Sweep


@dataclass(frozen=True, eq=False)
class VarianceMove:
    """One step of the variance, as `source/variance.h` describes it."""

    integral: np.ndarray
    expected_total_vol: np.ndarray
    driven: np.ndarray
    own_total_vol: np.ndarray
    end: np.ndarray
    response: np.ndarray | float = 0.0  # as in `asset_move` of `source/spot.h`


class PythonVariance(Protocol):
    """A variance that is code rather than tables, which only the NumPy back end can run."""

    @property
    def extra_normals(self) -> int: ...

    def start(self, particles: int) -> np.ndarray: ...

    def move(self, state: np.ndarray, step: int, normals: np.ndarray) -> tuple[np.ndarray, VarianceMove]:
        """`normals` has the usual rows, four or five, and then `extra_normals` more."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """A model on a time grid, in the record types of `tables`: `factors` has one row per step."""

    process: np.ndarray
    steps: np.ndarray
    factors: np.ndarray
    python_variance: PythonVariance | None = None

    def start(self) -> np.ndarray:
        """A particle's fields at time 0."""
        fields = np.zeros(self.process["fields"], np.float32)
        fields[FACTORS : FACTORS + 1] = self.process["start"]
        return fields

    def tables(self) -> list[np.ndarray]:
        return [self.process, self.steps, self.factors]


@dataclass(frozen=True)
class Sample:
    """Which random numbers to use. Different streams of one seed are independent.

    Each run of `points` pairs is a scrambled Sobol set, independent of the others; with 0, draws are plain.
    A calibration's weights fade out over the share `fading` of its pairs.
    """

    particles: int
    seed: int
    stream: int
    points: int = 0
    fading: float = 0.0

    @property
    def pairs(self) -> int:
        return (self.particles + 1) // 2

    @cached_property
    def key(self) -> np.ndarray:
        """The kernels' `Seed`."""
        fade = 1 / (self.fading * self.pairs) if self.fading else 0.0
        keys = np.random.SeedSequence([self.seed, self.stream]).generate_state(SOBOL_DIMENSIONS)
        words = self.seed & 0xFFFFFFFF, self.seed >> 32, self.stream
        return np.array(
            (*words, min(self.points, 2**SOBOL_BITS), self.pairs, fade, keys, directions().ravel()), SEED
        )

    def batch_sizes(self) -> np.ndarray:
        """Paths in each repricing batch. A batch is a run of pairs; the last ones may be short or empty."""
        edges = 2 * -(-self.pairs // BATCHES) * np.arange(BATCHES + 1)
        return np.diff(np.minimum(edges, self.particles))


@dataclass(frozen=True, eq=False)
class LeverageTarget:
    """The local variance to match, as `NODES` values per step, and how to estimate E[V | S]."""

    local_variance: np.ndarray
    first_leverage: np.ndarray
    estimator: int
    smoothing_width: float

    def allocate(self) -> tuple[np.ndarray, np.ndarray]:
        """The leverage table with its first row filled, and the corrector's empty records."""
        rows = len(self.local_variance)
        leverage = np.zeros((rows, ROW), np.float32)
        leverage[0] = pad_rows(self.first_leverage)
        return leverage, np.zeros((rows, RECORDS, ESTIMATION_NODES), np.float32)


def pad_rows(values: np.ndarray) -> np.ndarray:
    """Rows of `NODES` values as the kernels store them."""
    return np.ascontiguousarray(values[..., np.minimum(np.arange(ROW), NODES - 1)], np.float32)


@dataclass(frozen=True, eq=False)
class BasketDiffusion:
    """Calibrated assets on one time grid: `steps` is steps × assets, `leverage` rows × assets × `ROW`.

    Scaled normals times `loadings` drive the spots. `base` is the base correlation matrix less the identity.
    """

    basket: np.ndarray
    assets: np.ndarray
    loadings: np.ndarray
    base: np.ndarray
    index: np.ndarray
    steps: np.ndarray
    factors: np.ndarray
    leverage: np.ndarray

    def start(self) -> np.ndarray:
        """A particle's fields at time 0."""
        fields = np.zeros(self.basket["fields"], np.float32)
        fields[REFERENCE_VARIANCE : REFERENCE_VARIANCE + REFERENCES] = self.basket["first_variance"]
        started = self.assets[self.assets["model"]["factors"] > 0]
        fields[started["first_field"] + FACTORS] = started["model"]["start"]
        return fields

    def tables(self) -> list[np.ndarray]:
        """As the kernels take them, in the order of their `BasketStep`."""
        rows = [(0, -len(self.assets) % MATRIX_BLOCK), (0, 0)]
        loadings, base = (np.pad(matrix, rows).astype(np.float32) for matrix in (self.loadings, self.base))
        return [self.basket, self.assets, loadings, base, self.index, self.steps, self.factors, self.leverage]

    @property
    def first_fields(self) -> list[int]:
        """Of the index, then of each asset."""
        return [0, *self.assets["first_field"].tolist()]


@dataclass(frozen=True, eq=False)
class LocalCorrTarget:
    """The index's local variance, as `NODES` values per step, and a(0), as used and as wanted.

    `first_variances` are the index's at time 0, under each reference correlation.
    """

    local_variance: np.ndarray
    first_local_corr: tuple[float, float]
    first_variances: np.ndarray

    def allocate(self) -> tuple[np.ndarray, np.ndarray]:
        """Those two tables, and records for each reference correlation, with their first rows filled."""
        rows = len(self.local_variance)
        local_corrs = np.zeros((2, rows, ROW), np.float32)
        local_corrs[:, 0] = np.array(self.first_local_corr)[:, None]
        records = np.zeros((REFERENCES, rows, RECORDS, ESTIMATION_NODES), np.float32)
        records[:, 0, LOG_VARIANCE] = np.log(self.first_variances + VARIANCE_FLOOR)[:, None]
        return local_corrs, records


class ParticleSystem(Protocol):
    def wait(self) -> None:
        """Finish the queued work."""

    def close(self) -> None:
        """Free the particles."""


class Calibrator(ParticleSystem, Protocol):
    def predict(self, step: int) -> None:
        """Diffuse the particles over `step` and sum their weights at the estimation nodes."""

    def correct(self, step: int) -> None:
        """Turn those sums into the next row of the leverage. `step` is the last of its row."""

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """What the target's `allocate` made, filled in, with `NODES` values per row."""


class Pricer(ParticleSystem, Protocol):
    def advance(self, step: int) -> None:
        """Diffuse the paths over `step` and add up the gains of holding the spot."""

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        """Sums of discounted out-of-the-money payoffs on X now (`BATCHES` × strikes)."""

    def hedge_gains(self) -> np.ndarray:
        """The gains by hedge period, batch and bin."""


class BasketPricer(ParticleSystem, Protocol):
    """A `Pricer` of several members: 0 is the index, and i + 1 is asset i."""

    def advance(self, step: int) -> None: ...

    def payoffs(self, member: int, strikes: np.ndarray) -> np.ndarray: ...

    def hedge_gains(self) -> np.ndarray:
        """By member, hedge period, batch and bin."""


class Paths(Protocol):
    """Each call runs the program from time 0 on fresh paths. Several may run at once, on threads."""

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        """Samples × slots: the outputs, summed over each sample's paths. The samples are of one size."""

    def values(self, sample: Sample) -> np.ndarray:
        """Slots × paths."""

    def sweeps(self, sample: Sample, count: int, in_step: bool = False) -> Iterator[Sweep]:
        """Each has a part of the sample's paths, or `in_step` all, for `count` rows of seeds.

        A sweep may be used only until the next is taken.
        """

    def close(self) -> None:
        """Free the tables."""


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def device(self) -> str: ...

    @property
    def threads(self) -> int:
        """How many calls of `Paths` to make at once, each on a thread of the caller's."""

    @property
    def samples_at_once(self) -> int:
        """How many samples to give to one call of `Paths.sums`."""

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: LeverageTarget) -> Calibrator: ...

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> Pricer: ...

    def basket_calibrator(
        self, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget
    ) -> Calibrator: ...

    def basket_pricer(
        self, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray
    ) -> BasketPricer: ...

    def paths(self, diffusion: Diffusion | BasketDiffusion, table: np.ndarray, program: PathProgram) -> Paths:
        """Unpaired paths under `table`, the leverage or the local correlation. Each has its pair's draws."""


def empty_hedge_gains(diffusion: Diffusion) -> np.ndarray:
    return np.zeros((int(diffusion.steps["period"][-1]) + 1, BATCHES, ESTIMATION_NODES))


def empty_basket_gains(diffusion: BasketDiffusion) -> np.ndarray:
    periods = int(diffusion.index["step"]["period"][-1]) + 1
    return np.zeros((len(diffusion.assets) + 1, periods, BATCHES, ESTIMATION_NODES))
