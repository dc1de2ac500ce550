"""What is held fixed while an American chain's curves are solved: slopes, doubts and weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lsv.arrays import Floats
from lsv.market.black import otm_price, vega
from lsv.market.market import Dividend, MarketCurves
from lsv.quoting.american.exercise import Premiums, RoughSmiles
from lsv.quoting.american.implied_vols import AmericanVols
from lsv.quoting.european.carry import curve_through
from lsv.quoting.european.implied_vols import ImpliedVols
from lsv.quoting.european.options import Options
from lsv.quoting.european.parity import Exercise, Pairs, nearness
from lsv.smooth import positive_part, ramp

SHIFT, SHARE_SHIFT = 1e-3, 0.02  # for slopes: wide enough to span the lattice's tiny kinks
DOUBT = 0.1  # the share of a small premium that depends on the model
FORWARD_DOUBT = 5e-4  # the least: a spot is seldom taken at the same instant as the options
GIVING_WAY = (0.6, 3.0)  # an option's doubt over its partner's, in vol
SHARE_ERROR = 0.6  # before the prices are seen
ONE_MODEL = (0.1, 0.9)  # beyond these, the spot vol share is wholly one model of dividends or the other
UNDECIDED = (0.2, 0.5)  # errors of that share, from one that tells the models apart to one that does not
GAINS = (0.1, 0.4)  # over which a pair gains its weight
FAR = (1.0, 2.5)  # standard deviations from the money, over which it loses its weight in the forward


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """How each pair's miss of parity answers to the curves, once premiums and vols have followed them.

    A European miss falls by δforward × discount + δdiscount × (forward − strike). An American one falls by
    `gain` times that, with `arm` for forward − strike. The gain is 0 where an option would be exercised now.

    The vol may act on the spot net of its cash dividends, or on the whole spot. `spot_vol_share` is the
    share of the latter, as far as parity tells, and `spot_vol_doubts` are what its error does to the
    premiums. `timing_doubts` come from the want of ex-dates.
    """

    reading: AmericanVols
    gain: Floats
    arm: Floats
    half_spread: Floats
    exercise: Exercise
    spot_vol_share: float
    spot_vol_doubts: Floats
    timing_doubts: Floats
    forward_doubts: Floats

    @classmethod
    def of(
        cls, given: MarketCurves, reading: ImpliedVols, options: Options, last: Self | None = None
    ) -> Self:
        """Of `options`, on the reading's curves, of which `given` holds those that are not implied."""
        puts, pairs = options.paired_puts, options.pairs()
        known = last.reading.table.smiles.times if last else np.zeros(0)
        if len(known) < len(pairs.times):
            reading = _afresh(ImpliedVols(reading.market, options), options)
        plain = _afresh(reading, options)
        smile, spot_vol_share = plain.smile, last.spot_vol_share if last else 0.0
        forward_doubts = np.interp(pairs.times, known, last.forward_doubts) if last else 0 * pairs.times
        to_spot_vol = _to_spot_vol(plain) if last else np.zeros(len(options))
        reading = replace(plain, adjustments=spot_vol_share * to_spot_vol)

        vols = plain.rough_total_vols
        stakes = np.abs(replace(plain, adjustments=to_spot_vol).premiums_at(vols) - plain.premiums_at(vols))
        undated = not given.dividends and given.dividend_yield is None
        timing_doubts = _timing_doubts(plain) if undated else np.zeros(len(options))
        model_doubts = _model_doubts(reading)
        doubts = np.sqrt(model_doubts**2 + timing_doubts**2 + (stakes / 4) ** 2)
        reading = replace(reading, gives_way=_gives_way(reading, timing_doubts, forward_doubts[smile]))

        gain, by_discount = _slopes(reading, given)
        informative = ramp(gain, *GAINS) + 1e-6
        gain = 0.3 + (gain - 0.3) * informative
        arm = reading.forward[puts] - pairs.strike if by_discount is None else by_discount / gain

        def of_pair(doubts: Floats) -> Floats:
            return np.hypot(doubts[puts], doubts[puts + 1]) / gain

        error = SHARE_ERROR
        if last and to_spot_vol.any() and len(puts):
            moved = replace(reading, adjustments=reading.adjustments + SHARE_SHIFT * to_spot_vol)
            slope = (reading.parity_misses - moved.parity_misses) / SHARE_SHIFT / gain
            noise = np.hypot(pairs.half_spread / gain / 2, of_pair(np.hypot(model_doubts, stakes / 2) / 10))
            tilt = arm * pairs.times[pairs.smile] * (0.002 if by_discount is None else 0.05)
            misses = reading.parity_misses / gain + slope * spot_vol_share
            spot_vol_share, error = _spot_vol_share(pairs, misses, slope, tilt, noise, informative)
            reading = replace(reading, adjustments=spot_vol_share * to_spot_vol)

        doubt = of_pair(doubts)
        half_spread = np.hypot(pairs.half_spread / gain, doubt)
        distance = np.abs(reading.k / reading.table.smiles.scales[smile])[puts]
        near = informative * (1 - (1 - nearness(pairs)) * ramp(distance, *FAR))
        if given.forwards is None and given.dividend_yield is None:
            forward_doubts = pairs.mean(doubt, near / half_spread**2) / 2
        exercise = Exercise(informative, near, doubt)
        return cls(
            reading,
            gain,
            arm,
            half_spread,
            exercise,
            spot_vol_share,
            error * stakes,
            timing_doubts,
            forward_doubts,
        )

    def pairs(self, reading: AmericanVols) -> Pairs:
        """European pairs whose parity gives the Newton step from the reading's curves."""
        puts = reading.options.paired_puts
        strike = reading.forward[puts] - self.arm
        difference = reading.discount[puts] * self.arm + reading.parity_misses / self.gain
        times, smile = reading.table.smiles.times, reading.smile[puts]
        return Pairs(times, smile, strike, difference, self.half_spread, self.exercise)


@dataclass(frozen=True, eq=False)
class _Shifted(AmericanVols):
    """With each expiry's log discount factor and log forward shifted."""

    shifts: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, reading: AmericanVols, discount: float, forward: float) -> Self:
        table = reading.table.on(reading.market, discount, forward)
        rest = reading.adjustments, reading.gives_way, reading.found_total_vols
        return cls(reading.market, reading.options, table, *rest, (discount, forward))

    @cached_property
    def discount(self) -> Floats:
        return self.market.discount(self.options.expiry) * np.exp(self.shifts[0])

    @cached_property
    def forward(self) -> Floats:
        return self.market.forward(self.options.expiry) * np.exp(self.shifts[1])


def _slopes(reading: AmericanVols, given: MarketCurves) -> tuple[Floats, Floats | None]:
    """How fast each miss falls with the discounted forward, and with the discount factor if that is free."""
    puts, tied = reading.options.paired_puts, given.rate is None and given.dividend_yield is not None
    moved = _Shifted.of(reading, -SHIFT * tied, SHIFT)  # With a given yield, the rate moves with the forward.
    rise = reading.discount * (moved.forward - reading.forward)
    by_forward = (reading.parity_misses - moved.parity_misses) / rise[puts]
    if tied or given.rate is not None:
        return by_forward, None
    moved = _Shifted.of(reading, -SHIFT, 0.0)
    return by_forward, (reading.parity_misses - moved.parity_misses) / (moved.discount - reading.discount)[
        puts
    ]


def _spot_vol_share(
    pairs: Pairs, misses: Floats, slope: Floats, tilt: Floats, noise: Floats, base_weight: Floats
) -> tuple[float, float]:
    """And its error, by a robust regression of the misses on their `slope` in it, which leans to 0.

    Each expiry's forward is free, and its rate may move the misses by about `tilt`.
    """

    def unexplained(values: Floats, weight: Floats) -> Floats:
        x, y = pairs.centred(tilt, weight), pairs.centred(values, weight)
        return y - x * (pairs.total(weight * x * y) / (pairs.total(weight * x * x) + 1))[pairs.smile]

    weight = base_weight / noise**2
    for _ in range(5):
        x, y = unexplained(slope, weight), unexplained(misses, weight)
        precision = weight @ (slope * x) + SHARE_ERROR**-2
        found = weight @ (slope * y) / precision
        weight = base_weight / (noise**2 + (y - found * x) ** 2 / 4)
    error = precision**-0.5
    return float(ramp(found, *ONE_MODEL)), float(error * ramp(error, *UNDECIDED))


def _to_spot_vol(reading: AmericanVols) -> Floats:
    """What each log(American / European) gains if the vol acts on the cash dividends too."""
    market, smiles = reading.market, reading.table.smiles
    if not any(dividend.cash and dividend.time <= smiles.times[-1] for dividend in market.dividends):
        return np.zeros(len(reading.k))
    return _change(reading, Premiums.of(market, smiles, slopes=False, spot_vol=True))


def _timing_doubts(reading: AmericanVols) -> Floats:
    """Half of what the premiums would change by, were the yield paid in lumps on the expiries."""
    market, times, vols = reading.market, reading.table.smiles.times, reading.rough_total_vols
    log_carries = np.log(market.carry(times))
    paid = positive_part(np.diff(log_carries - np.log(market.discount(times)), prepend=0.0), 1e-3)
    lumps = tuple(Dividend(t, 0.0, -np.expm1(-each)) for t, each in zip(times, paid, strict=True) if each)
    lumpy = replace(market, forwards=curve_through(times, log_carries), dividends=lumps)
    change = _change(reading, Premiums.of(lumpy, reading.table.smiles, slopes=False))
    return np.abs(replace(reading, adjustments=change).premiums_at(vols) - reading.premiums_at(vols)) / 2


def _change(reading: AmericanVols, other: Premiums) -> Floats:
    """From the reading's log ratios to those of a table without slopes."""
    where = (
        reading.smile,
        reading.options.is_call,
        reading.k,
        reading.rough_total_vols,
        reading.anchor_weights,
    )
    return other.log_ratio(*where) - replace(reading.table, slopes=0 * reading.table.slopes).log_ratio(*where)


def _gives_way(reading: AmericanVols, timing_doubts: Floats, forward_doubts: Floats) -> Floats:
    """1 where an option's premium leaves its vol far less sure than its partner's is, all told."""
    options, vols, worth = reading.options, reading.rough_total_vols, reading.discount * reading.forward
    higher, lower = (
        worth * otm_price(reading.k, x * vols) + reading.premiums_at(x * vols) for x in (1.1, 0.9)
    )
    vegas = np.hypot(higher - lower, 1e-12 * worth)
    doubts = np.hypot(DOUBT * reading.premiums_at(vols), timing_doubts)
    spreads = np.hypot((options.ask - options.bid) / 2, np.hypot(forward_doubts, FORWARD_DOUBT * worth))
    ratio = doubts / vegas / (np.hypot(doubts, spreads) / vegas)[reading.partners]
    return ramp(np.log(ratio + 1e-9), *np.log(GIVING_WAY))


def _model_doubts(reading: AmericanVols) -> Floats:
    """The larger a premium's part of the price, the more it depends on how vol varies with time and spot."""
    vols = reading.rough_total_vols
    premiums = reading.premiums_at(vols)
    european = reading.discount * reading.forward * (reading.intrinsic + otm_price(reading.k, vols))
    part = np.abs(premiums) / (np.abs(premiums) + european + 1e-300)
    return np.hypot(DOUBT, part) * part * reading.options.mid


def _afresh(reading: ImpliedVols, options: Options) -> AmericanVols:
    """`options`, with premiums solved along the reading's vols. Those deep in the money count least."""
    expiry, solved = reading.options.expiry, reading.mid_total_vols > 0
    total_vols = np.where(solved, reading.mid_total_vols, 0.3 * np.sqrt(expiry))
    base_weight = solved * reading.weights * (1e-3 + vega(reading.k * (reading.intrinsic > 0), total_vols))
    smiles = RoughSmiles.through(*np.unique(expiry, return_inverse=True), reading.k, total_vols, base_weight)
    zeros = np.zeros(len(options))
    return AmericanVols(reading.market, options, Premiums.of(reading.market, smiles), zeros, zeros)
