"""From gradients by a calibrated table to gradients by its local vol, back through the particles.

A row of a leverage, or of a local correlation, rests on conditional expectations, and so on the particles
that the earlier rows have moved. So from the last row to the first: the row's gradient becomes one by the
estimates, and so by the sums at the nodes. That seeds the particles, which carry it back into the row before.

Each group takes fresh particles, under its own replica of the table. They are weighed by splines on the
corrector's nodes, which are about as wide as the closed-form weights, so a seed takes one reading of a table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpu_kernels import axis, tables
from gpu_kernels.reference.corrector import regression_penalty, to_nodes
from gpu_kernels.tables import ESTIMATION_NODES, NODES, ROW, Op
from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.pricing.engine import GROUPS, RECORDING_WORK, SWEEP, SWEEP_WORK, Engine
from lsv.risk.causes import TOO_WILD, NoDerivativeError
from lsv.risk.recalibration import FEWEST_PARTICLES
from lsv.simulation.expressions import ONE, ZERO, Code, Key, Node, constant, function, literal, row
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import PathModel, Simulation
from lsv.threads import in_order

MOST_PARTICLES = 2**15  # of a group, over its assets. Its tape holds few steps of more
SWEEPS_AT_ONCE = 32
# A fresh particle can reach a node that the calibration left all but empty, where it would have no peers to
# share its weight. So no node counts as having fewer than this, of `MOST_PARTICLES`.
PRIOR_PARTICLES = 10
# A row's noise seeds the rows before it. Under a wild variance it grows from row to row, unless the
# regression is this stiff, per particle. That blurs it over two nodes, so it is done only where it must be.
STEADY_STIFFNESS = 3.0
MOST_SPREAD, EXPLODED = 0.01, 0.25  # of a trial gradient over the groups, at `MOST_PARTICLES`
REPLAYS = 2.0  # of the particles, for a tape in several stretches: a typical number


def runs_for(sweeps: int) -> float:
    """Their work, in runs of the particles."""
    return -(-sweeps // SWEEPS_AT_ONCE) * (REPLAYS + RECORDING_WORK) + SWEEP_WORK * sweeps


def group_particles(particles: int, assets: int = 1) -> int:
    return min(particles, MOST_PARTICLES, max(MOST_PARTICLES // assets, FEWEST_PARTICLES))


def particles_of(model: CalibratedModel) -> Simulation:
    """Paths on its `calibration_times`."""
    paths = PathModel.of(model, model.slices.calibration_times, model.slices.bridge_nodes)
    return Simulation(paths, np.array([asset.market.spot for asset in model.assets]))


class Slopes(NamedTuple):
    """Of a table, rows × `NODES`: by each estimate's log, by the rates term, and by the log local vol."""

    log_variances: Floats
    rate_term: Floats
    local_vol: Floats


@dataclass(frozen=True, eq=False)
class Corrector:
    """What sets the last table of some replicas, the `models`, which each have their `slopes`.

    It estimates E[· | x] of its `variances`. The first of any `tails` gives the rates term, and the second
    lowers it, over the strike. The records are the replicas' mean, at the start of each row.
    """

    simulation: Simulation
    models: Sequence[CalibratedModel]
    variances: Sequence[Node]
    tails: Sequence[Node]
    constants: Mapping[Key, Any]
    population: Floats
    log_variances: Floats
    rate_terms: Floats
    leads: Floats
    slopes: Sequence[Slopes]


class ParticleSweep:
    """`particles` are the calibration's own."""

    def __init__(self, corrector: Corrector, particles: int) -> None:
        self.corrector, self.simulation, model = corrector, corrector.simulation, corrector.models[0]
        self.slices, self.particles = model.slices, group_particles(particles, len(model.assets))
        self.shares = corrector.population / np.maximum(corrector.population.sum(axis=1, keepdims=True), 1)
        self.calibrated_on, self.inverses, self.is_steadied = particles, list[Floats](), False
        if len(self.shares) > 1:
            self._weigh()

    def pull_back(self, by_table: Floats, engine: Engine) -> tuple[Floats, Floats]:
        """`GROUPS` × sweeps × rows × `NODES`: by the log local vols. Also the particles' own gradient.

        The first call settles the smoothing. It adds a sweep of the table's mean over the particles and time.
        """
        if self.inverses or len(self.shares) == 1:
            return self._sweep(by_table, engine)
        trial = np.diff(self.slices.times)[:, None] * self.shares @ to_nodes()
        given = np.concatenate([by_table, np.broadcast_to(trial, (GROUPS, 1, *trial.shape))], axis=1)
        size = np.sum(trial * self.corrector.slopes[0].local_vol) * (MOST_PARTICLES / self.particles) ** 0.5
        steady = STEADY_STIFFNESS * self.calibrated_on
        for stiffness, most in (tables.SHAPE_STIFFNESS, MOST_SPREAD), (steady, EXPLODED):
            self.inverses = [self._inverse_curvature(own, stiffness) for own in self.shares[1:]]
            found, gradients = self._sweep(given, engine)
            spread = found[:, -1].cumsum(axis=1).cumsum(axis=2).std(axis=0, ddof=1).max()
            if spread <= most * size:
                self.is_steadied = most == EXPLODED
                return found[:, :-1], gradients[:, :-1]
        raise NoDerivativeError(TOO_WILD)

    def _inverse_curvature(self, shares: Floats, stiffness: float) -> Floats:
        """Of the corrector's regression, scaled to a group's particles."""
        penalty = regression_penalty(self.calibrated_on * shares, stiffness) / self.calibrated_on
        curvature = penalty + np.diag(np.hypot(shares, PRIOR_PARTICLES / MOST_PARTICLES))
        return np.linalg.inv(self.particles * curvature).astype(float)

    def _sweep(self, by_table: Floats, engine: Engine) -> tuple[Floats, Floats]:
        simulation, corrector, count = self.simulation, self.corrector, by_table.shape[1]
        gradients = np.array([simulation.empty_gradient(count)] * GROUPS)
        stops = simulation.stops(self.slices.times[:-1])
        samples = engine.samples(GROUPS * self.particles, GROUPS, SWEEP)
        steps = len(simulation.model.times) * len(simulation.references)
        engine.reporter.budget.charge(runs_for(count) * GROUPS * self.particles * steps)

        def sweep_group(part: tuple[int, slice]) -> None:
            group, given, gradient = part[0], by_table[part], gradients[part]
            slopes = corrector.slopes[group]
            later = np.zeros((len(corrector.variances) + 1, len(given), ESTIMATION_NODES))
            with simulation.open(engine.backend, corrector.models[group]) as paths:
                for sweep in paths.sweeps(samples[group], len(given), in_step=True):
                    for number in reversed(range(1, len(stops))):
                        own = simulation.by_tables(gradient, slice(number, number + 1))[-1, :, 0]
                        seeds, later = self._seeds(number, given[:, number] + own, slopes, later)
                        sweep.back_to(stops[number - 1] + 1 if number > 1 else 0, seeds, gradient)

        starts = range(0, count * (len(stops) > 1), SWEEPS_AT_ONCE)
        parts = [(group, slice(i, i + SWEEPS_AT_ONCE)) for group in range(GROUPS) for i in starts]
        for _ in in_order(sweep_group, parts, engine.backend.threads):
            checkpoint()
        by_local_vol = np.array([[own.local_vol] for own in corrector.slopes])
        return (by_table + simulation.by_tables(gradients)[-1]) * by_local_vol, gradients

    def _seeds(self, number: int, by_row: Floats, slopes: Slopes, later: Floats) -> tuple[Floats, Floats]:
        """The gradient by the sums at the start of a row, and what its estimates pass to the earlier ones.

        `later` is what the next row passed to its own: each is extrapolated from the last two.
        """
        own, nodes = self.corrector, self.slices.estimation_axes[number - 1]
        lead, by_estimates = (
            own.leads[number - 1],
            [*slopes.log_variances[:, number], slopes.rate_term[number]],
        )
        ahead = (np.array(by_estimates)[:, None] * by_row) @ to_nodes().T
        smoothed = ((1 + lead) * ahead + later) @ self.inverses[number - 1]
        by_logs, by_term = smoothed[:-1], smoothed[-1]
        by_sums = [
            -by_logs.sum(axis=0) - by_term * own.rate_terms[number],
            *by_logs * np.exp(-own.log_variances[:, number, None]),
        ]
        if own.tails:
            places = np.arange(ESTIMATION_NODES, dtype=float)
            sides = np.where(places < nodes["offset"], -1.0, 1.0)[:, None]
            tails = axis.spacing(nodes, places)[:, None] * (np.sign(places - places[:, None]) + sides)
            by_sums += [by_term @ tails, -(by_term * np.exp(-axis.location(nodes, places))) @ tails]
        return np.hstack(np.array(by_sums) @ _splines()), -lead * ahead

    def _weigh(self) -> None:
        """At the start of each row after the first: D, and D times each value, at the particle's node."""
        own, times = self.corrector, self.slices.times[1:-1]
        nodes, z = self.slices.layout.axes(times, NODES), row("spot") * constant("inverse_width")
        node = z / (ONE + function(Op.MAXIMUM, z, ZERO - z)) * constant("scale") + constant("offset")
        values = (function(Op.EXP, row("discount")) * value for value in (ONE, *own.variances, *own.tails))
        code = Code.of(
            {("sum", i): Node(Op.WEIGH, (value, node, literal(i * ROW))) for i, value in enumerate(values)}
        )
        bound: dict[Key, Any] = {(name,): nodes[name] for name in ("inverse_width", "scale", "offset")}
        bound |= {("spot",): tables.SPOT, ("discount",): tables.LOG_DISCOUNT, ("rate",): tables.RATE}
        self.simulation.add(code, times, {**bound, **own.constants}.__getitem__)


@cache
def _splines() -> Floats:
    """A kernel about each estimation node, along a row of the leverage's nodes. They add up to 1.

    It stands for the conditional weights, which blur nothing. So it is a cubic B-spline less the multiple of
    its second difference that leaves no second moment, even with the interpolation between the nodes.
    """
    gaps = np.abs(np.minimum(np.arange(ROW), NODES - 1) - 2 * np.arange(ESTIMATION_NODES)[:, None])
    left, own, right = (np.interp(np.abs(gaps + k), range(4), [6, 4, 1, 0]) for k in (-2, 0, 2))
    splines = own - (1 + 1 / 6) / 8 * (left - 2 * own + right)
    return splines / splines.sum(axis=0)
