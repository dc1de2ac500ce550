"""Scenarios as the user writes them, and their calibrations."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt, StrictStr

from lsv.arrays import Floats
from lsv.calibration.inputs import Inputs
from lsv.calibration.results import Result
from lsv.diagnostics import InputError, Notice, shown, suggestion
from lsv.models.base import VarianceModel
from lsv.pricing.results import ScenarioResult
from lsv.products.history import INDEX
from lsv.reporter import Reporter
from lsv.risk.moves import changed_model, valid_correlation
from lsv.risk.recalibration import Recalibration
from lsv.risk.shifts import Shift, Sticky
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import FEW_ERRORS, Array, JsonParameters, Number, Schema
from lsv.version import VERSION

MOST_SCENARIOS = 1000
# Repeated even if the base has them, as they may be worse.
NOT_HONOURED = {"inaccurate", "correlation_clipped"}
SUMMARIES = {"asset_warnings", "inaccurate_assets"}
VolShift = Annotated[Number, Field(ge=-1, le=1)]


class Scenario(JsonParameters):
    """A move of the market. The parameters that `model` does not name stay, fitted or defaulted ones too."""

    name: StrictStr = Field(min_length=1, max_length=200)
    """A name that no other scenario has."""
    spot_shift: Number = Field(0.0, gt=-1, le=3)
    """Relative: 0.01 is 1% up. Cash dividends, rates and yields stay."""
    vol_shift: VolShift | Array[VolShift] = 0.0
    """Added to the vol, bid and ask: one number, or one for each row of `repricing.quotes`."""
    rate_shift: Number = Field(0.0, ge=-0.5, le=0.5)
    """Added to the zero rates. Yields stay, so forwards move."""
    sticky: Sticky = "strike"
    """`strike`: quotes keep their strikes and vols. `moneyness`: strikes move with the spot."""
    underlying: StrictStr | None = None
    """In a basket: the one asset that moves, or `index` for its vols alone. By default all."""
    yield_shift: Number = Field(0.0, ge=-0.5, le=0.5)
    """Added to the dividend yield, or for FX to the foreign zero rates."""
    correlation_shift: Number | Array[Array[Number]] = 0.0
    """In a basket: added to the correlation of each pair, or of each with `underlying`. Or a whole matrix."""
    model: dict[StrictStr, Any] | None = None
    """Parameters that take the place of the model's, such as `{"xi": 0.6}`."""
    days: StrictInt = Field(0, ge=0, le=36_500)
    """Calendar days that go by. Quotes keep their expiry dates, and fixings on the way see the new spot."""


Scenarios = Annotated[list[Scenario], Field(max_length=MOST_SCENARIOS), FEW_ERRORS]
ScenarioLike = Scenario | Mapping[str, Any]


class _Document(Schema):
    scenarios: Scenarios


def read_scenarios(
    given: Sequence[ScenarioLike], assets: Sequence[str], has_index: bool = False
) -> list[Scenario]:
    """Makes the checks that need no calibration. `assets` are a basket's names."""
    if isinstance(given, Scenario | Mapping):
        raise InputError("scenarios", "is one scenario; give a list of them")
    scenarios = validate_arguments(_Document, {"scenarios": list(given)}).scenarios
    numbers, choices = dict[str, int](), [*assets, *[INDEX] * has_index]
    for number, scenario in enumerate(scenarios):
        place, name = f"scenarios[{number}]", scenario.underlying
        if (first := numbers.setdefault(scenario.name, number)) != number:
            raise InputError(f"{place}.name", f"is also that of scenarios[{first}]; give each its own")
        if name is not None and not assets:
            raise InputError(
                f"{place}.underlying", f"{shown(name)} is given, but this is no basket; leave it out"
            )
        if name is not None and choices.count(name) != 1:
            remedy = "rename the asset" if name in assets else suggestion(name, choices)
            raise InputError(f"{place}.underlying", f"{shown(name)} does not name one underlying; {remedy}")
        if not assets and scenario.correlation_shift:
            raise InputError(f"{place}.correlation_shift", "is for a basket; change `rho` through `model`")
        if name is None and assets and not has_index and isinstance(scenario.vol_shift, list):
            remedy = f"say whose quotes it is for; {suggestion(None, choices)}"
            raise InputError(f"{place}.underlying", f"is required for a list of vol shifts; {remedy}")
    return scenarios


def run_scenarios(
    base: Result, scenarios: Sequence[Scenario], recalibration: Recalibration, reporter: Reporter
) -> list[ScenarioResult]:
    moves, found = {}, []
    for number, scenario in enumerate(scenarios):
        with _blaming(scenario, number):
            if not (shift := _shift(scenario, recalibration)).is_zero:
                moves[number] = recalibration.moved(shift)
    with closing(recalibration.plans(list(moves.values()))) as plans:
        for number, scenario in enumerate(scenarios):
            if number not in moves:
                found.append(ScenarioResult(scenario.name, (), base))
                continue
            with reporter.part(number, len(scenarios)), _blaming(scenario, number):
                result = replace(recalibration.calibrate(next(plans), reporter), label=scenario.name)
            warnings = *_new_warnings(base, result), *_about_version(base)
            found.append(ScenarioResult(scenario.name, warnings, result))
    return found


@contextmanager
def _blaming(scenario: Scenario, number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.field.partition(".")[0] in Scenario.model_fields:
            raise InputError(f"scenarios[{number}].{error.field}", error.message) from None
        message = f"{shown(scenario.name)} leaves a market that cannot be calibrated. {error}"
        raise InputError(f"scenarios[{number}]", message) from None


def scenario_notices(results: Sequence[ScenarioResult]) -> Iterator[Notice]:
    """What the base's warnings should say of its scenarios."""
    if names := [shown(r.name) for r in results if any(each.level == "warning" for each in r.warnings)]:
        listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        yield Notice("scenario_warnings", f"These scenarios have warnings that the base has not: {listed}.")


def _shift(scenario: Scenario, recalibration: Recalibration) -> Shift:
    markets, count = recalibration.base.markets, len(recalibration.base.models)
    underlyings = [*recalibration.names, INDEX][: len(markets)]
    chosen = [scenario.underlying in (None, name) for name in underlyings]
    moving = np.array(chosen[:count] if any(chosen[:count]) else [True] * count)
    vols: list[float | Floats]
    if isinstance(scenario.vol_shift, list):
        own, vols = np.flatnonzero(chosen)[-1], [0.0] * len(chosen)
        if len(scenario.vol_shift) != (rows := len(markets[own].surface.quotes)):
            whose = f" of {shown(underlyings[own])}" if recalibration.names else ""
            raise InputError(
                "vol_shift",
                f"has {len(scenario.vol_shift)} entries, but `repricing.quotes`{whose} has {rows} rows; "
                "give one for each row, or one number for all",
            )
        vols[own] = np.array(scenario.vol_shift)
    else:
        vols = [scenario.vol_shift * moves for moves in chosen]
    inputs, assets = recalibration.base.inputs, np.flatnonzero(moving).tolist()
    return Shift(
        scenario.spot_shift * moving,
        vols,
        scenario.rate_shift,
        scenario.sticky,
        dict.fromkeys(assets, scenario.yield_shift),
        _correlation(scenario, inputs, moving),
        {number: _model(scenario, inputs, number) for number in assets} if scenario.model else {},
        days=scenario.days,
    )


def _correlation(scenario: Scenario, inputs: Inputs, moving: np.ndarray) -> Floats | None:
    given, count = scenario.correlation_shift, len(moving)
    if isinstance(given, list) and [len(row) for row in given] != [count] * count:
        raise InputError("correlation_shift", f"is not {count} rows of {count} numbers, nor one number")
    pairs = (moving | moving[:, None]) & ~np.eye(count, dtype=bool)
    if not (change := np.array(given) if isinstance(given, list) else given * pairs).any():
        return None
    try:
        return valid_correlation(inputs, inputs.correlation + change)
    except InputError as error:
        raise InputError("correlation_shift", f"leaves no valid correlation. {error}") from None


def _model(scenario: Scenario, inputs: Inputs, number: int) -> VarianceModel:
    changes, kind = scenario.model or {}, getattr(inputs.assets[number].model, "type", None)
    if changes.get("type", kind) != kind:
        raise InputError("model.type", f"cannot change from {kind}; calibrate the other model afresh")
    try:
        model = changed_model(inputs, number, changes)
    except InputError as error:
        whose = f", for {shown(inputs.assets[number].name)}; name one `underlying`" * inputs.is_basket
        raise InputError(error.field, error.message + whose * (scenario.underlying is None)) from None
    if not changes.get("xi0", True):
        raise InputError("model.xi0", "is null; leave it out, and the base's stays")
    return model


def _about_version(base: Result) -> Iterator[Notice]:
    if base.run.version != VERSION:
        yield Notice(
            "other_version",
            f"The base was calibrated by lsv {base.run.version}, and this scenario by {VERSION}, which "
            "treats the particles' noise in another way. Part of their difference is that, and not the "
            "shift. Calibrate the base again to remove it.",
        )


def _new_warnings(base: Result, shifted: Result) -> tuple[Notice, ...]:
    known = {warning.code for warning in base.warnings} - NOT_HONOURED | SUMMARIES
    found = [each for each in shifted.warnings if each.code not in known and each not in base.warnings]
    for name, *pair in zip(base.names, base.members, shifted.members, strict=False):
        found += [replace(each, message=f"For {name}: {each.message}") for each in _new_warnings(*pair)]
    return tuple(found)
