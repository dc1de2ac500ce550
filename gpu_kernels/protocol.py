"""What every back end offers. Calls may only queue their work; those that return arrays wait for it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpu_kernels.tables import BATCHES, NODES, RECORDS, ROW, SITES


@dataclass(frozen=True, eq=False)
class VarianceMove:
    """One step of the variance, as `source/variance.h` describes it."""

    integral: np.ndarray
    expected_deviation: np.ndarray
    driven: np.ndarray
    own_deviation: np.ndarray
    end: np.ndarray


class PythonVariance(Protocol):
    """A variance that is code rather than tables, which only the NumPy back end can run."""

    @property
    def extra_normals(self) -> int: ...

    def start(self, particles: int) -> np.ndarray: ...

    def move(self, state: np.ndarray, step: int, normals: np.ndarray) -> tuple[np.ndarray, VarianceMove]:
        """`normals` has the usual four rows, then `extra_normals` more."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """A model on a time grid, in the record types of `tables`: `factors` has a row a step."""

    dynamics: np.ndarray
    steps: np.ndarray
    factors: np.ndarray
    python_variance: PythonVariance | None = None


@dataclass(frozen=True)
class Sample:
    """Which random numbers to use. Different streams of one seed are independent."""

    particles: int
    seed: int
    stream: int

    @property
    def pairs(self) -> int:
        return (self.particles + 1) // 2

    @property
    def key(self) -> np.ndarray:
        """The kernels' `Seed`."""
        return np.array([self.seed & 0xFFFFFFFF, self.seed >> 32, self.stream], np.uint32)

    def batch_sizes(self) -> np.ndarray:
        """Paths in each repricing batch: a batch is a run of pairs, and the last ones may be short or empty."""
        edges = 2 * -(-self.pairs // BATCHES) * np.arange(BATCHES + 1)
        return np.diff(np.minimum(edges, self.particles))


@dataclass(frozen=True, eq=False)
class Target:
    """The local variance to match, as `NODES` values a step, and how to estimate E[V | S]."""

    local_variance: np.ndarray
    first_leverage: np.ndarray
    estimator: int
    site_width: float

    def allocate(self) -> tuple[np.ndarray, np.ndarray]:
        """The leverage table with its first row filled, and the corrector's empty records."""
        rows = len(self.local_variance)
        leverage = np.zeros((rows, ROW), np.float32)
        leverage[0] = pad_rows(self.first_leverage)
        return leverage, np.zeros((rows, RECORDS, SITES), np.float32)


def pad_rows(values: np.ndarray) -> np.ndarray:
    """Rows of `NODES` values as the kernels store them."""
    return np.ascontiguousarray(values[..., np.minimum(np.arange(ROW), NODES - 1)], np.float32)


class Engine(Protocol):
    def wait(self) -> None:
        """Finish the queued work."""

    def close(self) -> None:
        """Free the particles."""


class Calibrator(Engine, Protocol):
    def predict(self, step: int) -> None:
        """Diffuse the particles over `step` and sum their weights at the sites."""

    def correct(self, step: int) -> None:
        """Turn those sums into the leverage of the next step."""

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """The leverage (steps × `NODES`) and the corrector's records (steps × `RECORDS` × `SITES`)."""


class Pricer(Engine, Protocol):
    def advance(self, step: int) -> None:
        """Diffuse the paths over `step` and add up the gains of holding the spot."""

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        """Sums of discounted out-of-the-money payoffs on X now (`BATCHES` × strikes)."""

    def hedge_gains(self) -> np.ndarray:
        """The gains by hedge period, batch and bin."""


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def device(self) -> str: ...

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: Target) -> Calibrator: ...

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> Pricer: ...


def empty_hedge_gains(diffusion: Diffusion) -> np.ndarray:
    return np.zeros((int(diffusion.steps["period"][-1]) + 1, BATCHES, SITES))
