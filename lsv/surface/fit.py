"""From a market's quotes to a smooth local vol that is free of arbitrage."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice
from lsv.market import black
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.processes import in_processes
from lsv.surface.arbitrage import find_arbitrage
from lsv.surface.cache import SurfaceCache
from lsv.surface.grid_surface import surface_from_grid
from lsv.surface.noise import assess
from lsv.surface.notices import (
    UNSETTLED,
    about_arbitrage,
    about_ceiling,
    about_duplicates,
    about_misses,
    about_quotes,
    about_units,
)
from lsv.surface.optimiser import optimise
from lsv.surface.pde import RESOLVED_DEVIATIONS, remoteness
from lsv.surface.prior import FLOOR, HIGHEST_FORWARD_VOL, WING, SlicePrior
from lsv.surface.problem import FitProblem
from lsv.surface.smiles import PureSmile, joined, split_by_expiry
from lsv.surface.spline import Knots, SplineLocalVol
from lsv.surface.surface import Surface
from lsv.surface.time_change import LocalVolFunction, smooth_in_time

_AT_CEILING = 0.08  # in log vol


def fit_surface(market: Market) -> Surface:
    """Fits a local vol to the market's quotes, or takes the market's own."""
    return fit_quotes(market, market.surface)


def fit_work(smiles: int, quotes: int) -> float:
    """In particle-steps that take as long."""
    return 1e6 * smiles + 2e4 * quotes


def check_quotes(market: Market) -> None:
    """Raises what the fit would of quotes that have not all expired, without fitting."""
    if isinstance(market.surface, Quotes):
        _near(market, market.surface, *on_pure_process(market, market.surface))


def fit_quotes(market: MarketCurves, quotes: Quotes | LocalVolGrid) -> Surface:
    if isinstance(quotes, LocalVolGrid):
        return surface_from_grid(market, quotes)
    return _fit_or_recall(market, quotes)


def fit_each(
    markets: Sequence[tuple[MarketCurves, Quotes | LocalVolGrid]], cores: int
) -> Generator[Surface, None, None]:
    """`fit_quotes` of each in turn, on several `cores` if that pays. Close it if it is left unfinished."""
    with closing(in_processes(fit_quotes, markets, cores)) as surfaces:
        for (market, quotes), surface in zip(markets, surfaces, strict=True):
            if isinstance(quotes, Quotes):
                _fit_or_recall.keep(market, quotes, surface)
            yield surface


@SurfaceCache
def _fit_or_recall(market: MarketCurves, quotes: Quotes) -> Surface:
    live = quotes.expiry > 0
    if not live.any():
        raise InputError("market.surface", "every quote has expired; check the expiries and market.as_of")
    breaks = np.unique(quotes.expiry[live])
    x, pure_vols = on_pure_process(market, quotes)
    priced = np.isfinite(pure_vols)
    floored = "Quotes that need the spot to fall below the value of its future cash dividends were not fitted"
    notices = [
        *about_units(quotes),
        *about_quotes("expired_quotes", quotes, ~live, "Expired quotes were not fitted"),
        *about_duplicates(quotes),
        *about_quotes("below_dividend_floor", quotes, live & ~priced, floored),
    ]
    smiles = _smiles(quotes, x, pure_vols)
    if smiles and (flat := _flat_local_vol(smiles)):
        return Surface(quotes, np.where(priced, quotes.vol, np.nan), breaks, flat, tuple(notices))

    near = _near(market, quotes, x, pure_vols)
    local_vol, vols, outliers, findings = _fit(market, quotes, _reaching(smiles, near), near)
    remote = f"Quotes over {RESOLVED_DEVIATIONS:g} standard deviations from the forward have no fitted vol"
    findings += about_quotes("remote_quotes", quotes, priced & np.isnan(vols), remote)
    return Surface(quotes, vols, breaks, local_vol, (*notices, *findings), outliers)


def fitted_smiles(market: MarketCurves, quotes: Quotes) -> list[PureSmile]:
    """Those that the fit takes."""
    pure = on_pure_process(market, quotes)
    return _reaching(_smiles(quotes, *pure), _near(market, quotes, *pure))


def _smiles(quotes: Quotes, x: Floats, pure_vols: Floats) -> list[PureSmile]:
    rows = np.flatnonzero(np.isfinite(pure_vols))
    half_spread = (quotes.ask_vol - quotes.bid_vol) / (2 * quotes.vol)
    return split_by_expiry(rows, quotes.expiry, x, pure_vols, half_spread) if len(rows) else []


def _reaching(smiles: Sequence[PureSmile], near: np.ndarray) -> list[PureSmile]:
    """Remote quotes stay in their smiles, with no weight: leaving them out would make the knots jump."""
    return [smile for smile in smiles if near[smile.rows].any()]


def _near(market: MarketCurves, quotes: Quotes, x: Floats, pure_vols: Floats) -> np.ndarray:
    near = remoteness(x, pure_vols * np.sqrt(np.abs(quotes.expiry))) < RESOLVED_DEVIATIONS
    if not near.any():
        raise InputError(
            "market.surface",
            "no quote lies near enough to its forward to be fitted; check that strikes such as "
            f"{quotes.strike[quotes.expiry > 0][0]:g} are in the units of the spot, {market.spot:g}",
        )
    return near


def on_pure_process(market: MarketCurves, quotes: Quotes) -> tuple[Floats, Floats]:
    """Each quote's log-moneyness and Black vol on X; the vol is NaN where X cannot give the price."""
    t = np.where(quotes.expiry > 0, quotes.expiry, np.nan)
    x = market.log_moneyness(t, quotes.strike)
    vols = np.where(quotes.expiry > 0, quotes.vol, np.nan)
    if (floored := market.floor(t) > 0).any():
        prices = market.pure_price(t, quotes.strike, quotes.vol)
        # A price that underflows belongs to a remote quote, whatever its vol on X.
        convert = floored & ((prices > 0) | np.isinf(x))
        vols[convert] = (black.implied_total_vol(x, prices) / np.sqrt(t))[convert]
    return x, vols


def _flat_local_vol(smiles: Sequence[PureSmile]) -> LocalVolFunction | None:
    """The closed-form answer, where no expiry has a smile and the forward vols are well within the bounds."""
    if any(smile.vol.min() != smile.vol.max() for smile in smiles):
        return None
    expiries, vols = np.array([(smile.expiry, smile.vol[0]) for smile in smiles]).T
    starts = np.append(0.0, expiries[:-1])
    variances = vols**2 + np.diff(vols**2, prepend=0.0) * starts / (expiries - starts)
    if (
        variances.min() < (2 * FLOOR * vols.min()) ** 2
        or variances.max() > (2 * HIGHEST_FORWARD_VOL * vols.max()) ** 2
    ):
        return None
    log_vols = [np.full(2, level) for level in np.log(variances) / 2]
    stepped = SplineLocalVol(expiries, [Knots(1.0, 0.0, 1.0, 2)] * len(smiles), log_vols, variances)
    return smooth_in_time(stepped, expiries, variances)


def _fit(
    market: MarketCurves, quotes: Quotes, smiles: Sequence[PureSmile], near: np.ndarray
) -> tuple[LocalVolFunction, Floats, np.ndarray, list[Notice]]:
    problem = FitProblem(assessed := assess(smiles))
    found, _, settled = optimise(problem.objective(), assessed.weights)
    (rows,), log_vols = joined(smiles, "rows"), found.solution.log_vols
    solution = problem.solve_finely(log_vols)
    vols, outliers = np.full(len(quotes), np.nan), np.zeros(len(quotes), dtype=bool)
    vols[rows] = market.implied_vol(quotes.expiry[rows], quotes.strike[rows], solution.prices)
    vols[~near], outliers[rows] = np.nan, assessed.is_outlier

    local_vol = problem.local_vol(log_vols, problem.forward_variances(solution.money_prices))
    findings = [*about_arbitrage(quotes, vols, find_arbitrage(smiles)), *about_misses(quotes, vols, outliers)]
    findings += about_ceiling(list(_spikes(market, problem.expiries, problem.priors, log_vols)))
    if not settled:
        findings.append(UNSETTLED)
    return local_vol, vols, outliers, findings


def _spikes(
    market: MarketCurves, expiries: Floats, priors: Sequence[SlicePrior], log_vols: Sequence[Floats]
) -> Iterator[tuple[float, float, float]]:
    """The expiry, strike and vol at which each slice first reaches its ceiling, counting from the money."""
    for expiry, prior, points in zip(expiries, priors, log_vols, strict=True):
        y = prior.knots.coordinates
        quoted = (y > y[0] + WING / 2) & (y < y[-1] - WING / 2)
        distance = np.where(quoted & (points > prior.highest - _AT_CEILING), np.abs(y), np.inf)
        if np.isfinite(distance[i := np.argmin(distance)]):
            yield expiry, float(market.strike(expiry, prior.knots.log_moneyness(y[i]))), np.exp(points[i])
