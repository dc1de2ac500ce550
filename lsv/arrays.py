"""The array type of the public interface, and a short way to print what holds arrays."""

from dataclasses import fields
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
# The second type is that of the JSON, in which NaN is null.
FloatRows = Annotated[Floats, list[list[float]]]
FloatOrNan = Annotated[float, float | None]
FloatsOrNan = Annotated[Floats, list[float | None]]

MOST_ENTRIES = 4


class BriefRepr:
    """Prints a dataclass, which needs `repr=False`, with each long array as its shape and range."""

    def __repr__(self: Any) -> str:
        members = (f"{field.name}={_brief(getattr(self, field.name))}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(members)})"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.size <= MOST_ENTRIES:
            return repr(value.tolist())
        low, high = (float(extreme.reduce(value, axis=None)) for extreme in (np.fmin, np.fmax))
        content = (
            f"{value.sum()} true"
            if value.dtype == bool
            else "all NaN"
            if np.isnan(low)
            else f"{low:.4g} to {high:.4g}"
        )
        return f"<{' × '.join(map(str, value.shape))} values, {content}>"
    if isinstance(value, tuple) and len(value) > MOST_ENTRIES:
        return f"<{len(value)} of {type(value[0]).__name__}>"
    return repr(value)
