"""All that a file leaves open, so that the user is not asked for one option at a time."""

from typing import Any

from lsv.diagnostics import InputError
from lsv.files.options import FileOptions
from lsv.files.reader import read_document

# Answers that let the reading go on to its next question. What is read with them is thrown away.
_STAND_INS: dict[str, Any] = {
    "spot": 100.0,
    "as_of": "1970-01-01",
    "rate": 0.0,
    "dividend_yield": 0.0,
    "expiry": "1Y",
    "side": "call",
    "price_unit": "currency",
    "pip": 0.0001,
    "vol_unit": "percent",
    "rate_unit": "percent",
    "time_unit": "days",
    "date_order": "day_first",
    "decimal_mark": "point",
    "delta": "forward",
    "premium_adjusted": False,
    "atm": "forward",
    "strangle": "smile",
}
# The answer to the key may settle these, so they are not asked along with it.
_MAY_SETTLE = {
    "spot": {"strike_axis", "expiries_in", "price_unit", "pip", "decimal_mark"},
    "as_of": {"time_unit", "expiry"},
    "expiry": {"time_unit"},
    "time_unit": {"vol_unit"},
    "decimal_mark": {"strike_axis", "expiries_in", "vol_unit", "rate_unit", "time_unit"},
}


def open_questions(data: bytes, options: FileOptions, first: InputError) -> list[InputError]:
    """`first`, which reading with `options` raised, and the errors for other options that are missing."""
    questions, latest = [first], first
    stand_ins: dict[str, Any] = {}
    while latest.field in _STAND_INS and getattr(options, latest.field) is None:
        stand_ins[latest.field] = _STAND_INS[latest.field]
        options = options.model_copy(update=stand_ins)
        try:
            read_document(data, options)
            break
        except InputError as error:
            latest = error
        is_missing = latest.field in FileOptions.model_fields and getattr(options, latest.field) is None
        if is_missing and not any(latest.field in _MAY_SETTLE.get(name, ()) for name in stand_ins):
            # One message may already ask for several options.
            asking = next((each for each in questions if f"`{latest.field}` to " in each.message), latest)
            questions.append(InputError(latest.field, asking.message))
    return questions
