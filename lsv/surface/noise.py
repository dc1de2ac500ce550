"""How closely each quote is to be met, judged from the quotes alone and smoothly in them.

The fit's own misses play no part: they would mistake a steep smile for a noisy one. Noise is the standard
deviation of log(fitted vol / quoted vol).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lsv.arrays import Floats
from lsv.market.outliers import AT_THE_MONEY, DOUBTFUL, NEIGHBOURS, STALE, standing
from lsv.smooth import positive_part, ramp
from lsv.surface.arbitrage import across_expiries, across_strikes
from lsv.surface.pde import RESOLVED_DEVIATIONS, remoteness
from lsv.surface.smiles import PureSmile, by_smile, joined, smile_numbers

LEAST_NOISE = 2e-5
# Shares of each measure that count as noise. They are small because desks want their quotes back.
_OF_SPREAD, _OF_SCATTER, _OF_ARBITRAGE = 0.25, 0.25, 0.1
# Few quotes on a steep smile look like scatter. So it counts only as far as nearby arbitrage or a run of
# smiles bear it out, or up to this over the smile's steepness.
_MOST_SCATTER, _RUN = 4e-7, 4
_TELLING_GAP = 0.4  # between strikes, in standard deviations
_ARBITRAGE_REACH = 1.5  # in quotes: an arbitrage also casts doubt on its legs' neighbours
_DIFFERENCE_ORDER = 6
_WIDEST_BUTTERFLY = 8  # in quotes either side
# Shares of the vol. Over the first range, an arbitrage stops a bend of the smile from excusing an outlier.
# Over the second, arbitrage or scatter stops a smile from counting as exact.
_GROSS_ARBITRAGE, _INEXACT = (0.003, 0.01), (3e-4, 3e-3)
_CLOSENESS_POWER, _LEAST_LOOK_AHEAD = 20, 0.003
_LEAST_TRUST = 1e-12  # keeps means over trusted quotes defined


@dataclass(frozen=True, eq=False)
class Assessment:
    """The smiles with outliers moved onto their neighbours' smile, and arrays in the order of `joined`."""

    smiles: list[PureSmile]
    weights: Floats
    """1 / noise²."""
    is_outlier: np.ndarray
    exactness: Floats
    """For each smile: 1 if it is smooth and free of arbitrage, falling to 0 if not."""
    look_ahead: Floats
    """For each smile: how much its cost counts when the slice before it is chosen, from 0 to 1."""


def assess(smiles: Sequence[PureSmile]) -> Assessment:
    k, vol, total_vol, half_spread = joined(smiles, "log_moneyness", "vol", "total_vol", "half_spread")
    distance, smile_of = remoteness(k, total_vol), smile_numbers(smiles)
    in_reach = 1 - ramp(distance, RESOLVED_DEVIATIONS - 0.75, RESOLVED_DEVIATIONS)
    gap, doubt = _outliers(smiles, distance)
    trust = (1 - doubt) * in_reach
    columns = (by_smile(smiles, column) for column in (vol * np.exp(-doubt * gap), trust + _LEAST_TRUST))
    cleaned = [replace(smile, vol=v, trust=t) for smile, v, t in zip(smiles, *columns, strict=True)]

    calendar, straddled = _calendar_arbitrage(cleaned)
    arbitrage = np.hypot(_strike_arbitrage(cleaned, _WIDEST_BUTTERFLY), calendar)
    nearby = [gaussian_filter1d(part**2, _ARBITRAGE_REACH) for part in by_smile(smiles, in_reach * arbitrage)]
    nearby_arbitrage = np.sqrt(np.concatenate(nearby))
    scatter, steepness = np.array([_scatter_and_steepness(smile) for smile in cleaned]).T
    exactness = 1 - ramp(np.sqrt([part.sum() for part in nearby] + scatter**2), *_INEXACT)
    credible = (_MOST_SCATTER / steepness + _common_scatter(cleaned, scatter))[smile_of] + nearby_arbitrage
    variance = (
        (LEAST_NOISE * (1 + (distance / 4) ** 6)) ** 2
        + (_OF_SPREAD * half_spread) ** 2
        + (_OF_SCATTER * scatter[smile_of] / np.hypot(1.0, scatter[smile_of] / credible)) ** 2
        + _OF_ARBITRAGE**2 * (arbitrage**2 + nearby_arbitrage**2) * (0.25 + distance**2)  # the wings give way
        + (doubt * gap) ** 2
    )
    return Assessment(cleaned, trust / variance, doubt > 0.5, exactness, _look_ahead(smiles, straddled))


def _outliers(smiles: Sequence[PureSmile], distance: Floats) -> tuple[Floats, Floats]:
    """Each quote's gap from its neighbours, and the doubt that it raises, from 0 to 1."""
    expiry = np.array([smile.expiry for smile in smiles])[smile_numbers(smiles)]
    found = standing(expiry, *joined(smiles, "log_moneyness", "vol", "half_spread"))
    in_arbitrage = ramp(_strike_arbitrage(smiles, 1), *_GROSS_ARBITRAGE)
    score = found.score + in_arbitrage * (found.raw_score - found.score)
    return found.gap, ramp(score / (1 + (AT_THE_MONEY - 1) * np.exp(-2 * distance**2)), DOUBTFUL, STALE)


def _look_ahead(smiles: Sequence[PureSmile], calendar_arbitrage: Floats) -> Floats:
    """Little, so that a quote does not move earlier options, unless the slices cannot be told apart.

    That is so if their expiries are close, if the earlier has too few quotes to have a shape, or if the two
    sides conflict and must share a miss.
    """
    expiries, counts = np.array([(smile.expiry, len(smile.vol)) for smile in smiles]).T
    apart = 1 - (expiries[:-1] / expiries[1:]) ** _CLOSENESS_POWER
    apart *= (counts[:-1] > 2) * (1 - ramp(calendar_arbitrage, *_INEXACT))
    return np.append(1.0, 1 - (1 - _LEAST_LOOK_AHEAD) * apart)


def _scatter_and_steepness(smile: PureSmile) -> tuple[float, float]:
    """The noise that high-order differences show, and log vol's squared distance from a line or parabola.

    Noise is everywhere along a smile and a true bend is in one place, so the mean is geometric.
    """
    distinct = np.diff(smile.log_moneyness, prepend=-np.inf) > 0
    if distinct.sum() <= NEIGHBOURS:
        return 0.0, 1.0
    k, vol = (
        np.lib.stride_tricks.sliding_window_view(column[distinct], _DIFFERENCE_ORDER + 1)
        for column in (smile.log_moneyness, smile.vol)
    )
    gaps = (k[:, :, None] - k[:, None, :]) / (k[:, -1] - k[:, 0])[:, None, None]
    stencil = 1 / np.prod(gaps + np.eye(_DIFFERENCE_ORDER + 1), axis=2)
    squares = np.sum(stencil * vol, axis=1) ** 2 / np.sum(stencil**2, axis=1)
    local = np.convolve(squares, np.ones(3) / 3, "valid") + (LEAST_NOISE * smile.vol.mean() / 10) ** 2
    x, y = smile.log_moneyness - smile.log_moneyness.mean(), np.log(smile.vol)
    from_line, from_parabola = (np.sum(np.polyfit(x, y, degree, full=True)[1]) / len(x) for degree in (1, 2))
    return np.exp(np.mean(np.log(local)) / 2) / smile.vol.mean(), from_parabola + from_line / 10 + 1e-8


def _common_scatter(smiles: Sequence[PureSmile], scatter: Floats) -> Floats:
    """A mean over a run of smiles, which ends at each smile if enough come before it.

    A smile counts for less where its strikes are too far apart to tell noise from shape.
    """
    gaps = np.array([np.ptp(smile.log_moneyness) / smile.total_vol.sum() for smile in smiles])
    evidence = scatter / (1 + (gaps / _TELLING_GAP) ** 6)
    measured, common = np.flatnonzero(scatter), np.zeros(len(scatter))
    if len(measured) >= _RUN:
        for place, i in enumerate(measured):
            common[i] = np.exp(np.log(evidence[measured[max(place + 1 - _RUN, 0) :][:_RUN]]).mean())
    return common


def _strike_arbitrage(smiles: Sequence[PureSmile], widest: int) -> Floats:
    """The root sum of squares of the arbitrages that each quote is a leg of, as a share of its vol."""
    (vol,) = joined(smiles, "vol")
    squares = np.zeros(len(vol))
    for stride in _strides(widest):
        for trades, shares in across_strikes(smiles, stride):
            size = positive_part(trades.size[:, None] / vol[trades.legs], LEAST_NOISE)
            # Least squares would move a leg in proportion to its share; this makes the moves about equal.
            by_leg = size**2 / (0.2 + 2 * shares)
            squares += np.bincount(trades.legs.ravel(), by_leg.ravel(), len(vol))
    return np.sqrt(squares)


def _calendar_arbitrage(smiles: Sequence[PureSmile]) -> tuple[Floats, Floats]:
    """Likewise across expiries. The later smile takes each size at its own strikes.

    Also returns the same sum over the trades that straddle each gap between expiries.
    """
    squares = [np.zeros(len(smile.vol)) for smile in smiles]
    straddled = np.zeros(len(smiles) - 1)
    for stride in _strides(len(smiles) - 1):
        for i, (earlier, later) in enumerate(zip(smiles, smiles[stride:], strict=False)):
            size = across_expiries(earlier, later)
            if size.max() > 0:
                own = positive_part(size / earlier.vol, LEAST_NOISE) ** 2
                squares[i] += own
                straddled[i : i + stride] += own.sum()
                squares[i + stride] += np.interp(later.log_moneyness, earlier.log_moneyness, own)
    return np.sqrt(np.concatenate(squares)), np.sqrt(straddled)


def _strides(longest: int) -> list[int]:
    return [2**power for power in range(longest.bit_length())]
