"""Values a portfolio on one set of a calibrated model's paths."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.numerics import Numerics
from lsv.pricing.stops import lay_out, steps_to
from lsv.products.portfolio import Portfolio, ResolvedTrade
from lsv.reporter import Reporter
from lsv.simulation.bridge import trade_nodes
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import PathModel, Simulation, State, in_order

FEWEST_BATCHES = 32
LARGEST_BATCH = 2**15  # paths
MOST_TRADES = 256  # on a batch at once, which bounds the memory. More take further turns on the same paths
FIRST_STREAM = 2**24  # those below are the calibration's and the repricing's
WATCHED_STEPS = 16  # at least, in the life of a continuous barrier


@dataclass(frozen=True, eq=False)
class Estimates:
    """Batches × trades. Batches are independent and of one size, so any combination of runs is one too."""

    batches: Floats
    paths: int

    @property
    def mean(self) -> Floats:
        return self.batches.mean(axis=0)

    @property
    def std_error(self) -> Floats:
        return (self.batches - self.batches[0]).std(axis=0, ddof=1) / np.sqrt(len(self.batches))


def value_portfolio(
    portfolio: Portfolio,
    calibrated: CalibratedModel,
    backend: Backend,
    numerics: Numerics,
    paths: int,
    reporter: Reporter,
    smoothing: ArrayLike = 0.0,
) -> Estimates:
    """Today's values. With the same portfolio, seed and paths, two models share their random numbers.

    `smoothing` is the half-width in log spot of the ramps that replace digital features: one number, or one
    for each trade. Progress goes to the reporter's current stage. `paths` is rounded up to whole batches.
    """
    trades, batches = portfolio.trades, batch_count(paths)
    size, widths = -(-paths // batches), np.broadcast_to(smoothing, len(trades)).tolist()
    model = _path_model(trades, calibrated)
    parts = (slice(first, first + MOST_TRADES) for first in range(0, len(trades), MOST_TRADES))
    groups = [_Group(trades[part], widths[part], model, portfolio.spots) for part in parts]
    reporter.budget.charge(paths * len(model.times) * len(model.markets) * len(groups))

    def run(batch: int) -> Floats:
        sample = _sample(size, numerics, batch)
        with np.errstate(all="ignore"):
            return np.hstack([group.moments(backend, sample) for group in groups])

    moments: list[Floats] = []
    for found in in_order(run, range(batches), backend.threads):
        with reporter.part(len(moments), batches):
            moments.append(found)
    values = _controlled(*np.swapaxes(moments, 0, 1))
    for number in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
        raise InputError(f"trades[{number}]", "its paths overflowed; lower the vol of vol, or the expiry")
    return Estimates(values, size * batches)


def path_values(
    portfolio: Portfolio,
    calibrated: CalibratedModel,
    backend: Backend,
    numerics: Numerics,
    paths: int,
    reporter: Reporter,
    widths: Floats,
) -> np.ndarray:
    """Trades × paths of discounted cash flows, on one batch that `value_portfolio` does not use."""
    model = _path_model(portfolio.trades, calibrated)
    reporter.budget.charge(paths * len(model.times) * len(model.markets))
    group = _Group(portfolio.trades, widths.tolist(), model, portfolio.spots)
    values = np.zeros((len(widths), paths), np.float32)
    with np.errstate(all="ignore"):
        for number, own, _ in group.values(backend, _sample(paths, numerics, -1)):
            values[number] = own
    return values


def batch_count(paths: int) -> int:
    return max(FEWEST_BATCHES, -(-paths // LARGEST_BATCH))


def _sample(paths: int, numerics: Numerics, batch: int) -> Sample:
    return Sample(paths, numerics.seed, FIRST_STREAM + batch, paths if numerics.draws == "sobol" else 0)


def _path_model(trades: Sequence[ResolvedTrade], calibrated: CalibratedModel) -> PathModel:
    grid = calibrated.fine_times()
    nodes = trade_nodes(np.array([trade.expiry for trade in trades if trade.expiry] or [grid[1]]))
    return lay_out(calibrated, _times(trades, nodes, grid), nodes)


def _times(trades: Sequence[ResolvedTrade], nodes: Floats, grid: Floats) -> Floats:
    times = np.unique(np.concatenate([nodes, *(trade.payoff.times for trade in trades)]))
    expiries = sorted({trade.expiry for trade in trades if trade.payoff.watched})
    # The bridge's error is of first order in the step, so steps are halved while a barrier is watched.
    middles = (grid[1:] + grid[:-1]) / 2
    times = np.union1d(times, middles[middles < max(expiries, default=0.0)])
    for expiry in expiries:
        known = np.union1d(times, grid)
        if np.diff(known[known <= expiry]).max() > 1.01 * expiry / WATCHED_STEPS:
            times = np.union1d(times, np.linspace(0.0, expiry, WATCHED_STEPS + 1))
    return times


def _controlled(value: Floats, control: Floats, product: Floats, square: Floats) -> Floats:
    """Takes from each value its regression on the control, whose mean is 0, over all the paths."""
    covariance, variance = product.mean(axis=0), square.mean(axis=0)
    return value - control * np.divide(covariance, variance, np.zeros_like(variance), where=variance > 0)


class _Group:
    """Trades that are valued together. A trade's control variate is its discounted underlying at expiry."""

    def __init__(
        self,
        trades: Sequence[ResolvedTrade],
        widths: list[float],
        model: PathModel,
        spots: Floats,
    ) -> None:
        self.trades, self.widths, self.model = trades, widths, model
        watched: dict[tuple[int, float], int] = defaultdict(int)
        self.waiting = defaultdict(list)
        for number, trade in enumerate(trades):
            steps = steps_to(model.times, np.array(trade.payoff.times)).tolist()
            for step in steps:
                self.waiting[step].append(number)
            for level in trade.payoff.watched:
                watched[trade.underlying, level] = max(watched[trade.underlying, level], steps[-1])
        self.simulation = Simulation(model, spots, watched)
        forwards = np.array([market.forward(model.times) for market in model.markets])
        self.prepaid = np.vstack([forwards, model.weights @ forwards]) * self.simulation.discounts

    def values(self, backend: Backend, sample: Sample) -> Iterator[tuple[int, np.ndarray, State]]:
        """As each trade expires: its number, its value on every path, and the paths."""
        valuations = [
            trade.payoff.value(width) for trade, width in zip(self.trades, self.widths, strict=True)
        ]
        for valuation in valuations:
            next(valuation)
        with closing(self.simulation.run(backend, sample, sorted(self.waiting))) as states:
            for state in states:
                for number in self.waiting[state.step]:
                    try:
                        valuations[number].send(state[self.trades[number].underlying])
                    except StopIteration as ended:
                        yield number, ended.value, state

    def moments(self, backend: Backend, sample: Sample) -> Floats:
        """Each trade's mean value and control, their covariance, and the control's variance."""
        moments, control_at = np.zeros((4, len(self.trades))), lru_cache(len(self.prepaid))(self._control)
        for number, values, state in self.values(backend, sample):
            # The index stands in for the worst and the best, whose forwards are not known.
            traded = min(self.trades[number].underlying, len(self.prepaid) - 1)
            control, mean, variance = control_at(state, traded)
            value, deviations = _centred(values)
            moments[:, number] = value, mean, _mean_product(deviations, control), variance
        return moments

    def _control(self, state: State, underlying: int) -> tuple[np.ndarray, float, float]:
        prepaid = float(self.prepaid[underlying, state.step])
        mean, deviations = _centred(state.discount * state[underlying].spot / prepaid - 1)
        return deviations, mean, _mean_product(deviations, deviations)


def _centred(values: np.ndarray) -> tuple[float, np.ndarray]:
    mean = float(values.mean(dtype=float))
    return mean, values - mean


def _mean_product(first: np.ndarray, second: np.ndarray) -> float:
    """Not `dot`, whose order of summing depends on the number of BLAS threads."""
    return float(np.einsum("p,p->", first, second)) / len(first)
