"""The report of a fit of the model's parameters, and the warnings that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from lsv.arrays import BriefRepr, FloatOrNan, FloatsOrNan
from lsv.diagnostics import Notice, rounded

MISSED = 5.0  # standard errors by which a target's price is off


@dataclass(frozen=True)
class TargetFit:
    """One of `fit.targets`, priced on the final calibration."""

    id: str | int | None
    expiry: float
    price: float
    """As given."""
    model_price: float
    miss: float
    """`model_price` minus `price`."""
    std_error: float
    mixing: float
    """The piece that ends at its expiry."""
    lowest_price: float
    """The lowest price that this piece can give, with the earlier pieces as they are."""
    highest_price: float

    @property
    def is_missed(self) -> bool:
        return abs(self.miss) > MISSED * self.std_error + 1e-6 * abs(self.price)


@dataclass(frozen=True, eq=False, repr=False)
class ModelFit(BriefRepr):
    """How well the pure model, with a leverage and a mixing of 1, meets the quotes."""

    fitted: tuple[str, ...]
    """The parameters that were found."""
    weights: str
    rms_bp: FloatOrNan
    """Pure model minus market, over the quotes that have a vol."""
    max_abs_bp: FloatOrNan
    vols: FloatsOrNan
    """The pure model's vol for each row of `repricing.quotes`."""
    std_errors: dict[str, float]
    """A guide to how well each fitted number is determined."""
    at_bound: tuple[str, ...] = ()
    poorly_determined: tuple[str, ...] = ()
    limits: tuple[Annotated[str, Literal["vol_of_vol", "correlation"]], ...] = ()
    """The limits that held the fit back."""
    settled: bool = True
    """Whether the search converged."""
    targets: tuple[TargetFit, ...] = ()

    def notices(self) -> Iterator[Notice]:
        yield from self._about_targets()
        if not self.settled:
            message = "The search for the model's parameters did not settle, so they may jump under a bump."
            yield Notice("model_fit_unsettled", f"{message} Give some of them, such as kappa.")
        if "vol_of_vol" in self.limits:
            yield Notice(
                "model_fit_limited",
                "The quotes ask for more vol of vol than a leverage can safely be found for, so the fit "
                "stopped at that limit and the leverage supplies the rest. To go further, give xi or nu.",
            )
        if "correlation" in self.limits:
            message = "The fitted correlations were held back so that they can hold with the short rate's."
            yield Notice("model_fit_limited", message)
        if self.at_bound:
            message = f"The fit left {_listed(self.at_bound)} at a bound. To go beyond it, give the value."
            yield Notice("model_fit_at_bound", message)
        if self.poorly_determined:
            yield Notice(
                "model_fit_poorly_determined",
                f"The market says little about {_listed(self.poorly_determined)}, so a weak prior counts. "
                "Vanillas are met all the same, but exotics may depend on it; see model_fit.std_errors.",
            )

    def _about_targets(self) -> Iterator[Notice]:
        for number, target in enumerate(self.targets):
            if not target.is_missed:
                continue
            name = f"fit.targets[{number}]" + ("" if target.id is None else f" (trade {target.id!r})")
            low, high = (rounded(price, 5) for price in (target.lowest_price, target.highest_price))
            found = f"The model gives {rounded(target.model_price, 5)}, at a mixing of {target.mixing:.3f}."
            if not target.lowest_price <= target.price <= target.highest_price:
                yield Notice(
                    "target_out_of_reach",
                    f"No mixing gives {name} its price of {target.price:g}: with the earlier pieces as they "
                    f"are, prices from {low} to {high} can be reached. {found}",
                )
            else:
                is_shared = sum(each.expiry == target.expiry for each in self.targets) > 1
                cause = " Targets of one expiry share a piece, which meets them by least squares." * is_shared
                yield Notice("target_missed", f"{name} misses its price of {target.price:g}. {found}{cause}")


def _listed(names: tuple[str, ...]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
