"""Models of which a fit is to find some parameters."""

from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import ConfigDict, Field, create_model

from lsv.diagnostics import InputError
from lsv.models import Model
from lsv.models.base import VarianceModel
from lsv.parameters import Parameters

M = TypeVar("M", bound=VarianceModel)


class PartialModel(Parameters):
    """The fields of the model `kind`, any of which may be left out."""

    # Its subclasses have no source, and pydantic's search for one would slow every import of lsv.
    model_config = ConfigDict(use_attribute_docstrings=False)

    kind: ClassVar[type[Model]]
    runs_on_kernels: ClassVar[bool] = True

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}

    @property
    def missing(self) -> list[str]:
        fields = self.kind.model_fields
        return [name for name, value in self if value is None and fields[name].is_required()]

    def completed(self) -> "Model | PartialModel":
        """The model itself, if nothing is missing."""
        return self if self.missing else self.kind(**self.given)

    def faults(self) -> list[InputError]:
        """Without a fit."""
        remedy = "is required; give it, or add `fit` to have it fitted to the surface."
        fields = self.kind.model_fields
        return [InputError(f"model.{name}", f"{remedy} {fields[name].description}") for name in self.missing]


def stand_in(model: M | PartialModel) -> M | Model:
    """With typical values for what is left out, for checks and estimates of cost."""
    if not isinstance(model, PartialModel):
        return model
    typical: dict[str, Any] = {name: each.typical for name, each in model.kind.fit_ranges(0.2, 0.2).items()}
    return model.kind(**typical | model.given)


def _partial(kind: type[Model]) -> type[PartialModel]:
    fields: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
        default = None if field.is_required() else field.default
        fields[name] = (
            annotation | None if field.is_required() else annotation,
            Field(default, description=field.description),
        )
    name = f"Partial{kind.__name__}"
    partial = create_model(name, __base__=PartialModel, __doc__=kind.__doc__, __module__=__name__, **fields)
    partial.kind, globals()[name] = kind, partial  # pickle finds a class by its name
    return partial


PARTIAL = {kind: _partial(kind) for kind in get_args(Model)}
