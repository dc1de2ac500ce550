"""What a fit is asked to do, and the forms that its model may take."""

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from pydantic import Field

from lsv.diagnostics import InputError
from lsv.market.market import MarketCurves
from lsv.models import Mixing
from lsv.models.base import VarianceModel
from lsv.models.custom import VarianceProcess, as_variance_model
from lsv.models.partial import PARTIAL, PartialModel
from lsv.models.pieces import MOST_PIECES
from lsv.products.trades import Trade
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import NoCoercion, Number, Schema


class Target(Schema):
    """A trade whose price the mixing is to meet."""

    trade: Annotated[Trade, Field(description="A trade that depends on the vol of vol, such as a no-touch.")]
    price: Number
    """Today's price of the trade's whole notional."""


class Fit(Schema):
    """Fits the parameters that `model` leaves out to the surface, with a leverage and a mixing of 1."""

    weights: Literal["core", "equal"] = "core"
    """`core` favours quotes near the money and has a weak prior. `equal` is plain least squares in vol."""
    targets: list[Target] = Field([], max_length=MOST_PIECES)
    """Trades and their prices. The mixing is solved to meet them, with a piece for each expiry."""


if TYPE_CHECKING:
    PartialModelField = PartialModel
else:
    PartialModelField = Annotated[reduce(or_, PARTIAL.values()), Field(discriminator="type"), NoCoercion]

FitLike = Fit | Mapping[str, Any]
ModelLike = VarianceModel | VarianceProcess | PartialModel | type[VarianceModel] | Mapping[str, Any] | str


class _Arguments(Schema):
    model: PartialModelField | None = None
    fit: Fit | None = None


def read_fit(fit: FitLike | None) -> Fit | None:
    return validate_arguments(_Arguments, {"fit": fit}).fit


def read_model(model: ModelLike, fit: Fit | None, market: MarketCurves) -> VarianceModel | PartialModel:
    """From a model, its class, its `type` or its JSON. It is partial only if there is a `fit`."""
    if isinstance(model, type) and model in PARTIAL:
        model = PARTIAL[model]()
    elif isinstance(model, Mapping | str):
        document = {"type": model} if isinstance(model, str) else dict(model)
        model = cast(PartialModel, validate_arguments(_Arguments, {"model": document}).model)
    found = model.completed() if isinstance(model, PartialModel) else as_variance_model(cast(Any, model))
    if isinstance(found, PartialModel):
        if fit is None:
            raise found.faults()[0]
    elif fit is not None and not found.runs_on_kernels:
        raise InputError("fit", "cannot fit a process of your own; leave it out")
    check_mixing(found, fit)
    mixing = getattr(found, "mixing", None)
    if isinstance(mixing, Mixing):
        mixing = mixing.in_years(market.day_counter, "model.mixing")
        return cast(Any, found).model_copy(update={"mixing": mixing})
    return found


def check_mixing(model: VarianceModel | PartialModel, fit: Fit | None) -> None:
    mixing = getattr(model, "mixing", None)
    if fit and fit.targets and mixing is None:
        raise InputError("fit.targets", "local_vol has no vol of vol to mix; choose another model")
    if fit and fit.targets and mixing != 1:
        raise InputError("model.mixing", "is given, but fit.targets are there to solve it; leave out either")
