"""Flags generated from the fields of `FileOptions` and of the models, short rates and `Numerics`."""

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel

from lsv.calibration.fit_settings import Fit
from lsv.models import ForeignRate, Model, ShortRate
from lsv.numerics import Numerics
from schemas.files import FileOptions

Converter = Callable[[str], object]


def number(text: str) -> float:
    """0.04, or 4%."""
    value = float(text.removesuffix("%"))
    if not math.isfinite(value):
        raise ValueError(text)
    return float(f"{value / 100:.15g}") if text.endswith("%") else value


def integer(text: str) -> int:
    """100000, or 1e5."""
    if text.isdigit():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


# By JSON Schema type. A field that takes several of these types gets the first.
_CONVERTERS: dict[str, Converter] = {"number": number, "integer": integer, "boolean": boolean, "string": str}


class Flag(NamedTuple):
    """`path` is the field that it sets. `kind` converts the text, or lists the choices."""

    path: str
    kind: Converter | tuple[str, ...]
    help: str


def spelling(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags_of(prefix: str, *models: type[BaseModel]) -> dict[str, Flag]:
    """A flag for each field that can hold a scalar. Lists and objects are left to `--set`."""
    flags, meanings = {}, dict[str, dict[str, list[str]]]()
    for model in models:
        for name, field in model.model_json_schema()["properties"].items():
            if name != "type" and (kind := _kind(field)):
                texts = meanings.setdefault(name, {})
                texts.setdefault(field.get("description", ""), []).append(_type(model))
                labelled = (f"{', '.join(types)}: {text}" for text, types in texts.items())
                flags[name] = Flag(prefix + name, kind, " ".join(labelled if len(texts) > 1 else texts))
    return flags


def _kind(field: dict[str, Any]) -> Converter | tuple[str, ...] | None:
    options = list(_alternatives(field))
    if choices := tuple(choice for option in options for choice in option.get("enum", ())):
        return choices
    types = [option.get("type") for option in options]
    return next((converter for name, converter in _CONVERTERS.items() if name in types), None)


def _alternatives(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield schema
    for member in schema.get("anyOf", schema.get("oneOf", ())):
        yield from _alternatives(member)


def _type(model: type[BaseModel]) -> str:
    return model.model_fields["type"].default if "type" in model.model_fields else ""


_MODELS, _RATES = get_args(Model), get_args(ShortRate)
# The other fields of a short rate get the prefix `rate_`, since models have a kappa too.
_RATE_NAMES = {"rho_spot": "rate_rho", "r0": "r0"}
_OPTIONS = flags_of("market.", FileOptions)

MARKET = {name: _OPTIONS[name] for name in ("spot", "as_of", "rate", "dividend_yield", "pair")}
FILE = {name: flag for name, flag in _OPTIONS.items() if name not in MARKET}
LISTS = ("sheet", "columns", "where")  # with commas between their entries
MODEL = {"model": Flag("model.type", tuple(map(_type, _MODELS)), "The variance model.")}
MODEL |= flags_of("model.", *_MODELS)
SHORT_RATE = {"short_rate": Flag("short_rate.type", tuple(map(_type, _RATES)), "Makes the rate stochastic.")}
SHORT_RATE |= {
    _RATE_NAMES.get(name, f"rate_{name}"): flag for name, flag in flags_of("short_rate.", *_RATES).items()
}
SHORT_RATE |= {
    "foreign_rate": Flag("foreign_rate.type", (_type(ForeignRate),), "Makes the foreign rate stochastic.")
}
SHORT_RATE |= {
    f"foreign_{name.removesuffix('_spot')}": flag
    for name, flag in flags_of("foreign_rate.", ForeignRate).items()
}
FIT = {
    "fit": Flag("fit", boolean, "Fit the parameters that are left out to the surface."),
    "fit_weights": flags_of("fit.", Fit)["weights"],
    "fit_targets": Flag("fit.targets", str, "A JSON file of [{trade, price}], for the mixing to meet."),
}
NUMERICS = flags_of("numerics.", Numerics)


def model_usage() -> str:
    """A line for each model, with its flags."""
    lines = []
    for model in _MODELS:
        fields = {name: field for name, field in model.model_fields.items() if name in MODEL}
        required = [spelling(name) for name, field in fields.items() if field.is_required()]
        optional = [f"[{spelling(name)}]" for name, field in fields.items() if not field.is_required()]
        lines.append(" ".join([f"--model {_type(model):<13}", *required, *optional]).rstrip())
    return "\n".join(lines)


class _Listed(Action):
    """Given again, the flag adds to its list."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest, None)
        setattr(namespace, self.dest, f"{earlier},{values}" if earlier else values)


def add_flags(parser: ArgumentParser, command: str) -> None:
    if command == "simulate":
        parser.add_argument("--paths", metavar="N", type=integer, required=True, help="the number of paths")
    if command != "market":
        _add_group(parser, "model (a market file needs one)", MODEL, model_usage())
        _add_group(parser, "fitting the model (each implies --fit)", FIT)
        _add_group(parser, "short rates", SHORT_RATE)
        _add_group(parser, "numerics (by default chosen from the market and the model)", NUMERICS)
    _add_group(parser, "market (these override the file)", MARKET)
    _add_group(parser, "reading a market file (an error names the one that is needed)", FILE)


def _add_group(parser: ArgumentParser, title: str, flags: dict[str, Flag], usage: str | None = None) -> None:
    group = parser.add_argument_group(title, usage)
    for name, flag in flags.items():
        settings: dict[str, Any]
        if isinstance(flag.kind, tuple):
            settings = {"choices": flag.kind, "type": lambda text: text.lower().replace("-", "_")}
        elif flag.kind is boolean:
            settings = {"type": flag.kind, "nargs": "?", "const": True, "metavar": "true|false"}
        else:
            settings = {"type": flag.kind, "metavar": "TEXT" if flag.kind is str else "N"}
        if name in LISTS:
            settings["action"] = _Listed
        group.add_argument(spelling(name), help=flag.help.replace("%", "%%"), **settings)
