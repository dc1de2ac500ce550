"""The smile that meets an expiry's at-the-money vol, risk reversals and market strangles.

A spline of variance serves ordinary quotes. Under a steep skew it comes to have arbitrage, and then to have
no solution; before either, it gives way smoothly to a mixture of lognormals. What is too sharp even for
that is met by a discrete distribution, or else has arbitrage.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.optimize import minimize, root

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.market.black import implied_total_vol, otm_price, vega
from lsv.quoting.fx.deltas import Smile, Unreadable, Wing, pillars, wing_strikes
from lsv.quoting.fx.discrete_law import DiscreteLaw, discrete_law_meeting
from lsv.quoting.fx.mixture import Components
from lsv.smooth import ramp

MET = 1e-7  # in vol
SLOPES = (0.12, 0.35)  # of the strangles in the spline's butterflies: 1 for a flat smile, 0 where it fails
MASSES = (0.02, 0.15)  # the spline's least probability around a strike, over Black's
ENTROPIES = (1.5, 3.0)  # over which a mixture is so extreme that the quotes all but have arbitrage
SLACKS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-11)
HEIGHTS, SCANNED = (0.05, 5.0), 128  # the lower wing's vol over the money's, and points in that range
_STEP = 1e-6

Variance = Callable[[Floats], Floats]
"""Of the log-moneyness."""


def market_strangle_points(smile: Smile, wings: list[Wing], delta_scale: float) -> tuple[Floats, Floats]:
    """Log-moneyness and vols of the money, the wings and the strangles' strikes. `wings` rise in delta."""
    quotes = _Strangles(smile, wings, delta_scale)
    spline = quotes.solve_spline(quotes.first_butterflies, np.zeros_like)
    firm = 0.0 if spline is None else float(ramp(quotes.least_slope(spline), *SLOPES))
    if spline is not None:
        points = quotes.points(spline, np.zeros_like)
        convex = float(ramp(_least_mass(*points, smile.expiry), *MASSES))
        if firm * convex == 1:
            return points
    mixture = quotes.solve_mixture()
    if mixture is None or not mixture.miss <= MET:
        is_usable = spline is not None and bool((points[1] > 0).all())
        if is_usable and _least_mass(*points, smile.expiry) > 0:
            return points
        try:
            return quotes.solve_discrete(quotes.first_butterflies if mixture is None else mixture.butterflies)
        except Unreadable:
            if is_usable:
                return points  # The fit will report their arbitrage.
            raise
    share = 1 - firm * (1 - (1 - convex) * (1 - float(ramp(mixture.entropy, *ENTROPIES)))) if firm else 1.0
    if spline is not None and share < 1:

        def base(k: Floats) -> Floats:
            return share * mixture.variance(k)

        between = quotes.solve_spline(spline + share * (mixture.butterflies - spline), base)
        if between is not None:
            return quotes.points(between, base)
    return quotes.points(mixture.butterflies, mixture.variance)


@dataclass(frozen=True, eq=False)
class _Mixture:
    """`miss` is its worst error in a quote, in vol."""

    butterflies: Floats
    variance: Variance
    entropy: float
    miss: float


@dataclass(frozen=True, eq=False)
class _Strangles:
    """The unknowns are the smile's own butterflies, one a wing."""

    smile: Smile
    wings: list[Wing]
    delta_scale: float

    @cached_property
    def first_butterflies(self) -> Floats:
        """A start at which both wings' vols are well above zero, however steep the skew."""
        atm = self.smile.atm
        return np.array([max(wing.butterfly, (abs(wing.risk_reversal) - atm) / 2) for wing in self.wings])

    def points(self, butterflies: Floats, base: Variance) -> tuple[Floats, Floats]:
        k, vols = self._pillars(butterflies)
        every = np.unique(np.append(k, self._legs))
        every = every[np.append(True, np.diff(every) > 1e-9)]
        return every, _interpolate(k, vols, base, every)

    def solve_spline(self, start: Floats, base: Variance) -> Floats | None:
        atm = self.smile.atm
        for method in ("hybr", "lm"):  # The first is faster, the second surer.
            # Solved for the wings' levels: butterflies near 0 would give the solver no sense of scale.
            found = root(
                lambda level: self._mispricing(level - atm, base), atm + start, method=method, tol=1e-9
            )
            if np.abs(found.fun).max() < MET:
                return found.x - atm
        return None

    def least_slope(self, butterflies: Floats) -> float:
        """Of the spline's strangles in its butterflies: the least eigenvalue's real part."""
        steps = _STEP * np.eye(len(butterflies))
        moved = np.array([self._mispricing(butterflies + step, np.zeros_like) for step in steps])
        slopes = (moved - self._mispricing(butterflies, np.zeros_like)) / _STEP
        return float(np.linalg.eigvals(slopes).real.min())

    def solve_mixture(self) -> _Mixture | None:
        """From further starts only if need be: one that fails does not show that no mixture exists."""
        lowest = self._lowest
        found, heights = [], self.first_butterflies - lowest
        for start in (heights, 0.4 * heights, np.full(len(lowest), self.first_butterflies.max()) - lowest):
            with suppress(Unreadable, np.linalg.LinAlgError):
                found.append(self._nearest_mixture(start))
                if found[-1].miss < MET:
                    break
        return min(found, key=lambda mixture: mixture.miss, default=None)

    def solve_discrete(self, start: Floats) -> tuple[Floats, Floats]:
        """Each choice of butterflies is settled exactly. The best is sought from `start`, and from a scan."""
        atm, count, root_time = self.smile.atm, len(self.wings), np.sqrt(self.smile.expiry)
        holdings = block_diag(np.eye(2 * count + 1), np.tile(np.eye(count), 2))

        def law(heights: Floats) -> tuple[Floats, DiscreteLaw]:
            k, vols = self._pillars(self._lowest + atm * np.exp(heights))
            values = np.append(otm_price(k, vols * root_time), self._prices_and_vegas[0])
            every = np.append(k, self._legs)
            return every, discrete_law_meeting(every, holdings, values)

        def shortfall(heights: Floats) -> float:
            checkpoint()
            try:
                return min(-law(heights)[1].least, 1e3)
            except Unreadable:
                return 1e3

        scan = np.random.default_rng(0).uniform(np.log(HEIGHTS[0]), np.log(HEIGHTS[1]), (SCANNED, count))
        starts = np.log((start - self._lowest) / atm), min(scan, key=shortfall)
        best = min((minimize(shortfall, x, method="Nelder-Mead") for x in starts), key=lambda end: end.fun)
        every, found = law(best.x)  # If no wings' vols have strikes, this says which option has none.
        if not found.least > 0:
            raise Unreadable(
                "the risk reversals and market strangles allow arbitrage: whatever the wings' vols, they "
                f"need a negative probability of {best.fun:.2g} or more"
            )
        first = np.unique(every.round(9), return_index=True)[1]
        return every[first], implied_total_vol(every[first], found.prices[first]) / root_time

    def _nearest_mixture(self, start: Floats) -> _Mixture:
        """The butterflies whose mixture has the least entropy, as the prices bind ever more tightly.

        They start at `start` above the lowest.
        """
        atm, root_time, lowest = self.smile.atm, np.sqrt(self.smile.expiry), self._lowest
        components = Components.around(atm * root_time)
        prices, vegas = self._prices_and_vegas
        units = 2 / (1 + np.exp(components.log_forwards))
        strangles = components.prices(self._legs).sum(axis=0) - prices[:, None] * units
        fixed = np.vstack([components.forward_errors / root_time, strangles / vegas[:, None]]) / atm

        def errors(heights: Floats) -> Floats:
            """Of each quote under each component, as a share of the at-the-money vol."""
            k, vols = self._pillars(lowest + atm * np.exp(heights))
            wings = components.prices(k) - otm_price(k, vols * root_time)[:, None] * units
            return np.vstack([fixed, wings / (atm * root_time * vega(k, vols * root_time))[:, None]])

        def cost(heights: Floats, slack: float) -> tuple[float, Floats]:
            try:
                here = errors(heights)
                moved = [
                    errors(heights + step) - errors(heights - step) for step in _STEP * np.eye(len(heights))
                ]
            except Unreadable:
                return np.inf, np.zeros(len(heights))
            value, multipliers[:], weights = components.nearest(here, slack, multipliers)
            # The log makes an infeasible start's huge cost as easy to descend.
            return np.log1p(value), -np.array(moved) @ weights @ multipliers / (2 * _STEP * (1 + value))

        heights = np.log(start / atm)
        multipliers = np.zeros(len(errors(heights)))
        for slack in SLACKS:
            heights = minimize(cost, heights, (slack,), "BFGS", True, tol=1e-7, options={"maxiter": 40}).x
            entropy, multipliers[:], weights = components.nearest(errors(heights), slack, multipliers)
            if entropy > -components.log_prior.min():  # No weights have so much, so the rest is the misses.
                break

        def variance(k: Floats) -> Floats:
            return (implied_total_vol(k, components.prices(k) @ weights / (units @ weights)) / root_time) ** 2

        miss = atm * np.abs(errors(heights) @ weights).max()
        return _Mixture(lowest + atm * np.exp(heights), variance, entropy, miss)

    def _mispricing(self, butterflies: Floats, base: Variance) -> Floats:
        try:
            vols = _interpolate(*self._pillars(butterflies), base, self._legs)
        except Unreadable:
            return np.full(len(self.wings), 10.0)
        prices, vegas = self._prices_and_vegas
        on_smile = otm_price(self._legs, vols * np.sqrt(self.smile.expiry)).sum(axis=0)
        return np.nan_to_num((on_smile - prices) / vegas, nan=10.0)

    def _pillars(self, butterflies: Floats) -> tuple[Floats, Floats]:
        return pillars(self.smile, self.wings, butterflies, self.delta_scale)

    @cached_property
    def _lowest(self) -> Floats:
        """The butterflies at which a wing's vol is 0."""
        return np.array([abs(wing.risk_reversal) for wing in self.wings]) / 2 - self.smile.atm

    @cached_property
    def _one_vol(self) -> Floats:
        return np.tile([self.smile.atm + wing.butterfly for wing in self.wings], (2, 1))

    @cached_property
    def _legs(self) -> Floats:
        return wing_strikes(self.smile, self.wings, self._one_vol, self.delta_scale)

    @cached_property
    def _prices_and_vegas(self) -> tuple[Floats, Floats]:
        root_time = np.sqrt(self.smile.expiry)
        total_vols = self._one_vol * root_time
        return otm_price(self._legs, total_vols).sum(axis=0), vega(self._legs, total_vols).sum(
            axis=0
        ) * root_time


def _interpolate(k: Floats, vols: Floats, base: Variance, at: Floats) -> Floats:
    """`base` plus a natural cubic spline of variance, whose wings go on straight if rising, or decay."""
    spline = CubicSpline(k, vols**2 - base(k), bc_type="natural")
    inside = at.clip(k[0], k[-1])
    variance = spline(inside)
    growth = spline(inside, 1) * (at - inside) / variance
    decays = (growth < 0) & (variance > 0)
    return np.sqrt(
        base(at) + np.where(decays, variance * np.exp(growth), variance + spline(inside, 1) * (at - inside))
    )


def _least_mass(k: Floats, vols: Floats, expiry: float) -> float:
    """The least of the butterflies at the strikes, each over Black's at its own vol. Below 0 is arbitrage."""
    strikes = np.exp(k)

    def butterflies(total_vols: Floats) -> Floats:
        calls = otm_price(k, total_vols) + np.maximum(1 - strikes, 0.0)
        slopes = np.diff(calls, prepend=1.0) / np.diff(strikes, prepend=0.0)
        return np.diff(slopes, append=0.0)

    total_vols = vols * np.sqrt(expiry)
    return float(np.nan_to_num(butterflies(total_vols) / np.diag(butterflies(total_vols[:, None]))).min())
