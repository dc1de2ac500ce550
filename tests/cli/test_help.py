"""Help is instant, and its flags are the fields that they stand for."""

import subprocess
import sys
from importlib.metadata import version
from typing import Literal, get_args, get_origin

import pytest

from lsv.models import Model, ShortRate
from lsv.numerics import Numerics
from schemas.files import FileOptions
from service.commands import flags

LIST_MODULES = """
import atexit, sys
from service.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


@pytest.mark.parametrize("line", ["--help", "--version", "calibrate --help", "market --help", "serve --help"])
def test_help_imports_nothing_heavy(line):
    done = subprocess.run(
        [sys.executable, "-c", LIST_MODULES, *line.split()], capture_output=True, text=True, check=True
    )
    modules = set(done.stderr.split())
    assert "service.cli" in modules
    assert not modules & {"numpy", "scipy", "pydantic", "fastapi", "lsv", "schemas"}


def test_version(lsv):
    assert lsv("--version") == (0, f"lsv {version('lsv')}\n", "")


def choices(annotation):
    return next(
        (get_args(part) for part in (annotation, *get_args(annotation)) if get_origin(part) is Literal), None
    )


@pytest.mark.parametrize(
    ("fields", "group"), [(FileOptions, flags.MARKET | flags.FILE | flags.FX), (Numerics, flags.NUMERICS)]
)
def test_every_field_has_a_flag_with_its_choices(fields, group):
    offered = {name: flag.kind if isinstance(flag.kind, tuple) else None for name, flag in group.items()}
    assert offered == {name: choices(field.annotation) for name, field in fields.model_fields.items()}


def test_every_model_is_listed_with_its_parameters():
    expected = {
        model.model_fields["type"].default: {
            name if field.is_required() else f"[{name}]"
            for name, field in model.model_fields.items()
            if name != "type"
        }
        for model in get_args(Model)
    }
    assert {model: set(names.split()) for model, names in flags.MODEL_PARAMETERS.items()} == expected
    assert {flag.path for flag in flags.MODEL.values()} == {
        f"model.{name}" for model in get_args(Model) for name in model.model_fields
    }


def test_every_scalar_of_a_short_rate_has_a_flag():
    fields = {f"short_rate.{name}" for rate in get_args(ShortRate) for name in rate.model_fields}
    assert {flag.path for flag in flags.SHORT_RATE.values()} == fields - {"short_rate.rho_factors"}
