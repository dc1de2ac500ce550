"""The calibrated model: assets, their currencies and rates, and the spots' correlation.

Underlyings are numbered alike everywhere: the assets from 0, and then a basket's index.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.protocol import BasketDiffusion, Diffusion, pad_rows
from gpu_kernels.tables import NODES
from lsv.arrays import BriefRepr, Floats, Singles
from lsv.market.market import Market
from lsv.models.base import VarianceModel
from lsv.models.diffusion import build_diffusion
from lsv.models.rates import ForeignRate, Rates, ShortRate
from lsv.simulation.basket_tables import join_assets
from lsv.simulation.correlation import find_loadings
from lsv.simulation.grid import for_straight_lines
from lsv.simulation.index import IndexCurves
from lsv.simulation.slices import Slices
from lsv.simulation.steps import path_steps


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedAsset(BriefRepr):
    """dX / X = (c − c_foreign) dt + λ(t, X) √V dW for the market's pure process X, in its own currency.

    Each c is a short rate less its forward rate. `leverage` is λ at each slice's nodes. Under Vasicek,
    `market.rate` is the curve that it implies. `correction` is the refinement's factor on each quote's fitted
    vol, if any: see `target_surface`.
    """

    market: Market
    variance: VarianceModel
    short_rate: ShortRate | None
    slices: Slices
    leverage: Singles
    correction: Floats | None = None
    foreign_rate: ForeignRate | None = None

    def __post_init__(self) -> None:
        self.slices.check_table(self.leverage)

    @property
    def rates(self) -> Rates:
        return Rates(self.short_rate, self.foreign_rate)


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedIndex(BriefRepr):
    """The local correlation a(t, x) at the nodes of the index's `slices`, and the index's `correction`."""

    slices: Slices
    local_correlation: Singles
    correction: Floats | None = None

    def __post_init__(self) -> None:
        self.slices.check_table(self.local_correlation)


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedModel(BriefRepr):
    """Any number of assets on the same times. Without an `index` smile, their spots have `correlation`.

    `fx` has the number of the asset that prices each one's currency, or None for the payment currency.
    """

    assets: tuple[CalibratedAsset, ...]
    weights: Floats
    correlation: Floats
    index: CalibratedIndex | None = None
    fx: tuple[int | None, ...] = ()

    def __post_init__(self) -> None:
        """The kernels trust these numbers, and a stored result may have been edited."""
        object.__setattr__(self, "fx", fx := self.fx or (None,) * len(self.assets))
        domestic = [None, *(number for number, own in enumerate(fx) if own is None)]
        if len(fx) != len(self.assets) or not all(own in domestic for own in fx):
            raise ValueError("an asset's fx is not an asset in the payment currency")

    @classmethod
    def of(cls, asset: CalibratedAsset) -> "CalibratedModel":
        return cls((asset,), np.ones(1), np.eye(1))

    @property
    def underlyings(self) -> list[CalibratedAsset | CalibratedIndex]:
        """Those that have a smile."""
        return [*self.assets, self.index] if self.index else [*self.assets]

    @property
    def domestic(self) -> CalibratedAsset:
        """An asset in the payment currency, whose rates discount all payments."""
        return self.assets[self.fx.index(None)]

    @property
    def rates(self) -> Rates:
        return self.domestic.rates

    @property
    def slices(self) -> Slices:
        return self.underlyings[-1].slices

    @property
    def correction(self) -> Floats | None:
        """The index's."""
        return self.index.correction if self.index else None

    @property
    def index_curves(self) -> IndexCurves:
        return IndexCurves.of(
            self.weights.tolist(), [asset.market for asset in self.assets], self.domestic.market
        )

    def fine_times(self) -> Floats:
        return self.slices.fine_times(any(part.correction is not None for part in self.underlyings))

    def tables(self, times: Floats, bridge_nodes: Floats) -> tuple[Diffusion | BasketDiffusion, np.ndarray]:
        """For paths on `times`: the diffusion, and one asset's leverage or a basket's local correlation."""
        own = [
            build_diffusion(
                a.variance, self.rates, times, path_steps(a.slices, a.market, times, bridge_nodes)
            )[0]
            for a in self.assets
        ]
        if len(own) == 1:  # The kernels of one asset are much the faster.
            return self.on_steps_of(own[0])
        steps = path_steps(self.slices, self.index_curves, times, bridge_nodes)
        return self.on_steps_of(self.joined(own, steps, times))

    def on_steps_of(
        self, diffusion: Diffusion | BasketDiffusion
    ) -> tuple[Diffusion | BasketDiffusion, np.ndarray]:
        """Its `tables`, from those of a model that differs only in its leverages and local correlation."""
        leverages = for_straight_lines(np.stack([asset.leverage for asset in self.assets], axis=1))
        if isinstance(diffusion, Diffusion):
            return diffusion, leverages[:, 0]
        flat = np.zeros((len(self.slices.middles), NODES), np.float32)
        table = self.index.local_correlation if self.index else flat
        return replace(diffusion, leverage=pad_rows(leverages)), table

    def joined(
        self, diffusions: list[Diffusion], index_steps: np.ndarray, times: Floats, is_local: bool = False
    ) -> BasketDiffusion:
        """From each asset's diffusion on `times`. `is_local` while the `index` is still to be found."""
        rate = self.rates.short_rate
        return join_assets(
            [asset.variance for asset in self.assets],
            diffusions,
            index_steps,
            [asset.leverage for asset in self.assets],
            self.correlation,
            find_loadings(self.correlation, rate.rho_spot if rate else 0.0, is_local or bool(self.index)),
            self.fx,
            self.index_curves.shares(times),
            times,
        )
