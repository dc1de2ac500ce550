"""What a payoff can look at, and the barriers that can be watched on it."""

from dataclasses import dataclass

from lsv.arrays import Floats


@dataclass(frozen=True)
class Extreme:
    """The best (`sign` 1) or the worst (−1) of some performances: each asset over its initial level."""

    sign: int
    assets: tuple[int, ...]
    initial_levels: tuple[float, ...]


Underlying = int | Extreme
"""A number counts the assets from 0, and then the index."""


@dataclass(frozen=True)
class Watch:
    """A continuous barrier, from `start` to `end`. `sign` is 1 for an upper one, and −1 for a lower.

    Greeks smooth it, by a ramp of this `half_width` in log level.
    """

    underlying: Underlying
    level: float
    sign: int
    start: float
    end: float
    half_width: float = 0.0


def assets_of(underlying: Underlying, count: int) -> tuple[int, ...]:
    if isinstance(underlying, Extreme):
        return underlying.assets
    return (underlying,) if underlying < count else tuple(range(count))


def level_of(underlying: Underlying, spots: Floats, weights: Floats) -> Floats:
    """The first axis of `spots` is the assets."""
    if isinstance(underlying, Extreme):
        performances = spots[list(underlying.assets)].T / underlying.initial_levels
        return underlying.sign * (underlying.sign * performances).max(axis=-1)
    return spots[underlying] if underlying < len(spots) else weights @ spots
