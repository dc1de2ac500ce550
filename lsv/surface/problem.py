"""What the quotes settle before the fit searches, and the local vol that its unknowns then give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsv.arrays import Floats
from lsv.market import black
from lsv.smooth import ramp, soft_extreme
from lsv.surface.flattening import Flattening
from lsv.surface.noise import Assessment
from lsv.surface.optimiser import Objective
from lsv.surface.pricer import SmilePricer, Solution
from lsv.surface.prior import SlicePrior, slice_priors
from lsv.surface.smiles import PureSmile
from lsv.surface.spline import Knots, SplineLocalVol
from lsv.surface.time_change import LocalVolFunction, smooth_in_time

# The mesh is finer where there are more knots to resolve, and finer again for the reported vols.
WIDEST_SPACING, SPACING_TIMES_KNOTS, FINAL_REFINEMENT = 0.06, 2.2, 2.6


@dataclass(frozen=True, eq=False)
class FitProblem:
    assessed: Assessment

    @property
    def smiles(self) -> list[PureSmile]:
        return self.assessed.smiles

    @cached_property
    def expiries(self) -> Floats:
        return np.array([smile.expiry for smile in self.smiles])

    @cached_property
    def priors(self) -> list[SlicePrior]:
        return slice_priors(self.smiles, self.assessed.exactness)

    @property
    def knots(self) -> list[Knots]:
        return [prior.knots for prior in self.priors]

    @cached_property
    def flattening(self) -> Flattening:
        return Flattening.of(self.smiles)

    def objective(self) -> Objective:
        pricer = SmilePricer(self.smiles, self.knots, self.flattening, self._spacing)
        return Objective(self.smiles, self.priors, self.assessed.look_ahead, pricer)

    def solve_finely(self, log_vols: list[Floats]) -> Solution:
        spacing = self._spacing / FINAL_REFINEMENT
        return SmilePricer(self.smiles, self.knots, self.flattening, spacing, refinement=3).solve(log_vols)

    def forward_variances(self, money_prices: Floats) -> Floats:
        """At the money, from each expiry's price there."""
        total_vols = black.implied_total_vol(0.0, money_prices)
        return np.diff(total_vols**2, prepend=0.0) / np.diff(self.expiries, prepend=0.0)

    def local_vol(self, log_vols: Sequence[Floats], variances: Floats) -> LocalVolFunction:
        stepped = SplineLocalVol(self.expiries, self.knots, log_vols, variances)
        return smooth_in_time(self.flattening.applied_to(stepped), self.expiries, variances)

    @cached_property
    def _spacing(self) -> float:
        """Where the wings' vols lie far below the money's, as around an event, the density is peaked."""
        falls = [smile.atm_vol / soft_extreme(smile.vol, -20, smile.trust) for smile in self.smiles]
        spacing = min(WIDEST_SPACING, SPACING_TIMES_KNOTS / max(own.count for own in self.knots))
        return spacing / (1 + 3 * float(ramp(soft_extreme(falls, 20), 1.5, 4.0)))
