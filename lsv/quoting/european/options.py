"""Option prices, and the table in which a chain is sifted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.market.checks import require, require_positive
from lsv.quoting.european.parity import Pairs

FIELD = "market.surface.options"
UNITS = "give prices for one unit of the underlying, in the same units as the spot and the strikes"
MAX_RANGES = 150


@dataclass(frozen=True, eq=False)
class Chain:
    """Bids and asks in the spot's units, in any order; NaN where absent.

    If `american` is None, the prices decide. `expiry_names` gives warnings the caller's own name for an
    expiry, such as its date.
    """

    expiry: ArrayLike
    strike: ArrayLike
    call_bid: ArrayLike = np.nan
    call_ask: ArrayLike = np.nan
    put_bid: ArrayLike = np.nan
    put_ask: ArrayLike = np.nan
    american: bool | None = None
    expiry_names: Mapping[float, str] = field(default_factory=dict)

    def name(self, expiry: float) -> str:
        return self.expiry_names.get(expiry, f"{expiry:.6g}y")


@dataclass(frozen=True, eq=False)
class Options:
    """One entry a call or a put, sorted by expiry and strike, with the put first."""

    expiry: Floats
    strike: Floats
    is_call: np.ndarray
    bid: Floats
    ask: Floats

    @classmethod
    def of(cls, chain: Chain) -> "Options":
        """Of an option's repeats, the one with the tightest sound quote comes first."""
        given = (chain.expiry, chain.strike, chain.put_bid, chain.put_ask, chain.call_bid, chain.call_ask)
        expiry, strike, put_bid, put_ask, call_bid, call_ask = (
            column.astype(float).ravel() for column in np.broadcast_arrays(*given)
        )
        require(np.abs(expiry) <= 100, FIELD + "[{}].expiry", expiry, "is not a time within 100 years")
        require_positive(FIELD + "[{}].strike", strike)
        is_call = np.repeat([False, True], len(expiry))
        bid, ask = np.append(put_bid, call_bid), np.append(put_ask, call_ask)
        options = cls(np.tile(expiry, 2), np.tile(strike, 2), is_call, bid, ask)[~np.isnan(np.fmax(bid, ask))]
        width = np.where(options.two_sided, options.ask - options.bid, np.inf)
        return options[np.lexsort((width, options.is_call, options.strike, options.expiry))]

    def __len__(self) -> int:
        return len(self.expiry)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Options":
        return Options(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @cached_property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    @property
    def two_sided(self) -> np.ndarray:
        return (self.bid > 0) & (self.ask >= self.bid)

    @property
    def repeated(self) -> np.ndarray:
        """Whether an entry is the same option as the one before."""
        repeated = np.zeros(len(self), dtype=bool)
        repeated[1:] = self._same_strike_as_next & (self.is_call[1:] == self.is_call[:-1])
        return repeated

    def at(self, expiry: float) -> "Options":
        return self[slice(*(np.searchsorted(self.expiry, expiry, side) for side in ("left", "right")))]

    def thinned(self, most_strikes: int, most_expiries: int) -> "Options":
        """Every so many expiries, counted from the last, and every so many strikes of each."""
        strike = np.cumsum(np.append(True, ~self._same_strike_as_next))
        first, end = (np.searchsorted(self.expiry, self.expiry, side) for side in ("left", "right"))
        stride = (strike[end - 1] - strike[first]) // most_strikes + 1
        later = np.unique(-self.expiry, return_inverse=True)[1]
        return self[((strike - strike[first]) % stride == 0) & (later % (later[0] // most_expiries + 1) == 0)]

    @cached_property
    def paired_puts(self) -> np.ndarray:
        """Where a put is followed by the call of its strike, given no repeats."""
        return np.flatnonzero(self._same_strike_as_next)

    def pairs(self) -> Pairs:
        puts, mid, spread = self.paired_puts, self.mid, self.ask - self.bid
        times, smile = np.unique(self.expiry, return_inverse=True)
        half_spread = np.hypot(np.hypot(spread[puts], spread[puts + 1]) / 2, 1e-6 * self.strike[puts])
        return Pairs(times, smile[puts], self.strike[puts], mid[puts + 1] - mid[puts], half_spread)

    def describe(self, chosen: np.ndarray, chain: Chain) -> str:
        """The chosen options, as "1M: puts 50–80, 95; calls 130". A range stands for every strike in it."""
        order = np.lexsort((self.strike, self.is_call, self.expiry))
        options, chosen = self[order], chosen[order]
        same_series = (np.diff(options.expiry) == 0) & (options.is_call[1:] == options.is_call[:-1])
        joined = same_series & chosen[1:] & chosen[:-1]
        firsts = np.flatnonzero(chosen & ~np.append(False, joined))
        lasts = np.flatnonzero(chosen & ~np.append(joined, False))
        listing: dict[str, dict[str, list[str]]] = {}
        for first, last in zip(firsts[:MAX_RANGES], lasts, strict=False):
            ends = dict.fromkeys(f"{options.strike[end]:.8g}" for end in (first, last))
            series = listing.setdefault(chain.name(options.expiry[first]), {})
            series.setdefault("calls" if options.is_call[first] else "puts", []).append("–".join(ends))
        text = ". ".join(
            f"{name}: " + "; ".join(f"{kind} {', '.join(ranges)}" for kind, ranges in series.items())
            for name, series in listing.items()
        )
        if len(firsts) > MAX_RANGES:
            rest = firsts[MAX_RANGES]
            text += f"; and {chosen[rest:].sum()} more from {chain.name(options.expiry[rest])} on"
        return text

    @property
    def _same_strike_as_next(self) -> np.ndarray:
        return (np.diff(self.expiry) == 0) & (np.diff(self.strike) == 0)
