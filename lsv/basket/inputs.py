"""A basket, and the market of its index."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.models import Model


@dataclass(frozen=True, eq=False)
class Asset:
    """`weight` is the number of shares in the index."""

    name: str
    weight: float
    market: Market
    model: Model


@dataclass(frozen=True, eq=False)
class IndexMarket(Market):
    """Σ weight × spot. Its forward and its floor are the sums of its assets'."""

    assets: tuple[Asset, ...] = ()

    @classmethod
    def of(cls, assets: Sequence[Asset], surface: Quotes | LocalVolGrid) -> "IndexMarket":
        spot = sum(asset.weight * asset.market.spot for asset in assets)
        return cls(spot, surface, assets[0].market.rate, assets=tuple(assets))

    def forward(self, t: ArrayLike) -> Floats:
        return np.sum([asset.weight * asset.market.forward(t) for asset in self.assets], axis=0)

    def floor(self, t: ArrayLike) -> Floats:
        return np.sum([asset.weight * asset.market.floor(t) for asset in self.assets], axis=0)

    def exposure(self, t: ArrayLike) -> Floats:
        return np.sum([asset.weight * asset.market.exposure(t) for asset in self.assets], axis=0)

    def shares(self, t: Floats) -> Floats:
        """The index's X is Σ share × the asset's X. A row a time."""
        exposures = np.column_stack([asset.weight * asset.market.exposure(t) for asset in self.assets])
        return exposures / exposures.sum(axis=1, keepdims=True)


def check_members(names: Sequence[str], weights: Sequence[float]) -> None:
    if len(names) < 2:
        raise InputError("assets", f"{len(names)} given; a basket needs at least two")
    for number, (name, weight) in enumerate(zip(names, weights, strict=True)):
        if not 0 < weight < np.inf:
            raise InputError(
                f"assets[{number}].weight", f"{weight:g} is not positive; an index holds only long positions"
            )
        if name in names[:number]:
            raise InputError(
                f"assets[{number}].name", f"{name!r} is used twice; give each asset its own name"
            )


def check_one_currency(assets: Sequence[Asset], horizon: float) -> None:
    times = np.linspace(0.0, horizon, 33)
    for number, asset in enumerate(assets):
        if not np.allclose(asset.market.discount(times), assets[0].market.discount(times), rtol=1e-9):
            raise InputError(
                f"assets[{number}].market.rate",
                "differs from the first asset's; a basket has one discount curve, so give one `rate` for all",
            )


@contextmanager
def within_asset(number: int) -> Iterator[None]:
    """Gives an error in one asset its place in the basket."""
    try:
        yield
    except InputError as error:
        if error.field.startswith(("market", "model")):
            raise InputError(f"assets[{number}].{error.field}", error.message) from None
        raise InputError(error.field, f"for assets[{number}], {error.message}") from None


@contextmanager
def within_index() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.field.replace("market.surface", "index_surface"), error.message) from None
