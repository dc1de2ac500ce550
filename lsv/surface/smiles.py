"""Quotes on the pure process, by expiry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from lsv.arrays import Floats


@dataclass(frozen=True, eq=False)
class PureSmile:
    """One expiry's quotes by rising strike. `rows` are their places in the request.

    `half_spread` is half of ask minus bid, as a share of the vol. `trust` falls from 1 to 0 as a quote
    becomes an outlier or too remote to price; the smile's level and range are those of its trusted quotes.
    """

    expiry: float
    rows: NDArray[np.intp]
    log_moneyness: Floats
    vol: Floats
    half_spread: Floats
    trust: Floats

    @cached_property
    def total_vol(self) -> Floats:
        return self.vol * np.sqrt(self.expiry)

    @cached_property
    def slack(self) -> Floats:
        """How far each vol may move within its spread."""
        return self.vol * self.half_spread

    @cached_property
    def atm_vol(self) -> float:
        """A mean of the quotes nearest the forward."""
        distance = self.log_moneyness / self.total_vol
        return float(np.exp(np.average(np.log(self.vol), weights=self.trust / (0.3 + distance**2) ** 3)))

    @property
    def atm_total_vol(self) -> float:
        return self.atm_vol * self.expiry**0.5

    @cached_property
    def quoted_range(self) -> tuple[float, float]:
        """The expected lowest and highest log-moneyness, were each quote present with probability `trust`."""
        ends = []
        for inwards in (slice(None), slice(None, None, -1)):
            trust = self.trust[inwards]
            is_first = trust * np.cumprod(np.append(1.0, 1 - trust[:-1]))
            ends.append(float(np.average(self.log_moneyness[inwards], weights=is_first)))
        return ends[0], ends[1]


def split_by_expiry(
    rows: NDArray[np.intp], expiry: Floats, log_moneyness: Floats, vol: Floats, half_spread: Floats
) -> list[PureSmile]:
    """The smiles of the chosen `rows`, in an order that does not depend on the request's.

    A quote without a spread, among others that have one, is given the widest.
    """
    rows = rows[np.lexsort((vol[rows], log_moneyness[rows], expiry[rows]))]
    smiles = []
    for group in np.split(rows, np.flatnonzero(np.diff(expiry[rows])) + 1):
        spreads = np.nan_to_num(half_spread[group], nan=np.nanmax(half_spread[group], initial=0.0))
        columns = log_moneyness[group], vol[group], spreads, np.ones(len(group))
        smiles.append(PureSmile(float(expiry[group[0]]), group, *columns))
    return smiles


def joined(smiles: Sequence[PureSmile], *columns: str) -> list[np.ndarray]:
    """Each named column, smile after smile."""
    return [np.concatenate([getattr(smile, column) for smile in smiles]) for column in columns]


def smile_numbers(smiles: Sequence[PureSmile]) -> NDArray[np.intp]:
    """Which smile each entry of `joined` belongs to."""
    return np.repeat(np.arange(len(smiles)), [len(smile.vol) for smile in smiles])


def by_smile(smiles: Sequence[PureSmile], values: Floats) -> list[Floats]:
    """The inverse of `joined`."""
    edges = accumulate((len(smile.rows) for smile in smiles), initial=0)
    return [values[start:end] for start, end in pairwise(edges)]
