"""How many paths each kind of Greek takes, from the number that the price took."""

from lsv.calibration.defaults import fewer

# Only the few paths that graze a continuous barrier carry its derivative, so it takes more of them. These
# leave a knock-out's delta and vega with standard errors of about 1%. Its gamma can do with half as many.
WATCHED_BUMP_FACTOR, WATCHED_SWEEP_FACTOR, GAMMA_DIVISOR = 4, 8, 2
PATH_DIVISOR = 4  # for a first difference
FEW_TRADES = 3  # More than these share a sweep's paths out.


def light_paths(paths: int, is_watched: bool) -> int:
    """For a first difference."""
    return fewer(paths * (WATCHED_BUMP_FACTOR if is_watched else 1), PATH_DIVISOR)


def sweep_paths(paths: int, is_watched: bool, trades: int, by_trade: bool) -> int:
    """At least those of a first difference for each trade, and those of the price for a total."""
    share = (WATCHED_SWEEP_FACTOR if is_watched else 1) * min(FEW_TRADES / trades, 1.0)
    return max(round(paths * share), fewer(paths, PATH_DIVISOR) if by_trade else paths)
