"""The base of every parameter set, so that a parameter's name, range and unit are declared once."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Correlation = Annotated[float, Field(ge=-1, le=1)]


class Parameters(BaseModel):
    """Immutable and validated; unknown names, NaN and infinities are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
