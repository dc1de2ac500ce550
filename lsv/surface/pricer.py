"""Prices of all the quotes under a spline local vol, and their derivatives by its control points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.smooth import soft_extreme
from lsv.surface.flattening import Flattening
from lsv.surface.pde import Mesh, Step
from lsv.surface.smiles import PureSmile, by_smile
from lsv.surface.spline import Knots, smile_coordinate

_REACH_DEVIATIONS = 12.0
_LONG_SLICES = (2.45, 4.9, 9.8)  # ratios of its expiries, from each of which a slice takes one more part
_FIRST_PARTS = 4  # the density starts as a spike, and fewer parts cost up to 4 bp on a steep first smile
_MEMORY, _EXACT_MEMORY = 20, 60
_SPARE_DIGITS = 1.5


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """One slice, linearised. Its inputs are the memory it inherits, then its own control points.

    The memory is a short list of numbers that sums up how all earlier slices have moved the prices.
    """

    prices: Floats
    memory: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """Each slice's control points and steps of the equation, and every quote's out-of-the-money price."""

    log_vols: list[Floats]
    steps: list[list[Step]]
    prices: Floats

    @property
    def money_prices(self) -> Floats:
        """At the forward of each expiry."""
        return np.array([step.end[len(step.end) // 2] for *_, step in self.steps])


class SmilePricer:
    """Runs the forward equation through the expiries. Lists hold one entry an expiry."""

    def __init__(
        self,
        smiles: Sequence[PureSmile],
        knots: Sequence[Knots],
        flattening: Flattening,
        spacing: float,
        refinement: int = 1,
    ) -> None:
        """`refinement` multiplies the steps of each slice whose shape changes with time."""
        core = soft_extreme([smile.atm_total_vol for smile in smiles], -10)
        reaches = _REACH_DEVIATIONS * np.maximum.accumulate([smile.total_vol.max() for smile in smiles])
        self._smiles, self._meshes = smiles, [Mesh(core, spacing, reach) for reach in reaches]
        self._durations = np.diff([smile.expiry for smile in smiles], prepend=0.0)
        self._bases, self._readouts = [], []
        for smile, own, mesh in zip(smiles, knots, self._meshes, strict=True):
            checkpoint()
            self._bases.append(own.basis(smile_coordinate(mesh.x, own.total_vol)))
            self._readouts.append(mesh.readout(smile.log_moneyness).matrix(len(mesh.x)))
        ratios = flattening.edges[2:] / flattening.edges[1:-1]
        parts = [_FIRST_PARTS, *(1 + np.searchsorted(_LONG_SLICES, ratios)).tolist()]
        self._shares = [
            _shares(flattening.slope(i, mesh.x), refinement * parts[i]) for i, mesh in enumerate(self._meshes)
        ]

    def solve(self, log_vols: list[Floats], is_draft: bool = False) -> Solution:
        """A draft leaves the flattening out, and takes each slice in one step."""
        u, slices = self._meshes[0].start(), []
        for mesh, duration, basis, points, shares in zip(
            self._meshes, self._durations, self._bases, log_vols, self._shares, strict=True
        ):
            checkpoint()
            u, variance, steps = mesh.widen(u), duration * np.exp(2 * points @ basis), []
            for share in [1.0] if is_draft else shares:
                steps.append(mesh.advance(u, share * variance))
                u = steps[-1].end
            slices.append(steps)
        prices = [readout @ steps[-1].end for readout, steps in zip(self._readouts, slices, strict=True)]
        return Solution(log_vols, slices, np.concatenate(prices))

    def gradient(self, solution: Solution, weights: Floats, look_ahead: Floats) -> Floats:
        """Of weights·prices, by every control point. It is exact: the adjoint equation, run backwards."""
        slices = zip(
            solution.steps,
            self._bases,
            self._readouts,
            by_smile(self._smiles, weights),
            look_ahead,
            strict=True,
        )
        by_u, parts = np.zeros(len(self._meshes[-1].x)), []
        for steps, basis, readout, own, share in reversed(list(slices)):
            margin = (len(by_u) - len(steps[-1].end)) // 2
            by_u, by_log_vol = by_u[margin : len(by_u) - margin] + own @ readout, 0.0
            for step in reversed(steps):
                by_u, part = step.pull_back(by_u)
                by_log_vol = by_log_vol + part
            by_u *= share
            parts.append(basis @ by_log_vol)
        return np.concatenate(parts[::-1])

    def money_gradients(self, solution: Solution) -> Floats:
        """Of each of its `money_prices`, by every control point."""
        by_u, parts = np.zeros((0, len(self._meshes[-1].x))), []
        for steps, basis in zip(solution.steps[::-1], self._bases[::-1], strict=True):
            size = len(steps[-1].end)
            margin, by_log_vol = (by_u.shape[1] - size) // 2, np.zeros((len(by_u) + 1, size))
            by_u = np.vstack([np.arange(size) == size // 2, by_u[:, margin : margin + size]])
            for step in reversed(steps):
                by_u, part = np.swapaxes([step.pull_back(row) for row in by_u], 0, 1)
                by_log_vol += part
            parts.append(np.pad(by_log_vol @ basis.T, [(len(self._bases) - len(by_u), 0), (0, 0)]))
        return np.hstack(parts[::-1])

    def linearise(self, solution: Solution, exactly: bool = False) -> list[Sensitivity]:
        """Unless `exactly`, it is only good enough to propose a step."""
        # A slice needs enough digits for the smallest price that depends on it.
        prices = zip(by_smile(self._smiles, solution.prices), solution.steps, strict=True)
        smallest = [np.abs(own).min() / steps[-1].end.max() for own, steps in prices]
        digits = _SPARE_DIGITS - np.log10(np.minimum.accumulate(smallest[::-1])[::-1] + 1e-16)
        sensitivities, inherited = [], np.zeros((0, 1))
        for i, (mesh, (first, *later)) in enumerate(zip(self._meshes, solution.steps, strict=True)):
            checkpoint()
            basis, merged, wanted = self._bases[i], [] if exactly else later, 12 if exactly else digits[i]
            shifts = first.differentiate(mesh.widen(inherited), basis, wanted, merged)
            for step in later[len(merged) :]:
                shifts, own = np.split(step.differentiate(shifts, basis, wanted), [len(shifts)])
                shifts[-len(basis) :] += own
            step = solution.steps[i][-1]
            # Keeping only the main directions makes the cost linear in the number of expiries.
            relative = shifts / (np.abs(step.end) + 1e-5 * step.end.max())
            is_last = mesh is self._meshes[-1]
            memory = (
                np.zeros((0, len(shifts)))
                if is_last
                else np.linalg.eigh(relative @ relative.T)[1][:, -(_EXACT_MEMORY if exactly else _MEMORY) :].T
            )
            inherited = memory @ shifts
            sensitivities.append(Sensitivity(self._readouts[i] @ shifts.T, memory))
        return sensitivities


def _shares(slope: Floats, parts: int) -> Floats:
    """Each step's share of the variance. A part has two, at the variances a sixth of the way from its ends.

    For a variance that is linear in time, that is the fourth-order commutator-free Magnus method.
    """
    times = (np.arange(parts)[:, None] + [1 / 6, 5 / 6]).reshape(-1, 1) / parts
    return (1 + (2 * times - 1) * slope) / len(times) if slope.any() else np.ones(1)
