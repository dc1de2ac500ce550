"""The two calibrations, from start to end. The particle loop is in `calibration/particle_method.py`."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend
from lsv.basket.calibration import assemble_basket, pose_basket
from lsv.basket.inputs import Asset
from lsv.basket.results import BasketCalibration
from lsv.calibration.assembly import assemble, describe_run
from lsv.calibration.cost import Posed, announce
from lsv.calibration.defect_correction import DefectCorrection, SingleAsset
from lsv.calibration.particle_method import solve_leverage
from lsv.calibration.problem import LeverageProblem, modelled_market, pose
from lsv.calibration.results import Calibration
from lsv.devices.backends import choose_backend
from lsv.diagnostics import InputError, Notice, Progress
from lsv.fitting.models import check_given, fitted, fitted_assets
from lsv.fitting.settings import FitLike, ModelLike, day_counter_of, read_fit, read_model
from lsv.fitting.targets import MixingSolver, reaching, resolve_targets
from lsv.market.checks import require_type
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.models.base import VarianceModel
from lsv.models.rates import ShortRate
from lsv.numerics import Numerics
from lsv.reporter import Reporter
from lsv.surface.fit import fit_surface


def calibrate(
    market: Market,
    model: ModelLike,
    short_rate: ShortRate | None = None,
    numerics: Numerics | None = None,
    progress: Progress | None = None,
    label: str | None = None,
    fit: FitLike | None = None,
) -> Calibration:
    """Finds the leverage λ(t, S) with which dS/S = (r − q) dt + λ √V dW reprices the market.

    With `fit`, such as `{}`, the model may be a class or a dictionary, and what it leaves out is fitted.
    Check the result's `status` and `warnings` before using it. Raises `InputError` for input that cannot be
    used, and `BackendUnavailableError` for a back end that this machine lacks. The result repeats `label`.
    """
    require_type("market", market, Market, "a Market, such as Market(spot, quotes)")
    _check_types(short_rate, numerics, progress)
    asked, reporter, fit = numerics or Numerics(), Reporter(progress), read_fit(fit)
    given = read_model(model, fit, market)
    check_given(market, given, short_rate, asked)
    backend, notices = choose_backend(asked.backend if given.runs_on_kernels else "numpy")
    asked = asked.model_copy(update={"backend": backend.name})
    targets = (
        resolve_targets(fit.targets, market.spot, day_counter_of(market)) if fit and fit.targets else None
    )
    if targets:
        asked, extension = reaching(asked, market, targets)
        notices += extension
    with reporter.stage("surface", 0.05):
        modelled = modelled_market(market, short_rate, asked.horizon)
        surface = fit_surface(modelled)
    variance, model_fit = fitted(modelled, lambda: surface, given, fit, short_rate, reporter)

    def posed(variance: VarianceModel, reporter: Reporter) -> LeverageProblem:
        with reporter.stage("surface", 0.0):
            problem = pose(market, variance, short_rate, asked, surface)
        announce(Posed([problem.model], problem.slices))
        return problem

    def run(variance: VarianceModel, reporter: Reporter) -> Calibration:
        return _solve(posed(variance, reporter), backend, reporter, asked.repricing_paths is None, notices)

    if targets and fit and model_fit:
        solver = MixingSolver(posed(variance, Reporter(None)), targets, run, backend, reporter)
        result, model_fit = solver.solve([target.price for target in fit.targets], model_fit)
    else:
        result = run(variance, reporter)
    return replace(result, label=label).with_model_fit(model_fit)


def _solve(
    problem: LeverageProblem,
    backend: Backend,
    reporter: Reporter,
    may_add_paths: bool,
    notices: tuple[Notice, ...],
) -> Calibration:
    system = SingleAsset(problem, backend, reporter)
    correction = DefectCorrection(system, problem.numerics, reporter, may_add_paths)
    with reporter.stage("calibration", _calibration_share(problem.numerics)):
        solution = solve_leverage(problem, problem.surface, backend, reporter)
    best = correction.run(solution)
    notices += tuple(correction.notices)
    used = problem.numerics.model_copy(update={"repricing_paths": best.paths})
    run = describe_run(backend, problem.slices, correction.refinements, reporter)
    return assemble(problem, best.solution, best.corrections[0], best.repricings[0], used, run, notices)


def calibrate_basket(
    assets: Sequence[Asset],
    correlation: ArrayLike,
    index_surface: Quotes | LocalVolGrid,
    short_rate: ShortRate | None = None,
    numerics: Numerics | None = None,
    progress: Progress | None = None,
    label: str | None = None,
    fit: FitLike | None = None,
) -> BasketCalibration:
    """Finds each asset's leverage, and the blend a(t, I) of correlations that reprices I = Σ weight × spot.

    The spots' correlation is (1 − |a|) × `correlation` + |a| × all ones for a > 0, or the identity for a < 0.
    With `fit`, each asset's model is fitted to its own surface.
    """
    require_type("assets", assets, Sequence, "a list of Asset")
    for index, asset in enumerate(assets):
        require_type(f"assets[{index}]", asset, Asset, "Asset(name, weight, market, model)")
        require_type(f"assets[{index}].weight", asset.weight, Real, "a number")
        require_type(f"assets[{index}].market", asset.market, Market, "a Market")
    require_type("index_surface", index_surface, Quotes | LocalVolGrid, "Quotes or a LocalVolGrid")
    _check_types(short_rate, numerics, progress)
    asked, reporter = numerics or Numerics(), Reporter(progress)
    backend, notices = choose_backend(asked.backend)
    assets, model_fits = fitted_assets(assets, read_fit(fit), short_rate, asked, reporter)
    with reporter.stage("surface", 0.05):
        chosen = asked.model_copy(update={"backend": backend.name})
        system = pose_basket(assets, correlation, index_surface, short_rate, chosen, backend, reporter)
    announce(Posed([asset.model for asset in system.assets], system.index.slices))
    filled = system.assets[0].numerics
    correction = DefectCorrection(system, filled, reporter, asked.repricing_paths is None)
    with reporter.stage("calibration", _calibration_share(asked)):
        solution = system.calibrate([underlying.surface for underlying in system.underlyings])
    best = correction.run(solution)
    notices += tuple(correction.notices)
    used = filled.model_copy(update={"repricing_paths": best.paths})
    run = describe_run(backend, system.index.slices, correction.refinements, reporter)
    result = assemble_basket(assets, index_surface, system, best, used, run, notices, model_fits)
    return replace(result, label=label)


def _check_types(short_rate: object, numerics: object, progress: object) -> None:
    require_type(
        "short_rate", short_rate, ShortRate | None, "HullWhite or Vasicek; a flat rate is market.rate"
    )
    require_type("numerics", numerics, Numerics | None, "Numerics, such as Numerics(particles=2**16)")
    if progress is not None and not callable(progress):
        raise InputError("progress", "cannot be called; give a function of the stage and the share done")


def _calibration_share(numerics: Numerics) -> float:
    """Of the work that is left after the surface."""
    return 0.95 if numerics.repricing_paths == 0 else 0.35
