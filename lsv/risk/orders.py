"""What can be asked of the Greeks, and how many runs that takes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from lsv.diagnostics import InputError
from lsv.risk.shifts import Sticky
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import Schema, as_json

GreekName = Literal[
    "delta",
    "gamma",
    "vega",
    "vega_by_expiry",
    "vega_by_quote",
    "vega_by_pillar",
    "theta",
    "rho",
    "rho_by_tenor",
    "yield_by_tenor",
    "model",
    "delta_by_asset",
    "gamma_by_asset",
    "cross_gamma",
    "correlation",
]
GreeksOf = Literal["trades", "total"]
GreeksBy = Literal["auto", "bump"]
FOR_BASKETS = {
    "delta_by_asset": "delta",
    "gamma_by_asset": "gamma",
    "cross_gamma": "gamma",
    "correlation": "model",
}
DELTAS, VEGAS = {"delta", "delta_by_asset"}, {"vega", "vega_by_expiry", "vega_by_quote"}
GAMMAS = {"gamma", "gamma_by_asset", "cross_gamma"}
SINGLE = {"delta", "gamma", "vega", "rho", "theta"}
"""Those that are one number."""
FIRST_ORDER = {*DELTAS, *VEGAS, "vega_by_pillar"}
"""Those that the adjoints give."""


class GreekOrder(Schema):
    greeks: list[GreekName]
    sticky: Sticky = "strike"
    greeks_of: GreeksOf = "trades"
    greeks_by: GreeksBy = "auto"


def read_greeks(names: Sequence[GreekName], assets: Sequence[str], **settings: str) -> GreekOrder:
    """`assets` are a basket's names."""
    order = validate_arguments(GreekOrder, {"greeks": as_json(names), **settings})
    for number, name in enumerate(order.greeks):
        if name in FOR_BASKETS and not assets:
            raise InputError(f"greeks[{number}]", f"{name} is for a basket; ask for {FOR_BASKETS[name]}")
    if order.greeks_of == "total" and not order.greeks:
        raise InputError("greeks_of", "is given without `greeks`; name some, or leave it out")
    return order.model_copy(update={"greeks": list(dict.fromkeys(order.greeks))})


@dataclass(frozen=True)
class RiskSizes:
    """`bumped` counts the underlyings whose first-order Greeks take bumps. One delta takes `ladder` runs.

    `expiries` and `quotes` are those of an underlying that count, and `points` those of a curve.
    """

    assets: int
    bumped: int
    ladder: int
    expiries: int
    quotes: int
    points: int = 1
    parameters: int = 6


class Runs(NamedTuple):
    """Bumped ones on all the paths, and on fewer; and whether there are sweeps."""

    full: int
    light: int
    sweeps: bool


def count_runs(wanted: Collection[str], sizes: RiskSizes) -> Runs:
    """At most."""
    assets, bumped, pairs = sizes.assets, sizes.bumped, sizes.assets * (sizes.assets - 1) // 2
    by_asset = (
        assets
        if {"gamma_by_asset", "cross_gamma"} & {*wanted}
        else min(bumped, assets) * ("delta_by_asset" in wanted)
    )
    ladders = (
        ("gamma" in wanted or bool(bumped and "delta" in wanted))
        + by_asset
        + pairs * ("cross_gamma" in wanted)
    )
    buckets = {"vega": 1, "vega_by_expiry": sizes.expiries, "vega_by_quote": bumped * sizes.quotes}
    vegas = max(buckets.get(name, 0) for name in (*wanted, "")) + bumped * sizes.quotes * (
        "vega_by_pillar" in wanted
    )
    differences = {
        "rho": 1,
        "rho_by_tenor": sizes.points,
        "yield_by_tenor": assets * sizes.points,
        "model": assets * sizes.parameters,
        "correlation": pairs,
    }
    light = (vegas + bool(vegas)) * bool(bumped) + 2 * sum(differences.get(name, 0) for name in wanted)
    return Runs(
        sizes.ladder * ladders + 2 * ("theta" in wanted),
        light,
        bumped < assets and bool(FIRST_ORDER & {*wanted}),
    )
