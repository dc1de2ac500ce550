"""How far each quote stands from the smile of its neighbours. It is smooth in the vols and strikes."""

from dataclasses import dataclass

import numpy as np

from lsv.arrays import Floats

NEIGHBOURS = 8
FEWEST_NEIGHBOURS = 6
SMOOTHNESS = 0.003
"""No smile is trusted to be locally quadratic to better than this share of its vol."""
BEND = 0.1
"""A typical cubic term of log vol, in standard deviations of the strike."""
DOUBTFUL, STALE = 4.0, 7.0
"""Scores between which a quote loses its weight."""
AT_THE_MONEY = 1.5
"""At the money, the scores must be this many times as high."""


@dataclass(frozen=True, eq=False)
class Standing:
    """`gap` is log(vol / the neighbours' vol). It is 0 in a smile with too few quotes to judge.

    `raw_score` is its size in standard errors. `score` also allows for how far a smile may bend away from a
    parabola between the strikes, so it stays low where they are far apart. It is 0 with under 8 neighbours.
    """

    gap: Floats
    score: Floats
    raw_score: Floats


def standing(expiry: Floats, log_strike: Floats, vol: Floats, half_spread: Floats) -> Standing:
    """The quotes are sorted by expiry and strike. `half_spread` is a share of the vol, 0 if there is none."""
    first, end = np.searchsorted(expiry, expiry, "left"), np.searchsorted(expiry, expiry, "right")
    counts = np.minimum(end - first - 1, NEIGHBOURS)
    gap, score, raw_score = np.zeros((3, len(vol)))
    for count in np.unique(counts[counts >= FEWEST_NEIGHBOURS]):
        tested = np.flatnonzero(counts == count)
        window = (
            np.clip(tested - count // 2, first[tested], end[tested] - count - 1) + np.arange(count)[:, None]
        )
        window += window >= tested
        gap[tested], variance, cubic = _gap_from_parabola(
            (log_strike[window] - log_strike[tested]) / (vol[window].mean(axis=0) * np.sqrt(expiry[tested])),
            np.log(vol[window] / vol[tested]),
            1 / (half_spread[window] ** 2 / 4 + SMOOTHNESS**2),
        )
        variance += half_spread[tested] ** 2 / 4
        raw_score[tested] = np.abs(gap[tested]) / np.sqrt(variance)
        score[tested] = (count == NEIGHBOURS) * np.abs(gap[tested]) / np.sqrt(variance + (BEND * cubic) ** 2)
    return Standing(gap, score, raw_score)


def _gap_from_parabola(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Minus the value at 0 of a weighted parabola through each column, its variance, and its gain on |x|³.

    A neighbour may be an outlier too. So each is left out in turn, by the deletion formulas of linear
    regression, and the fits are averaged with weights that favour the one with the least scatter.
    """
    cubes, x = np.abs(x) ** 3, x / (np.abs(x).max(axis=0) + 1e-12)
    design = np.stack([np.ones_like(x), x, x * x], axis=-1)
    # The ridge only matters where repeated strikes leave the parabola open.
    inverse = np.linalg.inv(np.einsum("nq,nqi,nqj->qij", weight, design, design) + 1e-6 * np.eye(3))
    spread = np.einsum("qij,nqj->nqi", inverse, design)
    coefficients = np.einsum("nqi,nq->qi", spread, weight * y)
    residual = y - np.einsum("nqi,qi->nq", design, coefficients)
    boost = weight / (1 + 1e-9 - weight * np.einsum("nqi,nqi->nq", spread, design))
    squares = np.sum(weight * residual**2, axis=0) - boost * residual**2
    scatter = np.hypot(1.0, squares / (len(x) - 4))
    centre = coefficients[:, 0] - spread[..., 0] * boost * residual
    variance = scatter * (inverse[:, 0, 0] + boost * spread[..., 0] ** 2 + SMOOTHNESS**2)
    shares = (scatter.min(axis=0) / scatter) ** 3
    # When the last two quotes both leave the parabola, it is more likely the smile that turns.
    shares[0, x[0] > 0] = shares[-1, x[-1] < 0] = 0.0
    shares /= shares.sum(axis=0)
    return (
        -np.sum(shares * centre, axis=0),
        np.sum(shares * variance, axis=0),
        np.sum(spread[..., 0] * weight * cubes, axis=0),
    )
