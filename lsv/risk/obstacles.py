"""What keeps the adjoints from an underlying's deltas and vegas, which are then found by bumping."""

from collections.abc import Iterator, Mapping

from lsv.diagnostics import Notice
from lsv.pricing.engine import Engine
from lsv.risk.causes import NO_NUMBERS, STOPPED_SHORT, TOO_STEEP
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.tangents import is_too_steep
from lsv.surface.notices import UNSETTLED

STEADIED = Notice(
    "doubtful_greeks",
    "The vol of vol is so high that the adjoints had to be smoothed. The vegas of single quotes may be "
    "further off than their standard errors say. To check them, set `greeks_by` to bump.",
)


def find_obstacles(scales: Scales, engine: Engine) -> dict[int, str]:
    """An asset's derivatives pass into those of its `fx`, and under a local correlation into all."""
    model, found = scales.model, dict[int, str]()
    for number in scales.reaches:
        if UNSETTLED in scales.markets[number].surface.notices:
            found[number] = STOPPED_SHORT
        elif not scales.is_smooth:
            found[number] = NO_NUMBERS
        elif number < len(model.assets) and is_too_steep(model.assets[number], scales.horizon, engine):
            found[number] = TOO_STEEP
    if model.index and found:
        return dict.fromkeys(scales.reaches, next(iter(found.values()))) | found
    rates = {model.fx[number] for number, cause in found.items() if cause == TOO_STEEP}
    return {number: TOO_STEEP for number in scales.reaches if number in rates} | found


def about_obstacles(obstacles: Mapping[int, str], recalibration: Recalibration) -> Iterator[Notice]:
    for cause in dict.fromkeys(filter(None, obstacles.values())):
        names = [str(recalibration.name_of(number)) for number, own in obstacles.items() if own == cause]
        whose = f" by {', '.join(names)}" if recalibration.names else ""
        yield Notice("greeks_by_bumping", f"Deltas and vegas{whose} were found by bumping, as {cause}.")
