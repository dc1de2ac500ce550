"""A calibration, from start to end. The particle loop is in `calibration/particle_method.py`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from lsv.calibration.assembly import assemble, describe_run
from lsv.calibration.defect_correction import DefectCorrection
from lsv.calibration.inputs import Inputs
from lsv.calibration.model_fit import ModelFit
from lsv.calibration.plan import Plan, fit_markets, make_plan
from lsv.calibration.results import AssetResult, Result
from lsv.devices.backends import choose_backend
from lsv.diagnostics import Progress
from lsv.fitting.models import fitted
from lsv.fitting.targets import MixingSolver, about_targets, targets_of
from lsv.models.base import VarianceModel
from lsv.reporter import Reporter


def calibrate_inputs(given: Inputs, progress: Progress | None = None, label: str | None = None) -> Result:
    inputs, reporter = given.checked(), Reporter(progress)
    runs_on_kernels = all(model.runs_on_kernels for model in inputs.models)
    backend, notices = choose_backend(inputs.numerics.backend if runs_on_kernels else "numpy")
    inputs = inputs.with_numerics(backend=backend.name)
    if targets := targets_of(inputs):
        inputs, notices = inputs.reaching(targets.horizon), (*notices, *about_targets(inputs, targets))

    with reporter.stage("surface", 0.05):
        markets = fit_markets(inputs, reporter)
    found = [
        fitted(inputs, n, partial(getattr, markets[n], "surface"), reporter)
        for n in range(len(inputs.assets))
    ]
    models, fits = zip(*found, strict=True)

    def planned(models: Sequence[VarianceModel], reporter: Reporter) -> Plan:
        with reporter.stage("surface", 0.0):
            plan = make_plan(inputs, markets, models)
        reporter.budget.approve(plan)
        return plan

    def run(
        models: Sequence[VarianceModel], reporter: Reporter, fits: Sequence[ModelFit | None] = ()
    ) -> Result:
        correction = DefectCorrection(planned(models, reporter), backend, reporter)
        best = correction.run()
        described = describe_run(backend, correction.plan, correction.refinements, reporter)
        return replace(assemble(best, described, (*notices, *correction.notices), fits), label=label)

    if not (targets and inputs.fit):
        return run(models, reporter, fits)
    problem = planned(models, Reporter(None, reporter.budget)).problem(0)
    solver = MixingSolver(
        problem, targets, lambda model, within: cast(AssetResult, run([model], within)), backend, reporter
    )
    result, model_fit = solver.solve([target.price for target in inputs.fit.targets], fits[0])
    return result.with_model_fit(model_fit)
