"""Input checks that name the first offending entry."""

from types import UnionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.diagnostics import InputError

HIGHEST_VOL = 10.0
"""A vol above this, 1,000%, is taken for a typing error."""

_HIGHEST_MEDIAN_VOL = 4.0
_STRAY_MULTIPLE = 30.0
_EVENT_TOTAL_VOL = 0.5


def require(sound: ArrayLike, field: str, values: ArrayLike, problem: str) -> None:
    """Refuses the first of `values` that is not `sound`. Each {} in `field` takes one of its indices."""
    if not np.all(sound):
        index = tuple(np.argwhere(np.logical_not(sound))[0])
        raise InputError(field.format(*index), f"{np.asarray(values)[index]:g} {problem}")


def require_type(field: str, value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        given = (
            f"the class {value.__name__}" if isinstance(value, type) else f"of type {type(value).__name__}"
        )
        raise InputError(field, f"is {given}; give {wanted}")


def as_numbers(field: str, values: Any) -> Floats:
    """None and pandas' missing values become NaN."""
    try:
        if hasattr(values, "isna"):
            values = np.where(values.isna(), np.nan, np.asarray(values, dtype=object))
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("they are dates or durations")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(field, f"cannot be read as numbers: {str(error)[:100]}") from None


def require_positive(field: str, values: ArrayLike) -> None:
    require(np.isfinite(values) & np.greater(values, 0), field, values, "is not a positive number")


def require_rising(field: str, values: Floats) -> None:
    rises = np.diff(values, prepend=-np.inf) > 0
    require(rises, field, values, "does not exceed the entry before it; sort the entries and drop repeats")


def require_decimal_vols(field: str, vols: Floats, times: ArrayLike) -> None:
    refuse_percent(look_like_percent(vols, times), field, vols)


def look_like_percent(vols: Floats, times: ArrayLike) -> np.ndarray:
    """Under a median above 400%, most vols. Otherwise those above 1,000% or 30 times the median.

    A vol too brief to move the spot by half passes, for events and expiring wings do reach such levels.
    """
    median = np.sort(vols, axis=None)[(vols.size - 1) // 2]
    limit = np.clip(_STRAY_MULTIPLE * median, 1.0, HIGHEST_VOL) if median <= _HIGHEST_MEDIAN_VOL else 1.0
    lasting = vols * np.sqrt(np.maximum(times, 0.0)) > _EVENT_TOTAL_VOL
    return np.asarray((vols > limit) & (lasting | (median > HIGHEST_VOL)))


def refuse_percent(suspect: np.ndarray, field: str, vols: Floats) -> None:
    if suspect.any():
        vol = vols[suspect][0]
        problem = f"would be {100 * vol:g}%; vols are decimals, not percent: for {vol:g}% write {vol / 100:g}"
        require(~suspect, field, vols, problem)
