"""A basket made ready for the particles, and its result put together."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend
from lsv.basket.correlation import checked_correlation, find_loadings
from lsv.basket.inputs import (
    Asset,
    IndexCurves,
    check_one_currency,
    within_asset,
    within_index,
)
from lsv.basket.results import BasketCalibration, CalibratedBasket
from lsv.basket.system import BasketSolution, BasketSystem
from lsv.basket.verdict import asset_notices, basket_status, clipping_notices
from lsv.calibration import defaults
from lsv.calibration.assembly import assemble
from lsv.calibration.defect_correction import Round
from lsv.calibration.model_fit import ModelFit
from lsv.calibration.problem import (
    LeverageProblem,
    Underlying,
    with_implied_rate,
    with_modelled_dividends,
)
from lsv.calibration.results import Run
from lsv.calibration.verdict import judge, with_tolerance
from lsv.diagnostics import Notice
from lsv.market.local_vol import LocalVolGrid
from lsv.market.quotes import Quotes
from lsv.models import LocalVol
from lsv.models.rates import ShortRate
from lsv.numerics import Numerics
from lsv.reporter import Reporter
from lsv.simulation.slices import common_slices, market_breaks
from lsv.surface.fit import fit_quotes, fit_surface


def pose_basket(
    assets: Sequence[Asset],
    correlation: ArrayLike,
    index_surface: Quotes | LocalVolGrid,
    short_rate: ShortRate | None,
    numerics: Numerics,
    backend: Backend,
    reporter: Reporter,
) -> BasketSystem:
    matrix = checked_correlation(correlation, len(assets))
    loadings = find_loadings(matrix, short_rate.rho_spot if short_rate else 0.0)
    reach = max(
        index_surface.last_time, *(a.market.surface.last_time for a in assets), numerics.horizon or 0.0
    )
    markets = [with_implied_rate(asset.market, short_rate, reach) for asset in assets]
    check_one_currency(markets, reach)
    for number, market in enumerate(markets):
        with within_asset(number):
            markets[number] = with_modelled_dividends(market, short_rate, numerics.horizon or reach)

    index = IndexCurves.of([asset.weight for asset in assets], markets)
    with within_index():
        surfaces = [fit_quotes(index, index_surface)]
    for number, market in enumerate(markets):
        with within_asset(number), reporter.part(number, len(assets)):
            surfaces.append(fit_surface(market))
    models = [asset.model for asset in assets]
    numerics = defaults.fill_numerics(numerics, max(s.quotes.last_time for s in surfaces), models, short_rate)
    horizon = numerics.horizon
    assert horizon
    breaks = np.concatenate([market_breaks(*pair) for pair in zip([index, *markets], surfaces, strict=True)])
    slices = common_slices(surfaces, breaks, numerics, defaults.step_factors(models, horizon))
    problems = [
        LeverageProblem(
            market,
            surface,
            own,
            defaults.fill_model(asset.model, surface, horizon),
            short_rate,
            numerics,
            asset.market,
        )
        for market, asset, surface, own in zip(markets, assets, surfaces[1:], slices[1:], strict=True)
    ]
    return BasketSystem(
        index, Underlying(index, surfaces[0], slices[0]), problems, matrix, loadings, backend, reporter
    )


def assemble_basket(
    assets: Sequence[Asset],
    index_surface: Quotes | LocalVolGrid,
    system: BasketSystem,
    best: Round[BasketSolution],
    used: Numerics,
    run: Run,
    notices: tuple[Notice, ...],
    model_fits: Mapping[str, ModelFit] | None = None,
) -> BasketCalibration:
    index, weights = system.index, np.array([asset.weight for asset in assets], dtype=float)
    parts = zip(
        assets, system.assets, best.solution.assets, best.corrections[1:], best.repricings[1:], strict=True
    )
    results = {
        asset.name: assemble(problem, done, correction, found, used, run).with_model_fit(
            (model_fits or {}).get(asset.name)
        )
        for asset, problem, done, correction, found in parts
    }
    models = tuple(result.dynamics for result in results.values() if result.dynamics)
    blend = index.grid(best.solution.blend.astype(float))
    strikes = index.surface.quotes.strike
    clipping = clipping_notices(
        best.solution, blend, system.loadings.lowest_local_corr, (strikes.min(), strikes.max())
    )
    has_vol_of_vol = not all(isinstance(asset.model, LocalVol) for asset in assets)
    status, verdict = judge(best.repricings[0], used, (*clipping, *index.surface.notices), has_vol_of_vol)
    return BasketCalibration(
        status=basket_status(status, results),
        warnings=(*clipping, *verdict, *asset_notices(results), *index.surface.notices, *notices),
        assets=results,
        weights=weights,
        correlation=system.correlation,
        local_correlation=blend,
        repricing=best.repricings[0],
        short_rate=system.assets[0].short_rate,
        numerics=with_tolerance(used, best.repricings[0]),
        curves=index.curves(),
        run=run,
        dynamics=CalibratedBasket(
            models,
            weights,
            system.correlation,
            index_surface,
            index.slices,
            best.solution.blend,
            best.corrections[0],
        ),
    )
