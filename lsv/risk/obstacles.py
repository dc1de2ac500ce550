"""What keeps the adjoints from an underlying's deltas and vegas, which are then found by bumping."""

from collections.abc import Iterator, Mapping

from lsv.diagnostics import Notice
from lsv.pricing.engine import Engine
from lsv.risk.particle_sweep import is_too_steep
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.surface.notices import UNSETTLED

NO_DERIVATIVE = "a script's values are not always numbers, so that some paths have no derivative"


class NoDerivativeError(Exception):
    """A sweep gave what is not a number."""


def obstacle_for(number: int, scales: Scales, engine: Engine) -> str | None:
    model = scales.model
    if model.index:
        return "a local correlation moves the variances too"
    if number in model.fx:
        return "an exchange rate's vol moves the variances of the assets in its currency"
    if UNSETTLED in scales.markets[number].surface.notices:
        return "the surface fit stopped short of the solution that its adjoint needs"
    if not scales.is_smooth:
        return NO_DERIVATIVE
    if is_too_steep(model.assets[number], scales.horizon, engine):
        return "the smile is so steep that the derivatives of single paths explode"
    return None


def about_obstacles(obstacles: Mapping[int, str], recalibration: Recalibration) -> Iterator[Notice]:
    for cause in dict.fromkeys(filter(None, obstacles.values())):
        names = [str(recalibration.name_of(number)) for number, own in obstacles.items() if own == cause]
        whose = f" by {', '.join(names)}" if recalibration.names else ""
        yield Notice("greeks_by_bumping", f"Deltas and vegas{whose} were found by bumping, as {cause}.")
