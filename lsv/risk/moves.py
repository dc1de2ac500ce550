"""The bumps of the Greeks that are one difference each: by the curves, correlations, models and pillars."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from lsv.arrays import Floats
from lsv.calibration.fit_settings import read_model
from lsv.calibration.inputs import Inputs
from lsv.diagnostics import InputError
from lsv.market.curves import Curve, as_curve
from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes
from lsv.models.base import VarianceModel
from lsv.models.diffusion import driver_loads
from lsv.pricing.results import Greek, PairGreek, ParameterGreek, PillarGreek, TenorGreek
from lsv.quoting.fx import Smile, quotes_on
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.shifts import Shift
from lsv.simulation.correlation import checked_correlation, find_loadings

POINT = 0.01  # of a vol, a rate or a correlation, for which their Greeks are given
VOL_BUMP = 4e-4  # of the vol
RATE_BUMP, LARGEST_RATE_BUMP = 0.02, 1e-3  # the first is the forward's move, in standard deviations
CORRELATION_BUMP = 0.02
PARAMETER_BUMP, LEAST_PARAMETER = 0.05, 0.2  # relative. One that may be 0 is taken to be at least the second
NO_PILLARS = (
    "vega_by_pillar needs an FX surface, quoted by delta and calibrated by this version of lsv; "
    "ask for vega_by_quote"
)
CANCELLED = {"type", "xi0"}  # The leverage undoes any change in the forward variance.


class Difference(NamedTuple):
    """A Greek of this `kind` is the value under `up`, less that under `down`, over `size`."""

    kind: Callable[..., Greek]
    up: Shift = Shift()
    down: Shift = Shift()
    size: float = 1.0


def vol_bump(total_vol: float, horizon: float) -> float:
    """It is so small that one side is enough."""
    return VOL_BUMP * total_vol / horizon**0.5


def by_rate(_: Recalibration, scales: Scales) -> Iterator[Difference]:
    bump = _rate_bump(scales)
    yield Difference(Greek, Shift(rate=bump), Shift(rate=-bump), 2 * bump / POINT)


def by_rate_tenor(recalibration: Recalibration, scales: Scales) -> Iterator[Difference]:
    inputs, trades = recalibration.base.inputs, scales.portfolio.trades
    payments = [float(event.payments.max()) for trade in trades for event in trade.events]
    payments += [each.payment for trade in trades for each in trade.settled]
    curve, reach = (
        inputs.assets[inputs.fx.index(None)].market.rate,
        max([0.0, *payments, *scales.reaches.values()]),
    )
    return _by_tenor(curve, reach, lambda own: Shift(rate=own), _rate_bump(scales), None)


def by_yield_tenor(recalibration: Recalibration, scales: Scales) -> Iterator[Difference]:
    for number, asset in enumerate(recalibration.base.inputs.assets):
        reach = max(scales.horizon, *scales.reaches.values()) if scales.counts(number) else 0.0
        curve, name = given_yield(asset.market), recalibration.name_of(number)
        yield from _by_tenor(curve, reach, partial(_yield_shift, number), _rate_bump(scales), name)


def by_correlation(recalibration: Recalibration, scales: Scales) -> Iterator[Difference]:
    inputs = recalibration.base.inputs

    def shifted(pair: tuple[int, int], bump: float) -> Shift:
        matrix = inputs.correlation.copy()
        matrix[pair, pair[::-1]] += bump
        return Shift(correlation=valid_correlation(inputs, matrix))

    for pair in combinations(range(len(inputs.assets)), 2):
        kind = partial(PairGreek, assets=tuple(recalibration.names[i] for i in pair))
        what = f"the correlation of {' and '.join(kind.keywords['assets'])}"
        found = (
            _either_side(kind, partial(shifted, pair), CORRELATION_BUMP, what)
            if scales.counts(*pair)
            else None
        )
        yield found._replace(size=found.size / POINT) if found else Difference(kind)


def by_parameter(recalibration: Recalibration, scales: Scales) -> Iterator[Difference]:
    inputs = recalibration.base.inputs
    for number, model in enumerate(recalibration.base.models):
        for name, piece, value in _parameters(model):
            label = name if piece is None else f"{name}[{piece}]"
            kind = partial(ParameterGreek, parameter=label, asset=recalibration.name_of(number))
            shifted = partial(_parameter_shift, inputs, number, name, piece)
            size = abs(value) if _tried(shifted, -value) is None else max(abs(value), LEAST_PARAMETER)
            counts = scales.counts(number)
            yield _either_side(kind, shifted, PARAMETER_BUMP * size, label) if counts else Difference(kind)


def by_pillar(recalibration: Recalibration, scales: Scales, number: int) -> Iterator[Difference]:
    """The strikes move too, as the deltas make them."""
    market, bump = recalibration.base.markets[number], vol_bump(scales.total_vol, scales.horizon)
    smiles, quotes = fx_smiles(recalibration.base.inputs, number), market.surface.quotes
    for smile in smiles:
        moves: list[tuple[Any, float | None, Smile]] = [("atm", None, replace(smile, atm=smile.atm + bump))]
        for place, wing in enumerate(smile.wings):
            for name in ("risk_reversal", "butterfly"):
                wings = list(smile.wings)
                wings[place] = replace(wing, **{name: getattr(wing, name) + bump})
                moves.append((name, wing.delta, replace(smile, wings=tuple(wings))))
        for name, delta, moved in moves:
            asset = recalibration.name_of(number)
            kind = partial(PillarGreek, expiry=smile.expiry, pillar=name, delta=delta, asset=asset)
            if smile.expiry > scales.reaches.get(number, 0.0):
                yield Difference(kind)
                continue
            rows, own = quotes.expiry == smile.expiry, quotes_on(market.curves, [moved])
            strikes, vols = quotes.strike.copy(), quotes.vol.copy()
            strikes[rows], vols[rows] = own.strike, own.vol
            yield Difference(
                kind, Shift(quotes={number: Quotes(quotes.expiry, strikes, vols)}), size=bump / POINT
            )


def check_pillars(greeks: Collection[str], inputs: Inputs) -> None:
    if "vega_by_pillar" in greeks and not any(fx_smiles(inputs, i) for i in range(len(inputs.assets))):
        raise InputError("greeks", NO_PILLARS)


def fx_smiles(inputs: Inputs, number: int) -> list[Smile]:
    """Those from which an asset's quotes were made. A shifted market's quotes are no longer theirs."""
    market, given = inputs.discounted(number), inputs.assets[number].market.surface
    smiles = [Smile.of(each) for each in market.expiries if each.atm_vol and each.time > 0]
    if not smiles:
        return []
    columns = [
        np.array([getattr(own, name, ()) for name in ("expiry", "strike", "vol")])
        for own in (given, quotes_on(market, smiles))
    ]
    given_rows, made_rows = (own[:, np.argsort(own[0], kind="stable")] for own in columns)
    return (
        smiles if given_rows.shape == made_rows.shape and np.allclose(given_rows, made_rows, 1e-7, 0) else []
    )


def given_yield(market: MarketCurves) -> float | Curve | None:
    return market.forwards or market.dividend_yield


def curve_points(curve: float | Curve | None) -> Floats:
    return as_curve(curve).times


def valid_correlation(inputs: Inputs, matrix: Floats) -> Floats:
    matrix = checked_correlation(matrix, len(matrix))
    find_loadings(matrix, inputs.short_rate.rho_spot if inputs.short_rate else 0.0, is_local=False)
    return matrix


def changed_model(inputs: Inputs, number: int, changes: dict[str, Any]) -> VarianceModel:
    """Raises `InputError` if it is not valid."""
    asset = inputs.assets[number]
    if not isinstance(asset.model, BaseModel):
        raise InputError("model", "a process of your own has no parameters that lsv can change")
    model = read_model(asset.model.model_dump() | changes, None, asset.market)
    assert isinstance(model, VarianceModel)
    driver_loads(model, inputs.rates)
    return model


def _rate_bump(scales: Scales) -> float:
    return min(RATE_BUMP * scales.total_vol / scales.horizon, LARGEST_RATE_BUMP)


def _yield_shift(number: int, own: float | Curve) -> Shift:
    return Shift(yields={number: own})


def _by_tenor(
    curve: float | Curve | None,
    reach: float,
    shifted: Callable[[float | Curve], Shift],
    bump: float,
    asset: str | None,
) -> Iterator[Difference]:
    """A point moves the curve from the one before it on, so those beyond `reach` have no effect."""
    times = curve_points(curve)
    for place, before in enumerate(np.append(0.0, times[:-1])):
        kind = partial(
            TenorGreek, time=float(times[place]) if isinstance(curve, Curve) else None, asset=asset
        )
        up, down = (
            shifted(Curve.from_zero_rates(times, own * (times == times[place]))) for own in (bump, -bump)
        )
        yield Difference(kind, up, down, 2 * bump / POINT) if before < reach else Difference(kind)


def _parameters(model: VarianceModel) -> Iterator[tuple[str, int | None, float]]:
    """Their names, pieces and values."""
    if not isinstance(model, BaseModel):
        raise InputError(
            "greeks", "`model` needs a model that ships: lsv cannot change a process of your own"
        )
    for name, value in model.model_dump(exclude=CANCELLED).items():
        pieces = enumerate(value["values"]) if isinstance(value, dict) else [(None, value)]
        yield from ((name, piece, own) for piece, own in pieces)


def _parameter_shift(inputs: Inputs, number: int, name: str, piece: int | None, bump: float) -> Shift:
    value = getattr(inputs.assets[number].model, name)
    if piece is None:
        return Shift(models={number: changed_model(inputs, number, {name: value + bump})})
    values = [own + bump * (place == piece) for place, own in enumerate(value.values)]
    return Shift(
        models={number: changed_model(inputs, number, {name: {"times": value.times, "values": values}})}
    )


def _tried(shifted: Callable[[float], Shift], bump: float) -> Shift | None:
    try:
        return shifted(bump)
    except InputError:
        return None


def _either_side(
    kind: Callable[..., Greek], shifted: Callable[[float], Shift], bump: float, what: str
) -> Difference:
    """Or on one side alone, at a bound."""
    up, down = _tried(shifted, bump), _tried(shifted, -bump)
    if not (up or down):
        raise InputError(
            "greeks", f"{what} cannot move by {bump:.2g} either way, as the correlations are extreme"
        )
    return Difference(kind, up or Shift(), down or Shift(), bump * (bool(up) + bool(down)))
