"""Runs books on a calibrated model's paths."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.numerics import Numerics
from lsv.pricing.book import Book
from lsv.pricing.stops import lay_out_trades
from lsv.products.resolved import ResolvedTrade
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import PathModel
from lsv.threads import in_order

FEWEST_BATCHES = 32
GROUPS = 8  # of batches. Each may have particles of its own, so that their spread shows that noise too
LARGEST_BATCH = 2**15  # paths
# The first stream of each use. Those below are the calibration's and the repricing's.
PRICING, PILOT, REGRESSION, SWEEP = 2**24, 2**24 - 64, 2**24 - 128, 2**24 - 192
PADDING = 48  # paths that a batch costs beyond its own: a short tile is nearly as slow as a full one
OPERATIONS_PER_STEP = 60  # of a program, that take as long as a step of one Heston asset
RECORDING_WORK, SWEEP_WORK = 2.0, 1.0  # in runs of the same paths


def batch_count(paths: int) -> int:
    return max(FEWEST_BATCHES, -(-paths // LARGEST_BATCH))


def by_group(batches: Floats) -> Floats:
    return np.array([batches[group::GROUPS].mean(axis=0) for group in range(GROUPS)])


@dataclass(frozen=True, eq=False)
class Engine:
    """With the same trades, seed and paths, a model and its bumps share their random numbers.

    Progress goes to the reporter's current stage.
    """

    model: CalibratedModel
    backend: Backend
    numerics: Numerics
    reporter: Reporter
    base: CalibratedModel | None = None  # of which `model` is a bump
    replicas: tuple[CalibratedModel, ...] = ()  # which take the batches in turn with `model`

    def bumped(self, model: CalibratedModel, *replicas: CalibratedModel, is_later: bool = False) -> "Engine":
        """A model that `is_later` has its own times, and so its own steps."""
        base = None if is_later else self.base or self.model
        return replace(self, model=model, base=base, replicas=replicas)

    def aside(self, **numerics: object) -> "Engine":
        """For a small run that reports no progress."""
        own = self.numerics.model_copy(update=numerics)
        return replace(self, numerics=own, reporter=Reporter(None, self.reporter.budget))

    def lay_out(self, trades: Sequence[ResolvedTrade]) -> PathModel:
        return lay_out_trades(self.model, trades, self.base or self.model)

    def samples(self, paths: int, batches: int, first_stream: int) -> list[Sample]:
        """`paths` is rounded up to whole batches."""
        size = -(-paths // batches)
        points = size if self.numerics.draws == "sobol" else 0
        return [Sample(size, self.numerics.seed, first_stream + batch, points) for batch in range(batches)]

    def means(self, book: Book, samples: Sequence[Sample]) -> Floats:
        """Samples × slots."""
        found = np.zeros((len(samples), book.simulation.slots))
        if not (book.operations and found.size):
            return found
        self._charge(book, samples)
        copies = 1 + len(self.replicas)
        width = copies * self.backend.samples_at_once
        parts = [slice(i, i + width, copies) for i in range(len(samples)) if i % width < copies]
        with ExitStack() as stack:
            paths = [
                stack.enter_context(book.simulation.open(self.backend, m)) for m in (None, *self.replicas)
            ]
            sums = in_order(
                lambda part: paths[part.start % copies].sums(samples[part]), parts, self.backend.threads
            )
            for number, own in enumerate(sums):
                checkpoint()
                with self.reporter.part(number, len(parts)):
                    found[parts[number]] = own
        return found / samples[0].particles

    def values(self, book: Book, samples: Sequence[Sample]) -> np.ndarray:
        """Slots × paths, for a regression."""
        size = samples[0].particles
        found = np.zeros((book.simulation.slots, size * len(samples)), np.float32)
        if book.operations and found.size:
            self._charge(book, samples)
            with book.simulation.open(self.backend) as paths:
                for number, own in enumerate(in_order(paths.values, samples, self.backend.threads)):
                    checkpoint()
                    found[:, number * size : (number + 1) * size] = own
        return found

    def gradients(self, book: Book, samples: Sequence[Sample], seeds: Floats) -> Floats:
        """Of the means of the slots, weighed by each row of `seeds`: `GROUPS` × rows × a sweep's gradient."""
        found = np.array([book.simulation.empty_gradient(len(seeds))] * GROUPS)
        if not (book.operations and book.simulation.slots):
            return found
        self._charge(book, samples, RECORDING_WORK + SWEEP_WORK * len(seeds))
        models = None, *self.replicas

        def gradient(number: int) -> Floats:
            total = np.zeros_like(found[0])
            with book.simulation.open(self.backend, models[number % len(models)]) as paths:
                for sweep in paths.sweeps(samples[number], len(seeds)):
                    sweep.back_to(0, seeds, total)
            return total / samples[number].particles

        for number, own in enumerate(in_order(gradient, range(len(samples)), self.backend.threads)):
            checkpoint()
            with self.reporter.part(number, len(samples)):
                found[number % GROUPS] += own / len(samples[number % GROUPS :: GROUPS])
        return found

    def _charge(self, book: Book, samples: Sequence[Sample], runs: float = 1.0) -> None:
        per_path = runs * (
            len(book.model.times) * len(book.model.markets) + book.operations / OPERATIONS_PER_STEP
        )
        self.reporter.budget.charge(len(samples) * (samples[0].particles + PADDING) * per_path)
