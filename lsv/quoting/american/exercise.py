"""What the right to exercise early adds to a European option's price, at one vol an option.

The spot is floor(t) + exposure(t) X(t), as in `MarketCurves`, with X lognormal and only the cash dividends
up to the option's expiry in the floor. So the vol of X is the Black vol of the European option.

With the share as the call's numeraire, either option pays α(t) − β(t) Y(t), where α and β are 1 at expiry and
Y is a lognormal martingale. One backward induction, on a grid of Black's d2 for Y, then serves every strike.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import spline_filter1d
from scipy.sparse import csr_array
from scipy.special import ndtr, softmax

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.market.market import MarketCurves
from lsv.quoting.european.options import Options
from lsv.smooth import local_lines

MAX_EX_DATES = 24  # the largest dividends get exercise dates of their own
SPACING, DEEPEST, FURTHEST = 0.16, -5.0, (6.5, 25.0)  # of the grid, in standard deviations out of the money
ANCHORS = np.array([-4.0, -2.6, -1.6, -0.9, -0.4, 0.05, 0.5, 1.1, 2.0, 3.2])  # log(strike / forward) / σ√T
VOL_STEP = 0.1
_WIDTHS, _SQUARES = np.geomspace(0.02, 1.01, 2000), np.arange(-8, 9) ** 2
_VARIANCES_ON_NODES = softmax(-_SQUARES / (2 * _WIDTHS[:, None]), axis=1) @ _SQUARES
_JUST_BEFORE = 1 - 1e-12
_SIDES = np.array([1.0, -1.0])[:, None, None]  # log Y is log(X / strike) for a put, and minus that for a call
_BETWEEN_ANCHORS = CubicSpline(ANCHORS, np.eye(len(ANCHORS)))


@dataclass(frozen=True, eq=False)
class RoughSmiles:
    """Where the inductions are run: a row an expiry, a column for each of the `ANCHORS`."""

    times: Floats
    scales: Floats
    total_vols: Floats

    @classmethod
    def through(
        cls, times: Floats, smile: np.ndarray, k: Floats, total_vol: Floats, base_weight: Floats
    ) -> Self:
        """Local linear regressions of the log vol. `smile` is a vol's place among the `times`."""
        scales, total_vols = [], []
        for rows in np.split(np.arange(len(k)), np.searchsorted(smile, np.arange(1, len(times)))):
            log_vol, weight = np.log(total_vol[rows]), base_weight[rows] + 1e-12
            level = np.average(log_vol, weights=weight / (1 + (k[rows] / total_vol[rows]) ** 2) ** 2)
            x = k[rows] / np.exp(level) - ANCHORS[:, None]
            centre, mean, slope = local_lines(x, weight / (1 + x * x / 0.5) ** 4, log_vol, 0.01)
            scales.append(np.exp(level))
            total_vols.append(np.exp(mean - slope * np.tanh(centre)))
        return cls(times, np.array(scales), np.array(total_vols))

    def weights(self, smile: np.ndarray, k: Floats) -> Floats:
        """Of each anchor at each strike: a cubic spline that levels off outside them."""
        z = k / self.scales[smile]
        inside = np.clip(z, ANCHORS[0], ANCHORS[-1])
        return _BETWEEN_ANCHORS(inside + np.tanh(2 * (z - inside)) / 2)


class Lattice:
    """One expiry's exercise dates and grid, and what else does not change with the curves.

    There is a row for each anchor, and with `slopes` another at a higher vol. With `spot_vol`, X is more
    volatile before a cash dividend than after it, and skewed, as it is when the whole spot has one vol.
    """

    def __init__(
        self, market: MarketCurves, smiles: RoughSmiles, index: int, slopes: bool, spot_vol: bool
    ) -> None:
        expiry, total_vols = smiles.times[index], smiles.total_vols[index]
        self.k = smiles.scales[index] * ANCHORS
        paid = [dividend for dividend in market.dividends if dividend.time <= expiry]
        paid.sort(key=lambda dividend: -dividend.proportional - dividend.cash / market.spot)
        ex_dates = [dividend.time for dividend in paid[:MAX_EX_DATES]]
        self.times, steps = _exercise_dates(expiry, ex_dates)
        self._drops = np.isin(self.times, ex_dates)
        forward, exposure = market.forward(self.times), market.exposure(self.times)
        # The whole spot over its part that moves. Rounded, so that equal steps stay equal.
        gearing = np.round(forward / exposure * exposure[-1] / forward[-1], 12)[:-1]
        steps = steps * gearing**2 if spot_vol else steps
        steps = steps / steps.sum()

        drift = np.abs(np.log(forward / forward[-1])).max()
        grid = np.arange(DEEPEST, min(FURTHEST[0] + drift / total_vols.min(), FURTHEST[1]), SPACING)
        self._transitions = [_transitions(each, len(grid)) for each in (steps, steps[::2] + steps[1::2])]
        s = np.append(total_vols, total_vols * np.exp(VOL_STEP) if slopes else [])[:, None]
        left = np.sqrt(np.append(np.cumsum(steps[::-1])[::-1], 1e-12))[:, None, None, None]
        # Arrays are by date, side, row and node. Y has a factor for the node and one for the time.
        self._y_by_node, self._y_by_time = (
            np.exp(np.minimum(x, 100)) for x in (s * grid, (s * left) ** 2 / 2)
        )
        self._numeraire: Floats | None = None
        if spot_vol:
            log_y = np.log(self._y_by_node * self._y_by_time)
            skewed = _skew(self.k[:, None], log_y, s * s * (1 - left * left), steps, 1 - 1 / gearing)
            self._numeraire = np.exp(skewed * (_SIDES < 0))
            self._y_by_node, grid = self._y_by_node * np.exp(_SIDES * skewed), grid + _SIDES * skewed / s
        y = self._y_by_node * self._y_by_time
        self._european = ndtr(-grid / left) - y * ndtr(-grid / left - s * left)

    def log_ratios(self, curves: Floats, slopes: bool) -> Floats:
        """log(American / European) by side (put, call), node and row.

        `curves` are the discount factor, forward and exposure, each at the exercise dates and just before
        them: at an ex-date, puts are exercised after the drop and calls before it.
        """
        checkpoint()
        rows = len(ANCHORS) * (1 + slopes)
        growth, forward, share = (each[..., None] / each[0, -1] for each in curves)
        cash = growth * (1 - (forward - share) * np.exp(-np.resize(self.k, rows)))
        stock = np.broadcast_to(growth * share, cash.shape)
        alpha = np.stack([cash[0], stock[1]], axis=1)[..., None]
        beta = np.stack([stock[0], cash[1]], axis=1)[..., None] * self._y_by_time[..., :rows, :]
        gains = beta * -self._y_by_node[..., :rows, :]
        gains += alpha
        gains -= self._european[..., :rows, :]
        if self._numeraire is not None:
            gains *= self._numeraire
        # Richardson's rule, from all the dates and every other one. The logarithm keeps far tails positive.
        fine, coarse = (
            np.log1p(np.maximum(premium / np.maximum(self._european[0, :, :rows], 1e-150), -0.5))
            for premium in map(
                _induce, (gains, gains[::2]), self._transitions, (self._drops, self._drops[::2])
            )
        )
        return (2 * fine - coarse).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Premiums:
    """Splines of log(American / European) in d2, at each anchor's strike and vol, and of its slope in vol.

    Strike and vol matter little at a given d2, so few anchors are needed.
    """

    smiles: RoughSmiles
    lattices: list[Lattice]
    sizes: np.ndarray
    values: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, market: MarketCurves, smiles: RoughSmiles, slopes: bool = True, spot_vol: bool = False
    ) -> Self:
        lattices = [Lattice(market, smiles, index, slopes, spot_vol) for index in range(len(smiles.times))]
        sizes, table = _splines(market, lattices, slopes)
        values, higher = table[:, : len(ANCHORS)], table[:, -len(ANCHORS) :]
        return cls(smiles, lattices, sizes, values.copy(), (higher - values) / VOL_STEP)

    def on(self, market: MarketCurves, discount_shift: float = 0.0, forward_shift: float = 0.0) -> Self:
        """On nearby curves with the same dividends, at a fraction of the cost.

        The shifts, of the logarithms, grow evenly from today to each expiry.
        """
        shifts = np.array([discount_shift, forward_shift, forward_shift])[:, None, None]
        return replace(self, values=_splines(market, self.lattices, False, shifts)[1])

    def log_ratio(
        self, smile: np.ndarray, is_call: np.ndarray, k: Floats, total_vol: Floats, weights: Floats
    ) -> Floats:
        """At k = log(strike / forward). `smile` is the place among the times; `weights` are the anchors'."""
        d2 = np.where(is_call, k, -k) / total_vol - total_vol / 2
        size = self.sizes[smile]
        place = np.clip((d2 - DEEPEST) / SPACING, 1, size - 3)
        node = place.astype(int)
        first = 2 * (np.cumsum(self.sizes)[smile] - size) + is_call * size + node - 1
        u, v = place - node, 1 - (place - node)
        b_spline = (
            np.column_stack([v * v * v, 4 + u * u * (3 * u - 6), 4 + v * v * (3 * v - 6), u * u * u]) / 6
        )
        entries = b_spline.ravel(), (first[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(k) + 1)
        at_d2 = csr_array(entries, (len(k), len(self.values)))
        value = np.log(self.smiles.total_vols).take(smile, axis=0)
        np.tanh(np.subtract(np.log(total_vol)[:, None], value, out=value), out=value)
        value *= at_d2 @ self.slopes
        value += at_d2 @ self.values
        return np.einsum("na,na->n", weights, value)


def exercise_values(market: MarketCurves, options: Options) -> Floats:
    """Each option's worth without vol, if exercised on the best date; negative out of the money."""
    values, ex_dates = [], np.array([dividend.time for dividend in market.dividends])
    for expiry in np.unique(options.expiry):
        smile, paid = options.at(expiry), ex_dates[ex_dates <= expiry]
        times = np.concatenate([np.linspace(0, expiry, 17), paid, paid * _JUST_BEFORE])[:, None]
        payoffs = np.where(smile.is_call, 1, -1) * (market.forward(times) - smile.strike)
        values.append(np.max(market.discount(times) * payoffs, axis=0))
    return np.concatenate(values)


def _splines(
    market: MarketCurves, lattices: list[Lattice], slopes: bool, shifts: Floats | float = 0.0
) -> tuple[np.ndarray, Floats]:
    """Each expiry's number of nodes, and the B-spline coefficients by expiry, side and node."""
    moments = np.concatenate([lattice.times for lattice in lattices]) * [[1.0], [_JUST_BEFORE]]
    curves = np.array([market.discount(moments), market.forward(moments), market.exposure(moments)])
    curves *= np.exp(shifts * np.concatenate([lattice.times / lattice.times[-1] for lattice in lattices]))
    parts = np.split(curves, np.cumsum([len(lattice.times) for lattice in lattices[:-1]], dtype=int), axis=2)
    tables = [
        spline_filter1d(lattice.log_ratios(part, slopes), axis=1, mode="nearest")
        for lattice, part in zip(lattices, parts, strict=True)
    ]
    return np.array([table.shape[1] for table in tables]), np.vstack([np.vstack(table) for table in tables])


def _skew(k: Floats, log_y: Floats, variances: Floats, steps: Floats, cash_shares: Floats) -> Floats:
    """What log X gains at the same quantile if the whole spot is lognormal, to first order in the cash.

    X's vol then falls as X rises. The option's own vol allows for that at its strike and expiry only.
    """
    elapsed = np.cumsum(steps)
    slopes = np.append(0.0, np.cumsum(steps * cash_shares) / elapsed)[:, None, None, None]
    x = k + _SIDES * log_y
    gain = (slopes * (variances - x * x) + slopes[-1] * k * x) / 2
    gain[0] = 0.0
    return np.tanh(2 * gain) / 2


def _exercise_dates(expiry: float, ex_dates: list[float]) -> tuple[Floats, Floats]:
    """Times from 0, and the steps between them, which come in equal twos. Each ex-date has an even place."""
    ends = np.unique([0.0, *ex_dates, expiry])
    twos = min(3.5 + 7 * np.sqrt(expiry), 16.0)
    counts = 2 * np.ceil(twos * np.diff(ends) / expiry).astype(int)
    times = [np.linspace(*each, endpoint=False) for each in zip(ends, ends[1:], counts, strict=False)]
    return np.concatenate([*times, [expiry]]), np.repeat(np.diff(ends) / counts, counts)


def _induce(gains: Floats, transitions: list[Floats], drops: np.ndarray) -> Floats:
    """Today's Bermudan premium, where `gains` is the exercise value less the European at each date.

    Today is no exercise date. That keeps the table smooth, and its error is linear in the step like the rest.
    """
    rows = gains.reshape(len(gains), -1, gains.shape[-1])
    premium = np.zeros(rows.shape[1:])
    for gain, transition, drop in zip(rows[:0:-1], transitions[::-1], drops[:0:-1].tolist(), strict=True):
        premium = (premium + _positive_part(gain - premium) if drop else np.maximum(premium, gain)).dot(
            transition
        )
    return premium.reshape(gains.shape[1:])


def _positive_part(rows: Floats) -> Floats:
    """max(rows, 0), rounded off within two nodes of its kink so that the kink may pass between them.

    The rounding has two continuous derivatives, and adds nothing to the integral.
    """
    positive, inner, width = np.maximum(rows, 0.0), rows[:, 1:-1], np.abs(rows[:, 2:] - rows[:, :-2])
    near = np.abs(inner) < width
    rest = 1 - np.abs(inner[near]) / width[near]
    positive[:, 1:-1][near] += width[near] * rest * rest * rest * (rest * (5 / 16) - 1 / 4)
    return positive


def _transitions(variances: Floats, size: int) -> list[Floats]:
    """For each Brownian step, the matrix that takes expectations between the grid's nodes."""
    distances = np.abs(np.arange(size) - np.arange(size)[:, None])
    distinct, places = np.unique(variances, return_inverse=True)
    # A Gaussian narrower than the spacing is widened until its nodes have the variance.
    widths = distinct / SPACING**2
    widths = np.where(widths < 1, np.interp(widths, _VARIANCES_ON_NODES, _WIDTHS), widths)
    exponents = np.arange(size) ** 2 / (2 * widths[:, None])
    matrices = (np.exp(-np.minimum(exponents, 100)) * (exponents < 100)).take(
        distances, axis=1
    )  # No subnormals.
    matrices /= matrices.sum(axis=1, keepdims=True)
    return [matrices[place] for place in places]
